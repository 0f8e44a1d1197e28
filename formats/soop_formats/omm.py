"""Reads orbits as the CCSDS Orbit Mean-Elements Message (OMM), in JSON, XML, KVN or CSV.

An orbit becomes the two lines of a TLE, whose digits CelesTrak's elements are made from.
"""

import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from xml.etree import ElementTree

from soop_formats import quantities
from soop_formats.checking import quote
from soop_formats.columns import Column
from soop_formats.tables import read_table
from soop_formats.text import parse_json
from soop_formats.timestamps import parse_time_ns
from soop_protocol import InputError
from soop_protocol.values.constants import NS_PER_S

Fields = dict[str, str]

MAX_ORBITS = 100_000

_ELEMENTS = {
    "MEAN_MOTION": (0, 100),
    "ECCENTRICITY": (0, 1),
    "INCLINATION": (0, 180.00001),
    "RA_OF_ASC_NODE": (-360, 720),
    "ARG_OF_PERICENTER": (-360, 720),
    "MEAN_ANOMALY": (-360, 720),
    "BSTAR": (-1e3, 1e3),
}
"""Each with its range."""
_FRAMES = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4"),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
}
_COLUMNS = (
    *(Column(name, quantity=quantities.NUMBER) for name in _ELEMENTS),
    Column("EPOCH"),
    *(
        Column(name, required=False, lenient=True)
        for name in ("OBJECT_NAME", "NORAD_CAT_ID", *_FRAMES)
    ),
)
_TLE_YEARS = range(1957, 2057)


def is_omm(text: str) -> bool:
    return bool(re.search(r"mean[_ ]?motion", text, re.IGNORECASE))


def read_omm(text: str, where: str) -> list[Fields]:
    """Return each orbit's fields as text, by their names in capitals."""
    text = re.sub(r"\A(\s*(#|//).*\n)+(?=\s*[\[{<])", "", text).strip()  # a note above it
    if text.startswith(("[", "{")):
        orbits = _json(text, where)
    elif text.startswith("<"):
        orbits = _xml(text, where)
    elif re.search(r"^[ \t]*mean_motion[ \t]*=", text, re.IGNORECASE | re.MULTILINE):
        orbits = _kvn(text)
    else:
        rows = read_table(text, where, _COLUMNS, MAX_ORBITS)
        orbits = ({name: str(value) for name, value in row.values().items()} for row in rows)
    return [each for each in orbits if "MEAN_MOTION" in each]


def as_tle(fields: Fields, where: str) -> tuple[str, str]:
    """Return an orbit's two lines. A catalogue number that does not fit them is left out."""
    from sgp4 import api, exporter, omm  # Only a site with an orbit pays for the import.

    for name, known in _FRAMES.items():
        if (given := fields.get(name, known[0]).upper()) not in known:
            raise InputError(f"{where}: {name} is {quote(given)}; get the orbit in {known[0]}")
    number = fields.get("NORAD_CAT_ID", "")
    unused = dict.fromkeys(("EPHEMERIS_TYPE", "ELEMENT_SET_NO", "REV_AT_EPOCH"), 0)
    unused |= dict.fromkeys(("MEAN_MOTION_DOT", "MEAN_MOTION_DDOT"), 0)
    omm.initialize(
        orbit := api.Satrec(),
        {
            **unused,
            **{name: _element(fields, name, where) for name in _ELEMENTS},
            "CLASSIFICATION_TYPE": "U",
            "OBJECT_ID": "",
            "EPOCH": f"{_epoch(fields, where):%Y-%m-%dT%H:%M:%S.%f}",
            "NORAD_CAT_ID": number if re.fullmatch(r"[0-9]{1,5}", number) else 0,
        },
    )
    first, second = exporter.export_tle(orbit)
    return first, second


def _element(fields: Fields, name: str, where: str) -> float:
    if name not in fields:
        raise InputError(f"{where}: the orbit has no {name}; get it again as an OMM for SGP4")
    try:
        value = float(fields[name])
    except ValueError:
        value = math.nan
    low, high = _ELEMENTS[name]
    if not low <= value < high or (name == "MEAN_MOTION" and not value):
        raise InputError(f"{where}: {name} cannot be {quote(fields[name])}; copy the orbit again")
    if name == "BSTAR":
        return value if abs(value) > 1e-10 else 0.0  # a TLE's exponent has one digit
    return value % 360 if low == -360 else value


def _epoch(fields: Fields, where: str) -> datetime:
    text = fields.get("EPOCH", "")
    try:
        if by_day := re.fullmatch(r"(\d{4})-(\d{3})(T.*)", text):
            unix_ns = parse_time_ns(f"{by_day[1]}-01-01{by_day[3]}")
            unix_ns += (int(by_day[2]) - 1) * 86_400 * NS_PER_S
        else:
            unix_ns = parse_time_ns(text)
    except InputError as error:
        raise InputError(f"{where}: EPOCH: {error}") from error
    if not re.search(r"\d:\d\d:\d\d", text):
        raise InputError(f"{where}: EPOCH {quote(text)} has lost its seconds; get the orbit again")
    if 1970 + unix_ns // (31_556_952 * NS_PER_S) not in _TLE_YEARS:
        raise InputError(f"{where}: EPOCH {quote(text)} is not between 1957 and 2056")
    return datetime.fromtimestamp(unix_ns / NS_PER_S, UTC)


def _json(text: str, where: str) -> Iterator[Fields]:
    document = parse_json(text, where)
    for each in document if isinstance(document, list) else [document]:
        if isinstance(each, dict):
            yield {k.upper(): str(v).strip() for k, v in each.items() if v is not None}


def _xml(text: str, where: str) -> Iterator[Fields]:
    if "<!DOCTYPE" in text:  # its entities could expand without limit
        raise InputError(f"{where}: this is a web page or has a DOCTYPE; save the OMM itself")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{where}: truncated or not valid XML: {error}") from error
    pairs = ((each.tag.rpartition("}")[2], each.text or "") for each in root.iter())
    return _grouped(pairs)


def _kvn(text: str) -> Iterator[Fields]:
    """Lines of `KEY = value [unit]`."""
    lines = (line.partition("=") for line in text.split("\n"))
    return _grouped(
        (key, re.sub(r"(?<=[\d.])\s*\[.{0,20}\]\s*$", "", value)) for key, _, value in lines
    )


def _grouped(pairs: Iterator[tuple[str, str]]) -> Iterator[Fields]:
    """Cut a run of keys and values into orbits. A field that comes again begins the next."""
    fields: Fields = {}
    known = {column.field for column in _COLUMNS}
    for key, value in pairs:
        if (name := key.strip().upper()) in known and value.strip():
            if name in fields:
                yield fields
                fields = {}
            fields[name] = value.strip()
    yield fields
