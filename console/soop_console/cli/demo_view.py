"""The demo's output: JSON, plain lines, or a live table on a terminal."""

import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from soop_console import terminal
from soop_console.cli import fix_rows
from soop_console.cli.fix_rows import DEMO_COLUMNS
from soop_console.cli.rendering import STATUS_STYLES
from soop_console.demo.score import CheckedFix, Score
from soop_console.nodes.lifetime import emit

Show = Callable[[CheckedFix], None]


_LIVE_ROWS = 16
_GNSS_STYLES: dict[str | None, str] = {"used": "green", "absent": "yellow", "rejected": "red"}


def open_view(score: Score, as_json: bool) -> AbstractContextManager[Show]:
    """Return a context whose value shows each fix. Closing it prints the totals."""
    if as_json:
        return _json_lines(score)
    console = terminal.console()
    if sys.stdout.isatty() and console.is_interactive:
        return _live_table(score, console)
    return _plain_lines(score)


@contextmanager
def _json_lines(score: Score) -> Iterator[Show]:
    yield lambda checked: emit(checked.to_json())
    print(_summary(score), file=sys.stderr)


@contextmanager
def _plain_lines(score: Score) -> Iterator[Show]:
    warnings = fix_rows.WarningLog()

    def show(checked: CheckedFix) -> None:
        if score.fixes == 1:
            emit(fix_rows.heading(DEMO_COLUMNS))
        row = _cells(checked)
        gnss = f"GNSS {row['GNSS']}" if "GNSS" in row else ""
        emit(fix_rows.line(DEMO_COLUMNS, row, gnss, fix_rows.reason(checked.fix)))
        warnings.note(checked.fix)

    yield show
    emit(_summary(score))


@contextmanager
def _live_table(score: Score, console: Console) -> Iterator[Show]:
    rows: deque[dict[str, str]] = deque(maxlen=max(2, min(_LIVE_ROWS, console.height - 7)))
    start = _table(rows, "Starting the beacons and the agents...")
    warnings = fix_rows.WarningLog()

    def show(checked: CheckedFix) -> None:
        row = _cells(checked)
        rows.append(row)
        remarks = filter(None, (checked.fix.reason, *checked.fix.warnings))
        for remark in warnings.fresh(tuple(remarks)):
            console.print(
                f"round {row['round']}, agent {row['agent']}: {terminal.printable(remark)}"
            )
        live.update(_table(rows, str(score)), refresh=True)

    live = Live(start, console=console, auto_refresh=False, redirect_stderr=sys.stderr.isatty())
    with live:
        try:
            yield show
        finally:
            live.update(_table(rows, "") if rows else "")
    emit(_summary(score))


def _table(rows: deque[dict[str, str]], caption: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), caption=caption)
    columns = [*DEMO_COLUMNS]
    if any("GNSS" in row for row in rows):  # 80 characters have no room for both
        columns = [*(name for name in columns if name != "skew ppm"), "GNSS"]
    for name in columns:
        table.add_column(name, justify="right", no_wrap=True)
    for row in rows:
        styles = {"status": STATUS_STYLES[row["status"]], "GNSS": _GNSS_STYLES.get(row.get("GNSS"))}
        table.add_row(*(Text(row.get(name, "-"), styles.get(name) or "") for name in columns))
    return table


def _cells(checked: CheckedFix) -> dict[str, str]:
    row, track = fix_rows.cells(checked.fix), checked.fix.track
    if error := checked.error:
        row["error m"] = f"{error.position_m:.2f}"
    if error := checked.track_error:
        row["track m"] = f"{error.position_m:.2f}"
    elif track and track.status != "ok":
        row["track m"] = "rivals" if track.status == "ambiguous" else "coasts"
    return row


def _summary(score: Score) -> str:
    return f"Emulated: {score}." if score.fixes else "Stopped before the first fix."
