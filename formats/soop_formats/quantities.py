"""Parses numbers as people write them: with units, either decimal mark, or degrees and minutes.

Values stay decimal until the end, so `98.7 MHz` and `98700000` give the very same float.
"""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

from soop_formats.checking import quote
from soop_formats.timestamps import parse_time_ns
from soop_protocol import InputError

LOWEST_BARE_CARRIER_HZ = 10_000
"""A smaller carrier with no unit was probably meant in megahertz."""
NARROWEST_BARE_FRACTION = 2e-5
"""A bandwidth with no unit that is a smaller part of its carrier was not meant in hertz."""
NARROWEST_CHANNEL_HZ = 5000
"""But voice and telemetry channels are from this wide, at any carrier."""

_MAX_CHARACTERS = 80
_NUMBER = re.compile(
    r"([+-]?)\s*([.,]?\d(?:[\d.,'_ ]*\d)?\.?)(e[+-]?\d{1,3})?\s*(m/s\^?2|[^\d\s.,]*)"
)
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:([.,'_ ])\d{2,3}(?:\1\d{2,3})*)?(?<=\d{3})")
_PART = r"(\d+(?:[.,]\d+)?)"
_SEXAGESIMAL = re.compile(
    rf"([+-]?)\s*{_PART}\s*(?:°|o|deg|d)?"
    rf"(?:[\s:-]*(?<![\d.,]){_PART}\s*(?:'|m|min)?"
    rf"(?:[\s:-]*(?<![\d.,]){_PART}\s*(?:\"|''|sec)?)?)?"
)
_LOOKALIKES = str.maketrans("\u2212\u2013\u2018\u2019\u2032\u201c\u201d\u03bc", "--'''\"\"u")


def plain(text: str) -> str:
    """Return lower-case text, with typographic signs, spaces and digits changed to ASCII."""
    return unicodedata.normalize("NFKC", text).translate(_LOOKALIKES).strip().lower()


@dataclass(frozen=True)
class Quantity:
    """A physical quantity, with the scale of each unit that it may be given in."""

    units: Mapping[str, str]
    example: str

    def parse(self, text: str, unit: str | None = None, decimal_marks: str = ".") -> float:
        """Return the value in the base unit. A unit in the text overrides the column's `unit`."""
        match = _NUMBER.fullmatch(plain(text)) if len(text) <= _MAX_CHARACTERS else None
        if not match or (match[4] and match[4] not in self.units):
            raise self._refusal(text)
        sign, digits, exponent, own_unit = match.groups("")
        if _is_ambiguous(digits, decimal_marks):
            raise InputError(
                f"{quote(text)} could hold a decimal mark or a thousands separator; "
                "write decimals with a point, and no separator"
            )
        canonical = _canonical(digits, decimal_marks)
        if canonical is None:
            raise self._refusal(text)
        scale = self.units.get(own_unit or unit or "", "1")
        return float(Decimal(sign + canonical + exponent) * Decimal(scale))

    def decimal_mark(self, text: str) -> str:
        """Return the decimal mark that this text must be using, or an empty string."""
        match = _NUMBER.fullmatch(plain(text[:_MAX_CHARACTERS]))
        return "" if not match or _GROUPED.fullmatch(match[2]) else _last_mark(match[2])

    def _refusal(self, text: str) -> InputError:
        return InputError(f"cannot read {quote(text)}; write it like {self.example}")


@dataclass(frozen=True)
class Angle(Quantity):
    """Decimal degrees, or degrees, minutes and seconds, with a sign or a hemisphere."""

    hemispheres: str
    """The positive letter, then the negative."""

    def parse(self, text: str, unit: str | None = None, decimal_marks: str = ".") -> float:
        if len(text) > _MAX_CHARACTERS or re.search(r"M\s*[\d.,]+S$", text):
            raise self._refusal(text)  # in 51D30M15S the S could be seconds or south
        body = plain(re.sub(r"(m\s*[\d.,]+)s", r"\1", text))
        if re.fullmatch(r"[+-]?\d*[.,]?\d+(e[+-]?\d{1,3})?", body):
            return self._signed(float(body.replace(",", ".")), unit)
        letter = re.search(rf"^[{self.hemispheres}]|[{self.hemispheres}]$", body)
        if letter:
            body = body[: letter.start()] + body[letter.end() :]
        match = _SEXAGESIMAL.fullmatch(body.strip())
        if not match or (letter and match[1]):
            raise self._refusal(text)
        parts = [Decimal(part.replace(",", ".")) for part in match.groups()[1:] if part]
        if any(part >= 60 for part in parts[1:]) or any(part % 1 for part in parts[:-1]):
            raise self._refusal(text)
        degrees = float(sum(part / 60**place for place, part in enumerate(parts)))
        return self._signed(-degrees if match[1] == "-" else degrees, letter[0] if letter else unit)

    def _signed(self, degrees: float, hemisphere: str | None) -> float:
        if hemisphere != self.hemispheres[1]:
            return degrees
        if degrees < 0:
            raise InputError(
                f"{degrees} under a heading that says {self.hemispheres[1].upper()} could lie "
                "either way; remove the letter from the heading, and sign the values"
            )
        return -degrees

    def decimal_mark(self, text: str) -> str:
        return _last_mark(text)  # no angle reaches a thousand


class ClockReading(Quantity):
    """Seconds from any origin, or an ISO 8601 time, which becomes Unix time."""

    def parse(self, text: str, unit: str | None = None, decimal_marks: str = ".") -> float:
        if re.match(r"\d{4}-\d\d-\d\d", text):
            return parse_time_ns(text) / 10**9
        return super().parse(text, unit, decimal_marks)


class Power(Quantity):
    """Watts, or decibels above the power that the unit names."""

    def parse(self, text: str, unit: str | None = None, decimal_marks: str = ".") -> float:
        match = _NUMBER.fullmatch(plain(text[:_MAX_CHARACTERS]))
        unit = (match and match[4]) or unit or "w"
        if unit == "mw":
            raise InputError(f"{quote(text)} could be milliwatts or megawatts; give it in W or kW")
        number = super().parse(text, unit, decimal_marks)
        # 300 dB is far over any limit already, and a larger exponent would overflow.
        return 10 ** ((min(number, 300) + _DBW[unit]) / 10) if unit in _DBW else number


_DBW = {"dbw": 0, "dbm": -30, "dbk": 30}
_SECONDS = {"s": "1", "sec": "1", "seconds": "1", "ms": "1e-3", "us": "1e-6", "ns": "1e-9"}
_MINUTES = {"min": "60", "h": "3600"}
_METRES = dict.fromkeys(("m", "metres", "meters"), "1") | {"km": "1e3"}
_DEGREES = ("deg", "degrees", "dd", "dms", "°", "wgs84")

NUMBER = Quantity({}, "0.5")
COUNT = Quantity({}, "5")
FREQUENCY = Quantity({"hz": "1", "khz": "1e3", "mhz": "1e6", "ghz": "1e9"}, "98.7e6 or 98.7 MHz")
LENGTH = Quantity(_METRES | {"ft": "0.3048", "feet": "0.3048"}, "210 or 210 m")
SPEED = Quantity({"mps": "1", "m/s": "1", "km/h": "0.27777777777777777778"}, "10 or 10 m/s")
GAIN = Quantity({"db": "1"}, "30 or 30 dB")
POWER = Power(
    {"kw": "1e3"} | dict.fromkeys(("w", "watt", "watts", "mw", *_DBW), "1"), "2000, 2 kW or 33 dBW"
)
SIZE = Quantity(
    {"b": "1", "k": "1e3", "kb": "1e3", "kib": "1024", "m": "1e6", "mb": "1e6", "mib": "1048576"},
    "64000 or 64 kB",
)
DURATION = Quantity(_SECONDS | _MINUTES, "0.05 or 50 ms")
CLOCK_READING = ClockReading(_SECONDS, "10.5 or 2026-03-01T12:00:00Z")
LATITUDE = Angle(dict.fromkeys((*_DEGREES, "n", "s"), "1"), "51.5 or 51°30'00\"N", "ns")
LONGITUDE = Angle(dict.fromkeys((*_DEGREES, "e", "w"), "1"), "-0.12 or 0°07'12\"W", "ew")


def has_unit(text: str) -> bool:
    return text.strip()[-1:].isalpha()


def _last_mark(digits: str) -> str:
    return next((character for character in reversed(digits) if character in ".,"), "")


def _is_ambiguous(digits: str, decimal_marks: str) -> bool:
    """Return whether this is like 1,536 in a file whose decimal mark is unknown."""
    if not re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits):
        return False
    return len(decimal_marks) > 1 or (not decimal_marks and "," in digits)


def _canonical(digits: str, decimal_marks: str) -> str | None:
    """Return the digits with a decimal point and no grouping, or None if they are no number."""
    mark = _last_mark(digits)
    groups_only = digits.count(mark) > 1 or (
        mark not in (decimal_marks or ".") and _GROUPED.fullmatch(digits)
    )
    whole, _, fraction = digits.rpartition(mark) if mark and not groups_only else (digits, "", "")
    if (whole.isdigit() or not whole or _GROUPED.fullmatch(whole)) and re.fullmatch(
        r"\d*", fraction
    ):
        return re.sub(r"\D", "", whole) + "." + fraction
    return None
