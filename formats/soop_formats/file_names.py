"""Reads the format, the sample rate and the tuning from the usual names of recordings.

A time in a name is never read. It is good to a second at best, and often local, while the search
for a delay spans a twentieth of that.
"""

import logging
import math
import re
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from soop_formats.quantities import LOWEST_BARE_CARRIER_HZ
from soop_formats.stored import stated_or_given

log = logging.getLogger(__name__)

_SCALES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
_NUMBER = r"(\d+(?:\.\d+)?)"
_URH_NUMBER = r"(\d{1,3}(?:[_.]\d{1,6})?)([kmg]?)"
_START, _END = r"(?<![a-z\d.,])", r"(?![a-z\d])"
_RATE_LABEL = r"(?:sr|fs|rate)[_=-]?"
_USRP1_CLOCK_HZ = 64e6
_STAMP = re.compile(r"\d{8}[_t-]\d{6}|\d\d-\d\d-\d\d")
_RADIO_FORMATS = {r"rtl[_-]?sdr": "cu8", "hackrf": "cs8"}


class Named(NamedTuple):
    format: str | None = None
    sample_rate_hz: float | None = None
    frequency_hz: float | None = None


def read_name(path: Path) -> Named:
    name = path.name.lower()
    if found := re.search(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc", name):
        return Named("cf32", float(found[2]), float(found[1]))
    format = _format(name)
    if found := re.search(rf"{_START}f{_NUMBER}_s{_NUMBER}_", name):  # LTE-Cell-Scanner
        rate_hz, tuned_hz = (_hertz(n, "m" if float(n) < 1e4 else "") for n in found.group(2, 1))
        return Named(format, rate_hz, tuned_hz)
    if found := re.search(rf"_{_NUMBER}m_{_NUMBER}k{_END}", name):  # rtl_433
        return Named(format, _hertz(found[2], "k"), _hertz(found[1], "m"))
    if found := re.search(rf"^gsmsp_.*_{_NUMBER}mhz_([1-9]\d*)\.cfile", name):  # a decimation
        return Named(format, _USRP1_CLOCK_HZ / int(found[2]), _hertz(found[1], "m"))
    if found := re.search(rf"\d{{8}}t\d{{6}}z_{_NUMBER}_", name):  # kiwirecorder
        return Named(format, None, float(found[1]))
    if found := re.search(rf"-{_URH_NUMBER}hz-{_URH_NUMBER}sps", name):  # then the bandwidth
        tuned_hz, rate_hz = (_hertz(found[n].replace("_", "."), found[n + 1]) for n in (1, 3))
        return Named(format, rate_hz, tuned_hz)
    return Named(format, *_with_units(name))


def rate_and_tuning(
    path: Path, stated: tuple[float | None, float | None], given: tuple[float | None, float | None]
) -> tuple[float, float]:
    """Take each from the file's header, else a flag, else its name. Log what the name gave.

    `--frequency` is also the signal's carrier, so it leaves alone a named tuning that holds it.
    """
    named, taken = read_name(path), []
    rate_hz, tuned_hz = stated[0] or given[0], stated[1] or given[1]
    if named.sample_rate_hz and not rate_hz:
        rate_hz = named.sample_rate_hz
        taken.append(f"the sample rate {rate_hz / 1e6:.10g} MS/s")
    elif named.sample_rate_hz and rate_hz and not stated[0]:
        _warn_if_other(path, "--sample-rate", rate_hz, named.sample_rate_hz)
    rate_hz = stated_or_given(path, None, rate_hz, "--sample-rate")
    if named.frequency_hz and not stated[1]:
        if tuned_hz is None or abs(tuned_hz - named.frequency_hz) <= rate_hz / 2:
            tuned_hz = named.frequency_hz
            taken.append(f"the frequency {tuned_hz / 1e6:.10g} MHz")
        elif tuned_hz >= LOWEST_BARE_CARRIER_HZ:
            _warn_if_other(path, "--frequency", tuned_hz, named.frequency_hz)
    tuned_hz = stated_or_given(path, None, tuned_hz, "--frequency")
    if _STAMP.search(path.name.lower()) and taken:
        taken[-1] += ", but not the time, which is too coarse,"
    if taken:
        log.info("%s: took %s from its name", path, " and ".join(taken))
    return rate_hz, tuned_hz


def _warn_if_other(path: Path, flag: str, given_hz: float, named_hz: float) -> None:
    if not math.isclose(given_hz, named_hz, rel_tol=1e-3):
        log.warning(
            "%s: using %s %.10g, though its name says %.10g", path, flag, given_hz, named_hz
        )


def _format(name: str) -> str | None:
    if found := re.search(rf"{_START}(cu8|cs8|cs16|sc16|cf32|fc32){_END}", name):
        return found[1]
    if not name.endswith((".bin", ".raw", ".iq")):
        return None
    # The GNU Radio sink writes floats whatever the radio, and usually to .dat or .cfile.
    return next((kind for radio, kind in _RADIO_FORMATS.items() if re.search(radio, name)), None)


def _with_units(name: str) -> tuple[float | None, float | None]:
    """Return the rate and the tuning in a name like `fm_98.7MHz_2.4Msps`, where unambiguous."""
    # Universal Radio Hacker writes 433.92 MHz as -433_920MHz.
    name = re.sub(r"(?<=-)(\d{1,3})_(?=\d{1,3}[kmg](?:hz|sps))", r"\1.", name)
    name = re.sub(rf"{_START}{_RATE_LABEL}{_NUMBER}([kmg]?)hz", r"\1\2sps", name)
    name = re.sub(rf"{_START}(?:bw|bandwidth|span|offset)[_=-]?{_NUMBER}[kmg]?hz", "", name)

    def only(unit: str) -> float | None:
        found = re.findall(rf"{_START}{_NUMBER} ?([kmg]?){unit}{_END}", name)
        values = {_hertz(*each) for each in found}
        return values.pop() if len(values) == 1 else None

    return only("sps"), only("hz")


def _hertz(number: str, prefix: str) -> float:
    return float(Decimal(number) * _SCALES[prefix])
