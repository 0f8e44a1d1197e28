"""`soopnav doctor`: check a node's radio, broker, peer, link and CPU."""

from dataclasses import asdict
from json import dumps
from pathlib import Path
from typing import Annotated

import typer

from soop_console.cli import node_options, options
from soop_console.cli.options import flag
from soop_console.doctor.finding import Finding
from soop_console.nodes.lifetime import emit, run_until_stopped
from soop_console.terminal import printable


def doctor(
    context: typer.Context,
    config: Annotated[Path | None, flag("FILE", "The agent's config file.")] = None,
    id: Annotated[str | None, flag("NAME", "This agent's name.")] = None,
    radio: Annotated[str | None, flag("URL", "Its radio.")] = None,
    site: Annotated[Path | None, flag("FILE", "The beacons.")] = None,
    broker: node_options.Broker = None,
    network: node_options.Network = None,
    dwell: node_options.Dwell = None,
    guard: node_options.Guard = None,
    interval: node_options.Interval = None,
    gnss: node_options.Gnss = None,
    learnt: node_options.Learnt = None,
    json: options.Json = False,
) -> None:
    """Check a node, with the settings of `soopnav agent`, and say what to fix."""
    from soop_console.doctor.runner import NodeChecks

    checks = NodeChecks.of(*node_options.agent_config(context.params))
    statuses = set()

    async def examine() -> None:
        async for finding in checks.findings():
            statuses.add(finding.status)
            show(finding, json)

    stopped_by = run_until_stopped(examine())
    raise typer.Exit(128 + stopped_by if stopped_by else 3 * ("fail" in statuses))


def show(finding: Finding, as_json: bool) -> None:
    if as_json:
        emit(dumps(asdict(finding)))
        return
    emit(f"{finding.status:<5} {finding.check:<9} {printable(finding.detail)}")
    if finding.remedy:
        emit(f"{'':<15} to fix: {printable(finding.remedy)}")
