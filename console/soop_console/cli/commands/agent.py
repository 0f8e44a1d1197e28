"""`soopnav agent`: run one agent."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from soop_console.cli import node_options, options
from soop_console.cli.options import flag


def agent(
    context: typer.Context,
    config: Annotated[Path | None, flag("FILE", "A TOML file with any of these settings.")] = None,
    id: Annotated[str | None, flag("NAME", "This agent's name. The lower id leads.")] = None,
    radio: Annotated[
        str | None,
        flag("URL", "rtl_sdr:, rtl_tcp://HOST:PORT, soapy:ARGS, replay:DIR or emulator:"),
    ] = None,
    site: Annotated[Path | None, flag("FILE", "The beacons (default: the scenario's).")] = None,
    broker: node_options.Broker = None,
    network: node_options.Network = None,
    wait: node_options.Wait = None,
    dwell: node_options.Dwell = None,
    guard: node_options.Guard = None,
    interval: node_options.Interval = None,
    rounds: node_options.Rounds = None,
    link_budget: node_options.LinkBudget = None,
    record: node_options.Record = None,
    nmea: Annotated[str | None, flag("[HOST:]PORT", "Serve the position as NMEA over TCP.")] = None,
    nmea_udp: Annotated[str | None, flag("[HOST:]PORT", "Send the NMEA there over UDP.")] = None,
    gnss: node_options.Gnss = None,
    learnt: node_options.Learnt = None,
    log: Annotated[Path | None, flag("FILE", "Append every fix to this JSON Lines log.")] = None,
    health_file: node_options.HealthFile = None,
    agent_alt: options.AgentAlt = None,
    static: options.Static = None,
    anchor: options.Anchor = None,
    oscillator: options.Oscillator = None,
    acceleration: options.Acceleration = None,
    max_delay: options.MaxDelay = None,
    max_skew: options.MaxSkew = None,
    max_error: options.MaxError = None,
    environment: options.Environment = None,
    refractive_index: Annotated[str | None, flag("N", "Of the air (default 1.0003).")] = None,
    json: Annotated[
        bool | None, typer.Option("--json/--no-json", help="Print one JSON object a line.")
    ] = None,
) -> None:
    """Run one agent. A flag overrides a SOOPNAV_* variable, which overrides the config file."""
    from soop_console.cli.fix_rows import FixPrinter
    from soop_console.nodes.agent_runner import run

    settings, folder = node_options.agent_config(context.params)
    printer = FixPrinter(settings.as_json)
    override = partial(options.override, flags=context.params)
    stopped_by = run(settings, folder, override, printer.show)
    raise typer.Exit(0 if stopped_by or printer.last_status == "ok" else 3)
