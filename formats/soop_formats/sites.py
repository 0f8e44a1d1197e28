"""Site files: TOML with settings and beacons, or a table of beacons alone."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w

from soop_formats import quantities
from soop_formats.checking import check, quote
from soop_formats.columns import ALT, FREQUENCY, LAT, LON, NAMES, Cell, Column, recognise
from soop_formats.files import write_atomically
from soop_formats.quantities import (
    LOWEST_BARE_CARRIER_HZ,
    NARROWEST_BARE_FRACTION,
    NARROWEST_CHANNEL_HZ,
)
from soop_formats.signal_keys import (
    NUMBER_COLUMNS,
    SIGNAL_COLUMNS,
    parse_signal_keys,
    take_signal_cells,
)
from soop_formats.tables import Row, read_table
from soop_formats.text import read_text
from soop_formats.toml_file import parse_toml
from soop_formats.trajectories import path_as_toml, with_trajectories
from soop_protocol import InputError
from soop_protocol.values.site import MAX_BEACONS, AnyBeacon, Beacon, MovingBeacon, Settings, Site

_WIDE_KINDS = "dab", "dvbt", "atsc", "lte"
_PLACE = (Column("id", NAMES), LAT, LON, ALT)
_BEACON = (
    *_PLACE,
    FREQUENCY,
    Column("bandwidth", ("bw",), quantities.FREQUENCY),
    Column("dwell", ("dwelltime",), quantities.DURATION, required=False),
    Column("gain", ("rxgain",), quantities.GAIN, required=False),
    Column("slices", (), quantities.COUNT, required=False),
)
_TRAJECTORY = (
    Column("repeat_s", ("repeat",), quantities.DURATION),
    Column("path_sigma_m", ("pathsigma",), quantities.LENGTH),
    Column("velocity_sigma_mps", ("velocitysigma",), quantities.SPEED),
)
_SETTINGS = (
    Column("agent_alt", ("agentaltitude", "agentheight"), quantities.LENGTH),
    Column("max_error_m", ("maxerror",), quantities.LENGTH),
    Column("max_delay_s", ("maxdelay",), quantities.DURATION),
    Column("time_sigma_s", ("timesigma",), quantities.DURATION),
)
_LOOKS_LIKE_TOML = re.compile(r"^[ \t]*(\[\[|(?!sep=)\w+ *= *[-\d\"'\[{])", re.MULTILINE)


def read_site(path: Path | str) -> Site:
    """Read a site from a TOML file or a table. The content decides if the extension does not."""
    path = Path(path)
    text, suffix = read_text(path), path.suffix.lower()
    if suffix == ".toml" or (suffix not in (".csv", ".tsv") and _LOOKS_LIKE_TOML.search(text)):
        return _from_toml(with_trajectories(parse_toml(text, str(path)), path), str(path))
    rows = read_table(text, str(path), (*_BEACON, *SIGNAL_COLUMNS), MAX_BEACONS)
    signals = take_signal_cells(rows)
    return check(Site, {"beacons": list(map(_beacon, rows, signals))}, str(path))


def write_site(path: Path | str, site: Site) -> None:
    """Writes every field as TOML that `read_site` gives back unchanged."""
    write_atomically(Path(path), site_as_toml(site).encode())


def site_as_toml(site: Site) -> str:
    fields = site.model_dump(mode="json", exclude_none=True)
    if not site.moving_beacons and site.time_sigma_s == Settings().time_sigma_s:
        del fields["time_sigma_s"]
    # A table for each beacon, however short, so that one can be added or removed by hand.
    tables = [_beacon_as_toml(beacon) for beacon in fields.pop("beacons")]
    return tomli_w.dumps(fields) + "".join(tables)


def _beacon_as_toml(beacon: dict[str, Any]) -> str:
    path = path_as_toml(beacon.pop("path")) if "path" in beacon else ""
    # The library would give each number a line of its own.
    rows = "".join(f"{key} = {beacon.pop(key)}\n" for key in ("tii", "pattern") if key in beacon)
    keys = tomli_w.dumps(_with_explicit_units({"id": beacon["id"]} | beacon))
    return f"\n[[beacon]]\n{keys}{rows}{path}"


def _with_explicit_units(beacon: dict[str, Any]) -> dict[str, Any]:
    """Adds the unit to the keys whose values would be refused without one."""
    doubtful = {
        "frequency": beacon["frequency"] < LOWEST_BARE_CARRIER_HZ,
        "bandwidth": _is_too_narrow(beacon),
    }
    return {f"{key}_hz" if doubtful.get(key) else key: value for key, value in beacon.items()}


def _is_too_narrow(beacon: dict[str, Any]) -> bool:
    """Whether a bandwidth with no unit was probably meant in kilohertz or megahertz."""
    may_be_narrow = beacon.get("kind") not in _WIDE_KINDS
    if may_be_narrow and beacon["bandwidth"] >= NARROWEST_CHANNEL_HZ:
        return False
    return bool(beacon["bandwidth"] < NARROWEST_BARE_FRACTION * beacon["frequency"])


def _beacon(row: Row, other_keys: dict[str, Any]) -> AnyBeacon:
    fields = row.values() | other_keys
    moves = fields.keys() & {"path", "tle"}
    if moves and fields.keys() & {"lat", "lon", "alt"}:
        raise InputError(f"{row.where}: its {min(moves)} gives its place; remove lat, lon and alt")
    if not moves and (stray := [each.field for each in _TRAJECTORY if each.field in fields]):
        raise InputError(f"{row.where}: {stray[0]} is for a moving beacon; add a path or a tle")
    beacon: AnyBeacon = (
        check(MovingBeacon, fields, row.where) if moves else check(Beacon, fields, row.where)
    )
    bandwidth = row.cells["bandwidth"]
    if bandwidth.is_bare and _is_too_narrow(beacon.model_dump()):
        raise bandwidth.needs_unit(row.where, "kHz" if beacon.bandwidth_hz > 50 else "MHz")
    return beacon


def _from_toml(document: dict[str, Any], source: str) -> Site:
    row, fields = _split_keys(document, _SETTINGS, source)
    fields |= row.values()
    entries = fields.pop("beacon") if "beacon" in fields else fields.pop("beacons", None)
    if not (entries and isinstance(entries, list) and all(isinstance(e, dict) for e in entries)):
        raise InputError(f"{source}: no beacons; give each a table that begins with [[beacon]]")
    if "beacons" in fields:
        raise InputError(f"{source}: it has both [[beacon]] and [[beacons]]; use [[beacon]] alone")
    if len(entries) > MAX_BEACONS:
        raise InputError(f"{source}: {len(entries)} beacons are over the limit of {MAX_BEACONS}")
    for key in ("oscillator", "environment"):
        if isinstance(fields.get(key), str):
            fields[key] = fields[key].strip().lower()
    for key in ("anchor", "centre"):
        if isinstance(fields.get(key), dict):
            place, other_keys = _split_keys(fields[key], _PLACE, f"{source}, {key}")
            fields[key] = place.values() | other_keys
    fields["beacons"] = [
        _entry(entry, f"{source}, beacon {n}") for n, entry in enumerate(entries, 1)
    ]
    return check(Site, fields, source)


def _entry(entry: dict[str, Any], where: str) -> AnyBeacon:
    if "id" in entry:
        where = f"{where} ({quote(entry['id'])})"
    row, other_keys = _split_keys(entry, (*_BEACON, *NUMBER_COLUMNS, *_TRAJECTORY), where)
    for key in other_keys:
        if key in Site.model_fields or key == "acceleration" or recognise(key, _SETTINGS):
            raise InputError(f"{where}: {key} is a setting; move it above the first [[beacon]]")
    return _beacon(row, parse_signal_keys(other_keys, where))


def _split_keys(
    table: dict[str, Any], columns: Sequence[Column], where: str
) -> tuple[Row, dict[str, Any]]:
    """Split a TOML table into cells of known columns and the rest, which the model validates."""
    cells: dict[str, Cell] = {}
    others: dict[str, Any] = {}
    for key, value in table.items():
        heading = recognise(key, columns)
        name = heading.column.field if heading else re.sub(r"[- ]", "_", key.strip().lower())
        if name in cells or name in others:
            raise InputError(f"{where}: {quote(key)} gives {name} a second time; remove one")
        if heading is None:
            others[name] = value
        elif isinstance(value, list):
            others[name] = [Cell(str(item), heading).value(where) for item in value]
        else:
            # A TOML number has a decimal point for certain; text could have either mark.
            cells[name] = Cell(str(value), heading, "" if isinstance(value, str) else ".")
    return Row(where, cells), others
