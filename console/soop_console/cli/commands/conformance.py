"""`soopnav conformance`: test a running agent against the protocol."""

from pathlib import Path
from typing import Annotated

import typer

from soop_console.cli import node_options, options
from soop_console.cli.options import flag
from soop_console.defaults import DEFAULT_NETWORK
from soop_formats.quantities import DURATION
from soop_protocol import InputError

_PATIENCE_S = (1, 3600)
_ROLES = "leader", "follower", "both"


def conformance(
    broker: node_options.Broker = None,
    network: node_options.Network = None,
    agent: Annotated[str | None, flag("ID", "The agent to test (default: the only one).")] = None,
    site: Annotated[
        Path | None, flag("FILE", "Its beacons (default: learn one from its proposal).")
    ] = None,
    role: Annotated[
        str, flag("ROLE", "What it can be: leader, follower or both (the default).", offer=_ROLES)
    ] = "both",
    only: Annotated[
        list[str] | None, flag("NAME", "A check, a role, or ROLE/CHECK. May be repeated.")
    ] = None,
    patience: Annotated[str, flag("S", "The longest wait for the agent (default 30).")] = "30",
    junit: Annotated[Path | None, flag("FILE", "Also write the report as JUnit XML.")] = None,
    json: options.Json = False,
) -> None:
    """Play the peer to a running agent, as leader and as follower, and report each check."""
    from dataclasses import asdict
    from json import dumps

    from soop_console.conformance import report
    from soop_console.conformance.discovery import find_agent
    from soop_console.conformance.suite import CheckResult, Suite, roles_of, select
    from soop_console.nodes.lifetime import emit, run_until_stopped
    from soop_formats import read_site

    checks, roles = select(only or []), roles_of(role)
    patience_s = options.parse("--patience", patience, DURATION) or 0
    if not _PATIENCE_S[0] <= patience_s <= _PATIENCE_S[1]:
        raise InputError("--patience: give from {} to {} seconds".format(*_PATIENCE_S))
    if junit and junit.is_dir():
        raise InputError(f"--junit: {junit} is a folder; name a file")
    frequency_hz = read_site(site).beacons[0].frequency_hz if site else None
    address = node_options.broker_address(broker)
    network = network or DEFAULT_NETWORK
    results: list[CheckResult] = []

    async def examine() -> None:
        hello = await find_agent(address, network, agent, patience_s)
        suite = Suite(address, network, hello, patience_s, frequency_hz, roles)
        async for result in suite.run(checks):
            results.append(result)
            emit(dumps(asdict(result)) if json else report.line(result))
        if not json:
            emit(report.summary(hello["sender"], results))
        if junit:
            report.write_junit(junit, hello["sender"], results)

    stopped_by = run_until_stopped(examine())
    failed = any(result.status == "fail" for result in results)
    raise typer.Exit(128 + stopped_by if stopped_by else 3 * failed)
