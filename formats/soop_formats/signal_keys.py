"""Parses what a beacon says of its signal: its kind, power, network, TII and the like."""

import logging
import re
from collections.abc import Callable, Sequence
from typing import Annotated, Any, get_args

from pydantic import BeforeValidator, Field

from soop_formats import quantities
from soop_formats.checking import quote
from soop_formats.columns import POWER, Cell, Column
from soop_formats.quantities import plain
from soop_formats.tables import Row
from soop_protocol import InputError
from soop_protocol.values import dab
from soop_protocol.values.base import Name
from soop_protocol.values.site import MAX_POSITION_SIGMA_M, MAX_POWER_W, MAX_SNR_DB, Kind

log = logging.getLogger(__name__)

_KINDS: dict[str, str] = {kind: kind for kind in get_args(Kind)} | {
    **dict.fromkeys(("dabplus", "dabdab", "tdab"), "dab"),
    **dict.fromkeys(("dvbt2", "dvbtt2"), "dvbt"),
    **dict.fromkeys(("atsc1", "atsc10", "atsc3", "atsc30"), "atsc"),
}
"""By their letters and digits alone, so that DAB+ and DVB-T need no entry."""
_MAX_NAME_CHARACTERS = 128
_ID = r"(0x[\da-f]{1,2}|[\da-f]{1,2})(?:\.0)?"
_TII = re.compile(rf"[\[(]?\s*{_ID}(?:\s*[/,;-]\s*|\s+){_ID}\s*[\])]?")
_MONTH = "jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz]"
_DATE = re.compile(rf"\d+([-/.])\d+\1\d+|\b\d{{5}}\b|{_MONTH}")
"""A spreadsheet saves 12/3 as a whole date, with the month's name, or as a count of days."""


def parse_kind(value: object) -> str:
    if kind := _KINDS.get(re.sub(r"[\W_]", "", plain(str(value)))):
        return kind
    raise InputError(f"{quote(value)} is not known; use one of {', '.join(get_args(Kind))}")


def parse_network(value: object) -> str:
    """Return a network's name. A number, such as a DAB ensemble's id, serves as one."""
    if type(value) not in (str, int, float) or not 0 < len(str(value)) <= _MAX_NAME_CHARACTERS:
        raise InputError(f"give a number, or a name of 1 to {_MAX_NAME_CHARACTERS} characters")
    return str(value)


def parse_tii(value: object, base: int = 10) -> dab.Tii:
    """Return the main id and the sub id, from a pair or from text such as `12 3` or `12/3`."""
    text = plain(" ".join(map(str, value)) if isinstance(value, list | tuple) else str(value))
    remedy = 'give the main id and the sub id, as [12, 3] or "12 3"'
    if not (match := _TII.fullmatch(text)):
        if _DATE.search(text):
            raise InputError(f"a spreadsheet seems to have made {quote(value)} a date; {remedy}")
        raise InputError(f"cannot read {quote(value)}; {remedy}")
    try:
        main, sub = (int(each, 16 if each.startswith("0x") else base) for each in match.groups())
    except ValueError:
        raise _HexadecimalError(
            f"{quote(value)} seems to be hexadecimal; give the ids in decimal, or begin each "
            "with 0x"
        ) from None
    if main >= dab.MAIN_IDS or sub >= dab.SUB_IDS:
        raise InputError(
            f"{quote(value)} is out of range; give a main id under {dab.MAIN_IDS}, and then a "
            f"sub id under {dab.SUB_IDS}"
        )
    return main, sub


class _HexadecimalError(InputError):
    """An id has letters, so the ids beside it that have none are not decimal either."""


def _watts(value: object) -> object:
    return quantities.POWER.parse(str(value)) if isinstance(value, str | bool) else value


Watts = Annotated[float, Field(gt=0, le=MAX_POWER_W), BeforeValidator(_watts)]
Network = Annotated[Name, BeforeValidator(parse_network)]
Tii = Annotated[dab.Tii, BeforeValidator(lambda value: parse_tii(value))]

