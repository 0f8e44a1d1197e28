"""Reads the text output of the FCC's FM Query and TV Query: no header, a row for each filing."""

import csv
import re
from collections import defaultdict
from typing import Any, Literal, NamedTuple

from soop_formats import quantities
from soop_formats.checking import quote
from soop_formats.transmitters import datums, records
from soop_formats.transmitters.listing import Listing, slug
from soop_protocol import InputError

Datum = Literal["nad27", "nad83"]

# Columns, counted from the call sign.
_CALL, _FREQUENCY, _SERVICE, _CHANNEL, _STATUS = 0, 1, 2, 3, 8
_FILE_NUMBER, _FACILITY, _APPLICATION = 12, 17, 36
_POWERS, _ABOVE_TERRAIN, _HEIGHTS = slice(13, 15), slice(15, 17), slice(30, 32)
"""Horizontal, then vertical. The heights are those of the radiation centre above sea level."""
_LAT, _LON = slice(18, 22), slice(22, 26)

_FM = ("FM", "FX", "FL", "FB")
"""Full service, translator, low power and booster."""
_DISTRIBUTED = ("DTS", "DD")
_DIGITAL_TV = ("DTV", "DT", "DCA", "DC", "LPD", "LD", "LPT", "DRT", *_DISTRIBUTED)
"""Full service, class A, low power, translators, and the sites of a distributed system."""
_OTHER_TV = ("DTX", "DX", "DS", "DN", "DM", "DR", "TV", "TX", "TA", "TS", "CA", "LPA", "LPX", "ACA")
_TV_BANDS = (
    (range(2, 5), 54e6),
    (range(5, 7), 76e6),
    (range(7, 14), 174e6),
    (range(14, 52), 470e6),
)
"""The channels of each band, and its lower edge."""
_LAST_TV_CHANNEL = 36
_FIRST_NAD83_DAY = "20190925"
_MAX_LINE_CHARACTERS = 2000
_NUMBER = re.compile(r"[-\u2212]?(?:\d{1,3}(?:,\d{3})+\.\d*|\d*[.,]?\d+)")


class _Record(NamedTuple):
    where: str
    cells: list[str]

    @property
    def is_fm(self) -> bool:
        return self.cells[_FREQUENCY].endswith("MHZ")


def read_fcc_query(text: str, source: str, datum: Datum | None) -> Listing:
    lines = enumerate(text.split("\n"), 1)
    found = [_Record(f"{source}, row {n}", cells) for n, line in lines if (cells := _cells(line))]
    services = sorted({"FM" if each.is_fm else "TV" for each in found})
    listing = Listing("FCC", f"{' and '.join(services)} Query", source)
    if datum is None and not any(_is_since_nad83(each.cells) for each in found):
        datum = "nad27"
        listing.notes.append(
            f"{source} is in the FCC's format from before September 2019, so it was converted "
            "from NAD27; if it is newer, give --datum nad83"
        )
    for record in _on_air(found, listing):
        with listing.record():
            try:
                values = _signal(record) | _mast(record.cells, datum)
            except InputError as error:
                raise InputError(f"{record.where}: {error}") from error
            listing.add(record.where, **values)
    return listing


def tv_carrier_hz(channel: float | None) -> float:
    """Return the centre of a 6 MHz North American TV channel."""
    for channels, edge_hz in _TV_BANDS:
        if channel in channels:
            return edge_hz + 6e6 * ((channel or 0) - channels.start + 0.5)
    raise InputError("its channel is not one of 2 to 51")


def _cells(line: str) -> list[str]:
    """Split a record from the call sign on, whatever its separator. Other lines give no cells."""
    line = line[:_MAX_LINE_CHARACTERS].upper()
    separator = max("|\t;,", key=line.count)
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])]
    for start in range(min(3, len(cells) - _CHANNEL)):
        is_tv = cells[start + _SERVICE] in (*_DIGITAL_TV, *_OTHER_TV)
        if re.fullmatch(r"[\d.,]+\s*MHZ", cells[start + _FREQUENCY]) or (
            is_tv and re.fullmatch(r"\d\d?([.,]0+)?", cells[start + _CHANNEL])
        ):
            return cells[start:]
    return []


def _on_air(found: list[_Record], listing: Listing) -> list[_Record]:
    """Return each station's latest licence: one record, or one for each distributed site."""
    stations: dict[tuple[str, ...], list[_Record]] = defaultdict(list)
    for record in found:
        if len(record.cells) < (_HEIGHTS.stop if record.is_fm else _HEIGHTS.start + 1):
            listing.faults.append(f"{record.where}: cut short, or not from the FM or TV Query")
        elif cause := _why_not_on_air(record):
            listing.skipped[cause] += 1
        else:
            channel = record.cells[_FREQUENCY if record.is_fm else _CHANNEL]
            stations[record.cells[_CALL], record.cells[_FACILITY], channel].append(record)
    kept = []
    for licences in stations.values():
        newest = max(_filed(each.cells) for each in licences)
        latest = [each for each in licences if _filed(each.cells) == newest]
        sites = [each for each in latest if each.cells[_SERVICE] in _DISTRIBUTED] or latest[-1:]
        if superseded := len(licences) - len(sites):
            listing.skipped["superseded by a later licence"] += superseded
        kept += sites
    return kept


