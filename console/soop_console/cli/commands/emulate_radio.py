"""`soopnav emulate-radio`: run an emulated rtl_tcp server."""

from pathlib import Path
from typing import Annotated

import typer

from soop_console.cli import node_options, options, rehearsing
from soop_console.cli.options import flag
from soop_console.cli.planning import flags
from soop_console.defaults import DEFAULT_NETWORK


def emulate_radio(
    context: typer.Context,
    agent: Annotated[str, flag("ID", "Which of the scenario's agents carries the antenna.")],
    scenario: node_options.Scenario = None,
    seed: node_options.Seed = None,
    environment: node_options.Environment = None,
    site_file: rehearsing.Site = None,
    at: rehearsing.At = None,
    anchor: options.Anchor = None,
    agent_alt: options.AgentAlt = None,
    static: options.Static = None,
    noise_figure: flags.NoiseFigure = None,
    antenna_height: flags.AntennaHeight = None,
    host: Annotated[str, flag("ADDRESS", "Where to listen (default 127.0.0.1).")] = "127.0.0.1",
    port: Annotated[int, flag("N", "0 takes a free one (default 1234).", min=0, max=65535)] = 1234,
    broker: Annotated[
        str | None, flag("URL", "Hear only the beacon nodes on this broker (default: all beacons).")
    ] = None,
    network: node_options.Network = None,
    write_site: Annotated[
        Path | None, flag("FILE", "Write the site for the agents there, and exit.")
    ] = None,
    truth_at: Annotated[
        str | None, flag("TIME", "Print the agent's true state at this UTC time, and exit.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Serve an emulated agent's antenna as an rtl_tcp server, in real time."""
    from soop_beacon_emu.scenario import load_scenario
    from soop_console.nodes import emulated_antenna
    from soop_console.nodes.lifetime import emit, run_until_stopped
    from soop_formats.timestamps import parse_time_ns

    rehearsal = rehearsing.rehearsal_of(context.params)
    if rehearsal:
        world = rehearsal.scenario(rehearsal.in_real_time())
    else:
        world = load_scenario(scenario, seed, environment)
    path = world.agent(agent)
    if write_site:
        emulated_antenna.save_site(rehearsal.site if rehearsal else world.site(), write_site)
    if truth_at is not None:
        emit(path.state(agent, parse_time_ns(truth_at)).model_dump_json())
    if not write_site and truth_at is None:
        network = network or DEFAULT_NETWORK
        run_until_stopped(emulated_antenna.serve(world, agent, (host, port), broker, network, json))
