"""`soopnav demo`: run two agents in an emulated world."""

import sys
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from soop_console.cli import node_options, options, rehearsing
from soop_console.cli.commands.dashboard import Port
from soop_console.cli.options import flag
from soop_console.cli.planning import flags
from soop_console.defaults import DEFAULT_MAP_PORT

if TYPE_CHECKING:
    from soop_console.demo.launcher import Demo


def demo(
    context: typer.Context,
    rounds: node_options.Rounds = None,
    seed: node_options.Seed = None,
    scenario: node_options.Scenario = None,
    environment: node_options.Environment = None,
    site_file: rehearsing.Site = None,
    at: rehearsing.At = None,
    anchor: options.Anchor = None,
    agent_alt: options.AgentAlt = None,
    static: options.Static = None,
    noise_figure: flags.NoiseFigure = None,
    antenna_height: flags.AntennaHeight = None,
    broker: Annotated[str | None, flag("URL", "Use this broker instead of starting one.")] = None,
    network: Annotated[str | None, flag("NAME", "The network on it (default: a new one).")] = None,
    record: node_options.Record = None,
    link_budget: node_options.LinkBudget = None,
    web: Annotated[bool, typer.Option("--web", help="Serve a live map as well.")] = False,
    web_port: Port = None,
    json: options.Json = False,
) -> None:
    """Watch two agents locate themselves in an emulated world, or rehearse a real site."""
    from soop_beacon_emu.scenario import load_scenario
    from soop_broker.address import BrokerAddress
    from soop_console.demo.launcher import Demo
    from soop_console.nodes.radio_url import EmulatorUrl

    address = None if broker is None else BrokerAddress.parse(broker)
    budget_bytes = node_options.budget_bytes(link_budget)
    with ExitStack() as stack:
        if rehearsal := rehearsing.rehearsal_of(context.params):
            folder = Path(stack.enter_context(TemporaryDirectory(prefix="soopnav-")))
            scenario, site_file = rehearsal.save(folder)
        world = load_scenario(scenario, seed, environment)
        url = EmulatorUrl(scenario, seed, environment and world.environment)
        port = DEFAULT_MAP_PORT if web and web_port is None else web_port
        plan = Demo(world, url, address, rounds, record, budget_bytes, site_file, network)
        _run(plan, port, json)


def _run(plan: "Demo", web_port: int | None, as_json: bool) -> None:
    from soop_console.cli.demo_view import open_view
    from soop_console.dashboard.access import listen
    from soop_console.demo.child import DemoError
    from soop_console.demo.score import CheckedFix, Score
    from soop_console.nodes.lifetime import run_until_stopped

    score = Score()
    listener = None if web_port is None else listen("127.0.0.1", web_port)

    def report(checked: CheckedFix) -> None:
        score.add(checked)
        show(checked)

    try:
        with open_view(score, as_json) as show:
            stopped_by = run_until_stopped(plan.run(report, listener))
    except DemoError as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(1) from None
    # Stopping is the only end that a demo without --rounds has, so there it is no failure.
    if stopped_by and (plan.rounds or not score.fixes):
        raise typer.Exit(128 + stopped_by)
    raise typer.Exit(0 if score.ends_ok else 3)