def _why_not_on_air(record: _Record) -> str | None:
    service = record.cells[_SERVICE]
    if record.cells[_STATUS] != "LIC":
        return "not licensed (permits, applications, allotments)"
    if record.is_fm:
        return None if service in _FM else "auxiliary (standby)"
    if service not in _DIGITAL_TV:
        return "auxiliary or analogue"
    is_cleared = _number(record.cells[_CHANNEL : _CHANNEL + 1]) > _LAST_TV_CHANNEL
    return "in the 600 MHz band, which TV has left" if is_cleared else None


def _filed(cells: list[str]) -> str:
    """Return a sort key from a file number: its date (BLED-19860523KB), or a later serial."""
    day = re.search(r"(?<!\d)(?:19|20)\d{6}(?!\d)", cells[_FILE_NUMBER])
    # A spreadsheet drops the zeros that lead a serial.
    serial = re.search(r"(?<!\d)0\d{9}(?!\d)|^\d{1,7}$", cells[_FILE_NUMBER])
    return day[0] if day else _FIRST_NAD83_DAY + serial[0].zfill(10) if serial else ""


def _is_since_nad83(cells: list[str]) -> bool:
    """Return whether a record is from the FCC's present database, which is all in NAD83.

    Its records end with keys of 32 hexadecimal digits, however old the filing. A dated filing
    from after the change, or an FM filing with a serial, shows the same.
    """
    if any(re.fullmatch(r"[0-9A-F]{32}", cell) for cell in cells[_APPLICATION:]):
        return True
    is_fm = cells[_FREQUENCY].endswith("MHZ")  # TV filings had serials years before
    return is_fm and len(cells) > _APPLICATION and _filed(cells) >= _FIRST_NAD83_DAY


def _signal(record: _Record) -> dict[str, Any]:
    cells = record.cells
    values = {"name": cells[_CALL], "power_w": 1e3 * _number(cells[_POWERS], "power")}
    if record.is_fm:
        listed_hz = quantities.FREQUENCY.parse(cells[_FREQUENCY], None, ".,")
        return values | {"service": "fm", "frequency_hz": records.carrier_hz(listed_hz, "fm", "FM")}
    return values | {
        "service": "atsc",
        "frequency_hz": tv_carrier_hz(_number(cells[_CHANNEL : _CHANNEL + 1])),
        "network": network_of(cells[_FACILITY], cells[_CALL]),
    }


def _mast(cells: list[str], datum: Datum | None) -> dict[str, Any]:
    (lat_deg, lat_s), (lon_deg, lon_s) = _angle(cells[_LAT], "NS"), _angle(cells[_LON], "EW")
    # An older filing's tenths of a second come from converting whole ones in NAD27.
    has_tenths = (lat_s % 1 or lon_s % 1) and _filed(cells) >= _FIRST_NAD83_DAY
    sigma_m = datums.rounding_sigma_m(datums.ARC_SECOND_M * (0.1 if has_tenths else 1))
    position = datums.Position(lat_deg, lon_deg, sigma_m)
    if datum == "nad27":
        position = datums.from_nad27(position)
    alt_m = _number(cells[_HEIGHTS], "height")
    has_terrain = any(map(_NUMBER.match, cells[_ABOVE_TERRAIN]))
    above_terrain_m = _number(cells[_ABOVE_TERRAIN]) if has_terrain else 0
    return position._asdict() | {"alt_m": alt_m, "ground_m": ground_m(alt_m, above_terrain_m)}


def network_of(facility: str, call: str) -> str | None:
    """Name a TV station's signal by its facility id, which outlasts a change of call sign."""
    number = re.match(r"\d{1,9}", facility)
    return f"facility-{int(number[0])}" if number else slug(call) or None


def ground_m(alt_m: float, above_terrain_m: float | None) -> float | None:
    """Return the height of the average terrain, if the aerial is listed as above it."""
    return alt_m - above_terrain_m if above_terrain_m and 0 < above_terrain_m <= alt_m else None


def _angle(cells: list[str], hemispheres: str) -> tuple[float, float]:
    """Parse a hemisphere, degrees, minutes and seconds. Return the angle, and its seconds."""
    try:
        sign = (1, -1)[list(hemispheres).index(cells[0])]
        degrees, minutes, seconds = (float(cell.replace(",", ".")) for cell in cells[1:])
    except ValueError:
        sign, degrees, minutes, seconds = 0, 0, 0, 0
    if not (sign and degrees >= 0 and 0 <= minutes < 60 and 0 <= seconds <= 60):
        raise InputError(f"cannot read {quote(' '.join(cells))} as degrees, minutes and seconds")
    return sign * (degrees + minutes / 60 + seconds / 3600), seconds


def _number(cells: list[str], name: str = "channel") -> float:
    """Return the largest of the numbers that begin the cells. An unused polarisation has 0."""
    found = [match[0].replace("\u2212", "-") for match in map(_NUMBER.match, cells) if match]
    if not found:
        raise InputError(f"its {name} has no value")
    return max((float(each.replace(",", "" if "." in each else ".")) for each in found), key=abs)
