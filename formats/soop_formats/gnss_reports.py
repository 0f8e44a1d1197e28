"""Reads a GNSS receiver's positions from gpsd's JSON, or from NMEA 0183."""

import json
import math
from contextlib import suppress
from typing import Any, NamedTuple

from pynmeagps import NMEAMessage, NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError

from soop_formats.nmea import RANGE_ERROR_M
from soop_formats.timestamps import parse_time_ns
from soop_protocol import Place
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.values.gnss import USUAL_SIGMA_M

DAY_S = 86_400
_LEAST_SIGMA_M = 0.5
"""Some receivers claim centimetres that they do not have, and the beacons could not use them."""
_SIGMAS_95 = 1.96
_SATELLITE_QUALITIES = 1, 2, 3, 4, 5, 9
"""Of GGA. The others are no fix, dead reckoning, a typed position and a simulator."""
_SATELLITE_MODES = "", "A", "D", "F", "P", "R"  # the same of RMC, which had none at first
_GPSD_ESTIMATES = 5, 7, 8  # its statuses for the last three


class Report(NamedTuple):
    time_of_day_s: float
    place: Place
    sigma_m: float


class GpsdReader:
    greeting = b'?WATCH={"enable":true,"json":true}\n'

    def read(self, line: bytes) -> Report | None:
        """Return the position in a line, if it is one that satellites gave."""
        with suppress(
            ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError
        ):
            tpv: dict[str, Any] = json.loads(line)
            if (
                tpv["class"] == "TPV"
                and tpv["mode"] >= 2
                and tpv.get("status") not in _GPSD_ESTIMATES
            ):
                errors_m = [tpv[key] / _SIGMAS_95 for key in ("epx", "epy") if key in tpv]
                place = Place(lat_deg=tpv["lat"], lon_deg=tpv["lon"], alt_m=tpv.get("altHAE", 0.0))
                return _report(parse_time_ns(tpv["time"]) / NS_PER_S, place, errors_m)
        return None


class NmeaReader:
    """Takes the position from GGA, or from RMC until a GGA has come.

    Its sigma is from the last GST, or else from the HDOP.
    """

    greeting = b""

    def __init__(self) -> None:
        self._sigmas_m: list[float] = []
        self._has_gga = False

    def read(self, line: bytes) -> Report | None:
        """Return the position in a line, if it is one that satellites gave."""
        line = line[line.rfind(b"$") :]  # a receiver's binary messages have no line end
        self._has_gga |= line[3:6] == b"GGA"
        if line[3:6] not in (b"GST", b"GGA" if self._has_gga else b"RMC"):
            return None
        faults = NMEAMessageError, NMEAParseError, NMEATypeError, ValueError, TypeError
        with suppress(*faults, AttributeError, LookupError, ArithmeticError):
            sentence = NMEAReader.parse(line)
            if sentence.msgID == "GST":
                self._sigmas_m = [each for each in (sentence.stdLat, sentence.stdLong) if each]
            elif sentence.msgID == "RMC":
                if sentence.status == "A" and getattr(sentence, "posMode", "") in _SATELLITE_MODES:
                    return self._report_of(sentence, 0.0, None)
            elif sentence.quality in _SATELLITE_QUALITIES:
                alt_m = (sentence.alt or 0.0) + (sentence.sep or 0.0)
                return self._report_of(sentence, alt_m, sentence.HDOP)
        return None

    def _report_of(self, sentence: NMEAMessage, alt_m: float, hdop: float | None) -> Report | None:
        at, by_dop = sentence.time, [hdop * RANGE_ERROR_M / math.sqrt(2)] if hdop else []
        time_s = 3600 * at.hour + 60 * at.minute + at.second + at.microsecond / 1e6
        place = Place(lat_deg=sentence.lat, lon_deg=sentence.lon, alt_m=alt_m)
        return _report(time_s, place, self._sigmas_m or by_dop)


def _report(time_s: float, place: Place, sigmas_m: list[float]) -> Report | None:
    sigma_m = max(sigmas_m, default=USUAL_SIGMA_M)
    return (
        Report(round(time_s % DAY_S, 3), place, max(sigma_m, _LEAST_SIGMA_M))
        if sigma_m < 1e3
        else None
    )
