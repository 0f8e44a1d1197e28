"""Recognises field names and their units, in a table's headings or a site file's keys."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from soop_formats import quantities
from soop_formats.checking import quote
from soop_formats.quantities import LOWEST_BARE_CARRIER_HZ, Quantity, has_unit, plain
from soop_protocol import InputError


@dataclass(frozen=True)
class Column:
    """A field of a record, with its synonyms. One with no quantity holds text."""

    field: str
    synonyms: tuple[str, ...] = ()
    """Other names, in lower case and without separators; the earlier is preferred."""
    quantity: Quantity | None = None
    required: bool = True
    lenient: bool = False
    """Whether a table may use its name for something else, so that it must cause no error."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        return ("".join(_words(self.field)), *self.synonyms)


class Heading(NamedTuple):
    """A recognised column name, and the unit that it gave."""

    column: Column
    unit: str | None
    rank: int


class Cell(NamedTuple):
    """A value's text, with the heading and the decimal marks needed to parse it."""

    text: str
    heading: Heading
    decimal_marks: str = "."

    @property
    def is_bare(self) -> bool:
        """Whether neither the value nor its heading gives a unit."""
        return self.heading.unit is None and not has_unit(self.text)

    def value(self, where: str) -> str | float:
        column = self.heading.column
        if column.quantity is None:
            return self.text
        try:
            value = column.quantity.parse(self.text, self.heading.unit, self.decimal_marks)
        except InputError as error:
            raise InputError(f"{where}: {column.field}: {error}") from error
        if column.field == "frequency" and self.is_bare and 0 < value < LOWEST_BARE_CARRIER_HZ:
            raise self.needs_unit(where, "MHz")
        return value

    def needs_unit(self, where: str, likely: str) -> InputError:
        field = self.heading.column.field
        return InputError(
            f"{where}: {field} {self.text} has no unit, and seems too small to be in hertz; write "
            f"{quote(f'{self.text} {likely}')} or {quote(f'{self.text} Hz')}, or name it "
            f"{field}_{likely.lower()}"
        )


NAMES = ("id", "beacon", "beaconid", "name", "beaconname", "callsign", "station", "transmitter")
LAT = Column("lat", ("latitude",), quantities.LATITUDE)
LON = Column("lon", ("longitude", "long", "lng"), quantities.LONGITUDE)
ALT = Column("alt", ("altitude", "height", "elevation", "elev"), quantities.LENGTH)
FREQUENCY = Column(
    "frequency",
    ("freq", "carrier", "carrierfrequency", "centrefrequency", "centerfrequency"),
    quantities.FREQUENCY,
)
POWER = Column("power", ("erp", "powererp", "erppower"), quantities.POWER, False, lenient=True)


_NO_UNIT = re.compile(r"\bin (?=\w)|\bn\W+s\b|\be\W+w\b|\bdecimal\b", re.IGNORECASE)
"""Words beside a unit to ignore, as in `Frequency in MHz` and `Latitude (N/S)`."""


def recognise(title: str, columns: Sequence[Column]) -> Heading | None:
    """Return the column that a title such as `Frequency (MHz)` or `tdoa_sigma_us` names."""
    words = _words(_NO_UNIT.sub(" ", title[:100]))
    for column in columns:
        units = column.quantity.units if column.quantity else {}
        name, unit = list(words), None
        while len(name) > 1 and name[-1] in units:
            last = name.pop()
            unit = unit or last
        # The second try is for a unit that is joined on, as in FrequencyMHz.
        joined = "".join(name)
        tries = [(joined, unit)] + [(joined.removesuffix(u), u) for u in units if len(u) > 1]
        for candidate, candidate_unit in tries:
            if candidate in column.names:
                return Heading(column, candidate_unit, column.names.index(candidate))
    return None


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W_]+", plain(title))
