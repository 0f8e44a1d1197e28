"""An agent's GNSS positions in a recorded run, and the file of what GNSS has taught."""

import bisect
import logging
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from soop_formats import quantities
from soop_formats.checking import check
from soop_formats.columns import ALT, LAT, LON, Column
from soop_formats.files import exists, write_atomically
from soop_formats.tables import Row, read_table
from soop_formats.text import read_json, read_text
from soop_formats.timestamps import format_time_ns
from soop_protocol import GnssFix, InputError, Recording
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.values.gnss import MAX_GNSS_AGE_S, USUAL_SIGMA_M, LearntTowers

log = logging.getLogger(__name__)

MAX_GNSS_ROWS = 250_000

_HEADER = "time,lat,lon,alt,sigma_m\n"
_TIME = Column("time", ("timestamp", "datetime", "utc"), quantities.CLOCK_READING)
_SIGMA = Column("sigma", ("accuracy", "horizontalaccuracy", "hacc"), quantities.LENGTH, False)
_COLUMNS = _TIME, LAT, LON, replace(ALT, required=False), _SIGMA
_LATEST_S = 4e9


def append_gnss(folder: Path, agent: str, fix: GnssFix) -> None:
    """Add a row to an agent's file, unless its peer, which may share the folder, just has."""
    path = _file_of(folder, agent)
    with suppress(FileExistsError), path.open("x") as file:
        file.write(_HEADER)
    place = f"{fix.lat_deg:.9f},{fix.lon_deg:.9f},{fix.alt_m:.3f}"
    row = f"{format_time_ns(fix.time_ns)},{place},{fix.sigma_m:g}\n".encode()
    with path.open("a+b") as file:
        file.seek(max(file.tell() - len(row), 0))
        if (end := file.read()) != row:
            start = {b"\n": "", b"": _HEADER}.get(end[-1:], "\n")  # after a power cut
            file.write(start.encode() + row)


class RecordedGnss:
    """The GNSS files in a run's folder. Each is read when its agent is first met."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._fixes: dict[str, list[GnssFix]] = {}
        self._used: set[str] = set()

    def of(self, agent: str) -> list[GnssFix]:
        if agent not in self._fixes:
            path = _file_of(self._folder, agent)
            self._fixes[agent] = _read_gnss(path) if exists(path) else []
        return self._fixes[agent]

    def added_to(self, recording: Recording) -> Recording:
        """The recording with the position that is nearest to its first sample, if any is near."""
        fixes, start_ns = self.of(recording.agent), recording.start_ns
        after = bisect.bisect(fixes, start_ns, key=lambda each: each.time_ns)
        either = fixes[max(after - 1, 0) : after + 1]
        near = [
            each for each in either if abs(each.time_ns - start_ns) <= MAX_GNSS_AGE_S * NS_PER_S
        ]
        self._used |= {recording.agent} if near else set()
        return replace(
            recording, gnss=min(near, key=lambda f: abs(f.time_ns - start_ns), default=None)
        )

    def warn_of_unused(self) -> None:
        """Name each file that was read, and gave no recording a position."""
        for agent, fixes in self._fixes.items():
            if fixes and agent not in self._used:
                log.warning(
                    "%s: no row is within %g s of a round of an agent named %r; its times, from "
                    "%s, must be on the clock of the recordings",
                    *(_file_of(self._folder, agent), MAX_GNSS_AGE_S, agent),
                    format_time_ns(fixes[0].time_ns),
                )


def read_learnt(path: Path) -> LearntTowers | None:
    """Read the file of learnt towers. There is none before the first run."""
    if not exists(path):
        return None
    try:
        document = read_json(path)
        if not isinstance(document, dict) or "version" not in document:
            raise InputError(f"{path}: this is not a file of learnt towers")
        if document["version"] != 1:
            raise InputError(f"{path}: a later soopnav wrote it")
        return check(LearntTowers, document, str(path))
    except InputError as error:
        raise InputError(f"{error}; to learn afresh, move it away or name a new file") from error


def write_learnt(path: Path, learnt: LearntTowers) -> None:
    write_atomically(path, learnt.model_dump_json().encode() + b"\n")


def _file_of(folder: Path, agent: str) -> Path:
    return folder / Path(f"gnss-{agent}.csv").name


def _read_gnss(path: Path) -> list[GnssFix]:
    if path.stat().st_size <= len(_HEADER):  # a power cut or a full disk came before any row
        return []
    rows = read_table(read_text(path), str(path), _COLUMNS, MAX_GNSS_ROWS, _as_written)
    # A row that lacks one of these had no fix, or was torn by a power cut.
    needed = {"time", "lat", "lon", *("sigma" for row in rows if "sigma" in row.cells)}
    fixes = [_fix_of(row) for row in rows if needed <= row.cells.keys()]
    if not fixes:
        log.warning("%s: no row has all of %s", path, ", ".join(sorted(needed)))
    return sorted(fixes, key=lambda each: each.time_ns)


def _fix_of(row: Row) -> GnssFix:
    values = row.values()
    if (time_s := float(values.pop("time"))) > _LATEST_S:
        raise InputError(f"{row.where}: the time is not in seconds; name its column, say, time_ms")
    sigma_m = values.pop("sigma", 0.0) or USUAL_SIGMA_M  # loggers write 0 for unknown
    fields = {"alt": 0.0} | values | {"time_ns": round(time_s * NS_PER_S), "sigma_m": sigma_m}
    return check(GnssFix, fields, row.where)


def _as_written(cells: list[str]) -> list[str]:
    return cells
