"""Writes an export to a file or to standard output, and never over a log."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from soop_formats.checking import quote
from soop_formats.export import WRITERS, Selection
from soop_formats.export_points import Estimate, Point, is_position, points
from soop_formats.files import replacing
from soop_formats.fix_log import ReplayedFix, is_log, read_log
from soop_protocol import InputError

log = logging.getLogger(__name__)

ESTIMATES: dict[str, Callable[[ReplayedFix], Estimate]] = {
    "round": lambda fix: fix,
    "track": lambda fix: fix.track,
    "smoothed": lambda fix: fix.smoothed,
}
_NOT_HELD = {
    "track": "it has no track; leave out --track",
    "smoothed": "it has no smoothed track; get one with `soopnav replay RUN --json > FILE`",
}
_MAX_POINTS_BEFORE_A_TRACK = 100_000


def export_log(
    path: Path,
    to: str | None,
    output: Path | None,
    agent: str | None,
    selection: Selection,
    which: str = "round",
) -> int:
    """Export a log, and return how many `ok` positions were written. `which` is of `ESTIMATES`."""
    kind = _format(to, output)
    if selection.gap_s <= 0:
        raise InputError("--gap: should be more than 0")
    positions, held = 0, set[str]()

    def fixes() -> Iterator[ReplayedFix]:
        for fix in read_log(path, ReplayedFix):
            held.update(name for name, estimate in ESTIMATES.items() if estimate(fix))
            yield fix

    def counted() -> Iterator[Point]:
        nonlocal positions
        for point in points(fixes(), agent, ESTIMATES[which]):
            positions += is_position(point)
            yield point

    found = counted()
    # So that a wrong file, agent or track is refused before anything is written.
    first = [next(found)]
    while which not in held and len(first) < _MAX_POINTS_BEFORE_A_TRACK:
        if not (point := next(found, None)):
            raise InputError(f"{path}: {_NOT_HELD[which]}")
        first.append(point)
    try:
        with _destination(path, output) as file:
            if kind == "csv" and output:
                file.write("\ufeff".encode())  # without it Excel does not take the file for UTF-8
            file.writelines(map(str.encode, WRITERS[kind](chain(first, found), selection)))
            file.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"cannot write {output or 'the export'}: {error.strerror}; name another place with -o"
        ) from error
    if not positions:
        log.warning("%s has no ok fix; `--to csv --all` lists the reasons", path)
    if which == "round" and (tracks := [name for name in _NOT_HELD if name in held]):
        flags = " or ".join(f"--{name}" for name in tracks)
        log.info("wrote each round's own fix; the log has a steadier track too: add %s", flags)
    return positions


def _format(to: str | None, output: Path | None) -> str:
    kind = (to or (output.suffix if output else "")).lower().removeprefix(".")
    kind = "geojson" if kind == "json" else kind
    if kind not in WRITERS:
        problem = f"--to: {quote(to)} is not a format" if to else "the format is not known"
        raise InputError(f"{problem}; give --to geojson, gpx or csv, or -o with such an extension")
    return kind


def _destination(source: Path, output: Path | None) -> AbstractContextManager[BinaryIO]:
    if output is None:
        with suppress(OSError):
            if source.is_file() and os.path.samestat(source.stat(), os.fstat(sys.stdout.fileno())):
                raise InputError(f"{source}: the output leads into the log; name another file")
        return nullcontext(sys.stdout.buffer)
    if is_log(output):
        raise InputError(f"{output}: this is a log, which is never overwritten; name another file")
    if output.exists() and not output.is_file():
        return output.open("wb")
    return replacing(output.resolve())
