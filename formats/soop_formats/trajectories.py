"""Reads a moving beacon's `path`, `tle` or `omm`, from a TOML file or from a file beside it."""

import re
from pathlib import Path
from typing import Any

from soop_formats import omm, quantities
from soop_formats.checking import quote
from soop_formats.columns import ALT, LAT, LON, Cell, Column, Heading
from soop_formats.files import expand_home
from soop_formats.tables import read_table
from soop_formats.text import read_text
from soop_protocol import InputError
from soop_protocol.values.trajectory import MAX_PATH_ROWS, MAX_TOTAL_PATH_ROWS, Waypoint

_TIME = Column(
    "time", ("t", "timestamp", "unixtime", "datetime", "utc", "timeutc"), quantities.CLOCK_READING
)
_COLUMNS = (_TIME, LAT, LON, ALT)
_MAX_ORBIT_LINES = 100_000


def with_trajectories(document: dict[str, Any], file: Path) -> dict[str, Any]:
    """Load each beacon's path as rows, and its TLE as two lines, in a site or a scenario."""
    rows = 0
    for key, entries in document.items():
        if key.strip().lower() not in ("beacon", "beacons") or not isinstance(entries, list):
            continue
        for number, entry in enumerate(entries, start=1):
            if isinstance(entry, dict):
                rows += _load_trajectory(entry, file.parent, f"{file}, beacon {number}")
            if rows > MAX_TOTAL_PATH_ROWS:
                raise InputError(
                    f"{file}: its paths hold more than the limit of {MAX_TOTAL_PATH_ROWS:,} rows "
                    "in all; shorten or thin them"
                )
    return document


def path_as_toml(rows: tuple[Waypoint, ...]) -> str:
    """Format a path as TOML, one row a line, in numbers that read back exactly."""
    return "path = [  # time, lat, lon, alt\n" + "".join(f"    {list(r)},\n" for r in rows) + "]\n"


def _load_trajectory(entry: dict[str, Any], folder: Path, where: str) -> int:
    """Load one beacon's path or TLE in place, and return the number of rows."""
    name, rows = str(entry.get("id", "")), 0
    where += f" ({quote(name)})" if name else ""
    for key, value in [*entry.items()]:
        if key.strip().lower() == "path":
            entry[key] = _path(value, folder, f"{where}, path")
            rows += len(entry[key])
        elif key.strip().lower() == "tle":
            entry[key] = _orbit(value, name, folder, f"{where}, tle")
        elif key.strip().lower() == "omm":
            if any(each.strip().lower() == "tle" for each in entry):
                raise InputError(f"{where}: it has both omm and tle; remove one")
            entry["tle"] = _orbit(entry.pop(key), name, folder, f"{where}, omm")
    return rows


def _text(value: str, folder: Path, where: str) -> tuple[str, str]:
    """Return inline text of several lines, or the named file's text, with its source."""
    if "\n" in value.strip() or omm.is_omm(value):
        return value, where
    if "\0" in value or not value.strip():
        raise InputError(f"{where}: {quote(value)} cannot name a file")
    file = folder / expand_home(Path(value.strip()))
    try:
        return read_text(file), str(file)
    except InputError as error:
        raise InputError(f"{where}: {error}") from error


def _path(value: object, folder: Path, where: str) -> tuple[tuple[object, ...], ...]:
    if isinstance(value, str):
        rows = read_table(*_text(value, folder, where), _COLUMNS, MAX_PATH_ROWS)
        return tuple(
            tuple(row.cells[column.field].value(row.where) for column in _COLUMNS) for row in rows
        )
    if not isinstance(value, list):
        raise InputError(f"{where}: give a file's name, or rows of [time, lat, lon, alt]")
    if len(value) > MAX_PATH_ROWS:
        raise InputError(f"{where}: more than the limit of {MAX_PATH_ROWS:,} rows; thin it")
    return tuple(_row(row, f"{where}, row {number}") for number, row in enumerate(value, start=1))


def _row(row: object, where: str) -> tuple[object, ...]:
    if not isinstance(row, list) or len(row) != len(_COLUMNS):
        raise InputError(f"{where}: write each row as [time, lat, lon, alt]")
    return tuple(
        item
        if type(item) in (int, float)
        else Cell(str(item), Heading(c, None, 0), "").value(where)
        for item, c in zip(row, _COLUMNS, strict=True)
    )


def _orbit(value: object, name: str, folder: Path, where: str) -> tuple[str, str]:
    """Return the only orbit in the text, or the one whose name or number is the beacon's id."""
    if isinstance(value, list):
        text = "\n".join(map(str, value))
    elif isinstance(value, str) and not re.match(r"\s*1 \w{5}[UCS] ", value):
        text, where = _text(value, folder, where)
    else:
        text = str(value)
    if omm.is_omm(text):
        orbits = omm.read_omm(text, where)
        names = [(each.get("OBJECT_NAME", ""), each.get("NORAD_CAT_ID", "")) for each in orbits]
        return omm.as_tle(orbits[_chosen(names, name, where)], where)
    if text.count("\n") > _MAX_ORBIT_LINES:
        raise InputError(f"{where}: more than the limit of {_MAX_ORBIT_LINES:,} lines")
    lines = ["", *filter(None, (line.replace("\xa0", " ").strip() for line in text.split("\n")))]
    sets = [
        (title.removeprefix("0 "), first, second)
        for title, first, second in zip(lines, lines[1:], lines[2:], strict=False)
        if first.startswith("1 ") and second.startswith("2 ")
    ]
    return sets[_chosen([(title, first[2:7]) for title, first, _ in sets], name, where)][1:]


def _chosen(orbits: list[tuple[str, str]], name: str, where: str) -> int:
    """Return the index of the only orbit, or of the one that has this name or number."""
    if not orbits:
        raise InputError(
            f"{where}: found no TLE or OMM; a TLE is two lines that begin with '1 ' and '2 '"
        )
    named = [n for n, each in enumerate(orbits) if _plain(name) in map(_plain, each)]
    if len(orbits) > 1 and len(named) != 1:
        raise InputError(
            f"{where}: {len(named)} of its {len(orbits)} orbits are called {quote(name)}; keep "
            "one, or make the beacon's id the name or the number of one"
        )
    return named[0] if named else 0


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "", name).lower().lstrip("0")
