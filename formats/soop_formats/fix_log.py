"""A log of fixes: append-only JSON Lines, readable after any crash."""

import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from soop_formats.files import exists
from soop_formats.text import read_lines
from soop_formats.timestamps import parse_time_ns
from soop_protocol import Fix, InputError, Track

log = logging.getLogger(__name__)

_MAX_LINES_BEFORE_A_FIX = 1000

F = TypeVar("F", bound=Fix)


class ReplayedFix(Fix):
    """A line of `soopnav replay --json`, or of any log."""

    smoothed: Track | None = None


def check_appendable(path: Path) -> None:
    """Refuse a file that appending fixes would spoil, and create a missing one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if exists(path) and not path.is_file():
        raise InputError(f"{path}: this is a folder, a pipe or a device; name a file for the log")
    with path.open("a+b") as file:
        file.seek(0)
        # Only the start is judged, since even the first line may be torn.
        start = file.read(4096).removeprefix(b"\xef\xbb\xbf").lstrip(b"\0\r\n")[:8]
    if not b'{"round"'.startswith(start.partition(b"\n")[0].rstrip(b"\0")):
        raise InputError(f"{path}: this file holds something else; name a new file for the log")


def append_fix(path: Path | str, fix: Fix) -> None:
    """Append a fix to a log, on a line of its own, and return once it is on the disk.

    The file is opened anew each time, so that it can be rotated, or deleted to make room.
    """
    path, line = Path(path), fix.model_dump_json().encode() + b"\n"
    with path.open("a+b") as file:
        size = file.tell()
        if size and os.pread(file.fileno(), 1, size - 1) != b"\n":
            line = b"\n" + line
        file.write(line)
        file.flush()
        os.fsync(file.fileno())
    if not size:
        _sync_folder(path.parent)


def _sync_folder(folder: Path) -> None:
    """Sync a folder, without which a power cut could lose a new file's name."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def read_fixes(path: Path | str) -> Iterator[Fix]:
    """Yield a log's fixes. Unknown fields are ignored; damaged lines are skipped with a warning."""
    return read_log(path, Fix)


def read_log(path: Path | str, kind: type[F]) -> Iterator[F]:
    fixes, skipped, first_fault = 0, 0, ""
    for number, line in enumerate(read_lines(Path(path)), 1):
        # After a power cut, zeros can stand where the last writes should have been.
        if not (text := line.rpartition("\0")[2].strip()):
            continue
        try:
            fix = _parse(text, kind)
        except InputError as error:
            skipped += 1
            first_fault = first_fault or f"line {number}: {error}"
            if not fixes and skipped >= _MAX_LINES_BEFORE_A_FIX:
                break
        else:
            fixes += 1
            yield fix
    if not fixes:
        raise InputError(
            f"{path}: no fixes here ({first_fault or 'the file is empty'}); name a file with one "
            "fix a line, from `soopnav agent --log` or `soopnav demo --json`"
        )
    if skipped:
        log.warning("%s: skipped %d line(s) with no fix, first %s", path, skipped, first_fault)


def is_log(path: Path) -> bool:
    try:
        return path.is_file() and next(read_fixes(path), None) is not None
    except InputError:
        return False


def _parse(text: str, kind: type[F]) -> F:
    try:
        fix = kind.model_validate_json(text)
    except ValidationError as error:
        fault = error.errors()[0]
        if not fault["loc"]:
            raise InputError("not a whole JSON object") from error
        raise InputError(f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}") from error
    if fix.time is not None:
        parse_time_ns(fix.time)
    return fix
