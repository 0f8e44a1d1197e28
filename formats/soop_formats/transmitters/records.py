"""Parses the values that several lists have in common: numbers, carriers, patterns and TII."""

import math
import re
from collections.abc import Sequence

from soop_formats.checking import quote
from soop_formats.columns import Column
from soop_formats.quantities import plain
from soop_formats.tables import Row, RowRepair, read_table
from soop_formats.transmitters.listing import Listing, Service
from soop_protocol import InputError
from soop_protocol.values import dab
from soop_protocol.values.site import MAX_PATTERN_DB

MAX_RECORDS = 200_000
BEARINGS = 36
"""Every list with patterns gives one value for each 10 degrees, clockwise from north."""

_BANDS_HZ: dict[Service, tuple[float, float]] = {
    "am": (100e3, 30e6),
    "fm": (64e6, 110e6),
    "dab": (170e6, 1500e6),
}
_NO_VALUE = {"", "-", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none"}
# Ofcom groups the digits after the point: 0.025,000 is 25 thousandths.
_GROUPED_FRACTION = re.compile(r"(\d+)[.,](\d{3})[., ](\d{1,3})")
_BEARING_TITLE = re.compile(r"(?:angle[\W_]?)?(\d{1,3}(?:[.,]\d+)?(?:e\+?\d\d?)?)°?")


def read_rows(
    text: str, source: str, columns: Sequence[Column], repair: RowRepair = list
) -> list[Row]:
    return read_table(text, source, columns, MAX_RECORDS, repair)


def optional(field: str, *synonyms: str) -> Column:
    """Return a column of text that a list may lack."""
    return Column(field, synonyms, required=False, lenient=True)


def text_of(row: Row, field: str) -> str:
    return row.cells[field].text if field in row.cells else ""


def quantity_of(row: Row, field: str) -> float:
    if field not in row.cells:
        raise InputError(f"{row.where}: {field} has no value")
    return float(row.cells[field].value(row.where))


def number(text: str, name: str, where: str) -> float | None:
    """Parse a number that has no thousands separator, with either decimal mark."""
    try:
        value = float(text)
    except ValueError:
        digits = plain(text).lstrip("'")
        if digits in _NO_VALUE:
            return None
        try:
            grouped = _GROUPED_FRACTION.fullmatch(digits)
            value = float(grouped.expand(r"\1.\2\3") if grouped else digits.replace(",", "."))
        except ValueError:
            value = math.inf
    if math.isinf(value):
        raise InputError(f"{where}: {name} is {quote(text)}, which is not a number")
    return None if math.isnan(value) else value


def number_of(row: Row, field: str) -> float | None:
    return number(text_of(row, field), field, row.where)


def watts_of(row: Row, field: str) -> float | None:
    """Parse a power in kilowatts."""
    power_kw = number_of(row, field)
    return None if power_kw is None else 1e3 * power_kw


def carrier_hz(listed: float | None, service: Service, where: str) -> float:
    """Return a carrier that is listed in Hz, kHz or MHz. Only one puts it in the service's band."""
    if not listed:
        raise InputError(f"{where}: frequency has no value")
    lowest_hz, highest_hz = _BANDS_HZ[service]
    for scale in 1, 1e3, 1e6:
        if lowest_hz <= listed * scale <= highest_hz:
            return round(listed * scale, 0)
    raise InputError(f"{where}: frequency {listed:g} is in no {service.upper()} band")


def pattern_columns(
    titles: Sequence[str], listing: Listing, count: int = 1
) -> list[tuple[int, ...]]:
    """Return the columns of each of the first `count` patterns, in the order of their bearings.

    They are titled 0, 10 ... 350, or ANGLE_000 and so on. Each further pattern repeats the titles.
    """
    by_bearing: dict[float, list[int]] = {360 * step / BEARINGS: [] for step in range(BEARINGS)}
    for index, title in enumerate(titles):
        if match := _BEARING_TITLE.fullmatch(plain(title)):
            by_bearing.get(float(match[1].replace(",", ".")), []).append(index)
    counts = {len(each) for each in by_bearing.values()}
    if len(counts) == 1 and min(counts) >= count:
        return list(zip(*by_bearing.values(), strict=True))[:count]
    if counts != {0}:
        listing.notes.append(
            f"{listing.source} lacks some of the pattern's columns 0, 10 ... 350, so its aerials "
            "are taken to be omnidirectional; use the list as it was published"
        )
    return [()] * count


def attenuations_db(row: Row, columns: Sequence[int]) -> list[float]:
    """Return a pattern as dB below the maximum, whatever its sign. An empty cell is 0."""
    texts = [row.texts[index] if index < len(row.texts) else "" for index in columns]
    listed = [abs(number(text, "pattern", row.where) or 0.0) if text else 0.0 for text in texts]
    return listed or [0.0] * BEARINGS


def as_pattern(values_db: Sequence[float]) -> tuple[float, ...] | None:
    """Round a pattern to 0.1 dB. An omnidirectional aerial has none."""
    if not any(values_db):
        return None
    rounded = tuple(min(round(each, 1), MAX_PATTERN_DB) for each in values_db)
    return rounded if any(rounded) else None


def tii_of(row: Row, base: int) -> tuple[int, int] | None:
    """Return the main id and sub id, or None unless both are given and in range."""
    try:
        main, sub = (
            int(re.sub(r"^'|[.,]0+$", "", text_of(row, field)), base)
            for field in ("tii_main", "tii_sub")
        )
    except ValueError:
        return None
    return (main, sub) if 0 <= main < dab.MAIN_IDS and 0 <= sub < dab.SUB_IDS else None