_PARSERS: dict[str, Callable[[object], object]] = {
    "kind": parse_kind,
    "network": parse_network,
    "tii": parse_tii,
}
_BASES = quantities.Quantity(dict.fromkeys(("hex", "hexadecimal", "dec"), "1"), "12")
"""A heading's base stands where its unit would, as in Ofcom's `TII Main Id (Hex)`."""
NUMBER_COLUMNS = (
    POWER,
    Column("snr_db", ("snr",), quantities.GAIN, required=False, lenient=True),
    Column("position_sigma_m", ("positionsigma",), quantities.LENGTH, required=False, lenient=True),
)
_RANGES = {
    "power": (1e-12, MAX_POWER_W, "W"),
    "snr_db": (-MAX_SNR_DB, MAX_SNR_DB, "dB"),
    "position_sigma_m": (0, MAX_POSITION_SIGMA_M, "m"),
}
SIGNAL_COLUMNS = (
    Column("kind", required=False, lenient=True),
    *NUMBER_COLUMNS,
    Column("network", required=False, lenient=True),
    Column("tii", (), _BASES, required=False, lenient=True),
    Column("tii_main", ("tiimainid", "mainid"), _BASES, required=False, lenient=True),
    Column("tii_sub", ("tiisubid", "subid"), _BASES, required=False, lenient=True),
)


def parse_signal_keys(keys: dict[str, Any], where: str) -> dict[str, Any]:
    """Return a TOML beacon's keys with its kind, network and TII parsed."""
    parsed = dict(keys)
    for key, parse in _PARSERS.items():
        if key in keys:
            try:
                parsed[key] = parse(keys[key])
            except InputError as error:
                raise InputError(f"{where}: {key}: {error}") from error
    return parsed


def take_signal_cells(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """Remove the cells of `SIGNAL_COLUMNS` from each row, and return their values.

    The first release ignored these columns, so a table may use their names for something else.
    A cell that cannot be read is therefore left out, with one warning for each column.
    """
    taken: list[dict[str, Any]] = []
    faults: dict[str, list[str]] = {}
    is_hexadecimal = False
    for row in rows:
        cells = {c.field: row.cells.pop(c.field) for c in SIGNAL_COLUMNS if c.field in row.cells}
        values: dict[str, Any] = {}
        for key in dict.fromkeys("tii" if "tii" in field else field for field in cells):
            try:
                values[key] = _value(key, cells, values.get("kind"))
            except InputError as error:
                is_hexadecimal |= isinstance(error, _HexadecimalError)
                faults.setdefault(key, []).append(f"{row.where}: {key}: {error}")
        taken.append(values | ({"kind": "dab"} if "tii" in values else {}))
    for key, (first, *others) in faults.items():
        if key == "tii" and is_hexadecimal:
            log.warning(
                "%s. Every tii is ignored; if all are hexadecimal, add (hex) to the heading", first
            )
            taken = [{k: v for k, v in values.items() if k != key} for values in taken]
        else:
            more = f", as in {len(others)} more of the rows" if others else ""
            log.warning("%s. It is ignored%s", first, more)
    return taken


def _value(key: str, cells: dict[str, Cell], kind: str | None) -> object:
    if key == "tii":
        if kind not in (None, "dab"):
            raise InputError(f"only DAB has one, and the kind is {kind}; change one of them")
        halves = [cells[field] for field in ("tii_main", "tii_sub") if field in cells]
        parts = [cells[key]] if key in cells else halves
        base = 16 if any((each.heading.unit or "").startswith("hex") for each in parts) else 10
        return parse_tii(" ".join(each.text for each in parts), base)
    text, heading, decimal_marks = cells[key]
    if not (quantity := heading.column.quantity):
        return _PARSERS[key](text)
    value, (least, most, unit) = quantity.parse(text, heading.unit, decimal_marks), _RANGES[key]
    if not least <= value <= most:
        raise InputError(f"{quote(text)} is out of range; give {least:g} to {most:g} {unit}")
    return value
