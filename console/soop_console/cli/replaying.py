"""Prints a replayed run: a progress bar, then a table or JSON Lines."""

import json
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from rich import progress
from rich.console import Console

from soop_console.cli import fix_rows
from soop_console.nodes.replay_runner import Replayed
from soop_protocol import AgentFix
from soop_protocol.values.ellipse import ellipse_95

_COLUMNS = (
    *("round", "agent", "status", "95% m", "track", "filtered 95% m"),
    *("smoothed 95% m", "position", "speed m/s"),
)


def progress_bar(rounds: Iterable[tuple[int, Path]]) -> Iterable[tuple[int, Path]]:
    stderr, piped = Console(stderr=True), not sys.stderr.isatty()
    return progress.track(rounds, "Replaying", console=stderr, transient=True, disable=piped)


def json_lines(replayed: Sequence[Replayed]) -> Iterator[str]:
    for fix, smoothed in replayed:
        more = {"smoothed": smoothed.model_dump(mode="json") if smoothed else None}
        yield json.dumps(fix.model_dump(mode="json") | more, allow_nan=False)


def table_lines(replayed: Sequence[Replayed]) -> Iterator[str]:
    """Yield a row for each agent and round. Position and speed are the smoothed ones, if any."""
    warnings = fix_rows.WarningLog()
    yield fix_rows.heading(_COLUMNS)
    for fix, smoothed in replayed:
        warnings.note(fix)
        sources = {
            "95% m": fix.agents,
            "filtered 95% m": fix.track.agents if fix.track else (),
            "smoothed 95% m": smoothed.agents if smoothed else (),
        }
        shared = {"round": str(fix.round), "status": fix.status}
        shared |= {"track": smoothed.status} if smoothed else {}
        shown = smoothed.agents if smoothed else fix.agents
        rows = [_cells(agent, which, sources) for which, agent in enumerate(shown)]
        for which, row in enumerate(rows or [{}]):
            gnss = f"GNSS {fix.gnss[which].status}" if fix.gnss else ""
            yield fix_rows.line(_COLUMNS, shared | row, gnss, "" if which else fix_rows.reason(fix))


def _cells(
    agent: AgentFix, which: int, sources: Mapping[str, Sequence[AgentFix]]
) -> dict[str, str]:
    return fix_rows.state_cells(agent) | {
        name: f"{ellipse_95(agents[which].position_cov_enu_m2).semi_major:.2f}"
        for name, agents in sources.items()
        if agents
    }
