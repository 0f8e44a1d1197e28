"""Formats one agent's state as the NMEA 0183 sentences that navigation software reads."""

import math
from datetime import datetime
from typing import Literal

from pynmeagps import GET, NMEAMessage

from soop_protocol import AgentFix
from soop_protocol.values.ellipse import CHI_SQUARE_95, ellipse_95

Source = Literal["gnss+beacons", "beacons", "gnss"]

RANGE_ERROR_M = 5.0
"""The range error (UERE) that software usually multiplies a DOP by to get one sigma."""
_KNOT_MPS = 1852 / 3600
_SIGMAS_95 = 1.96
_CHANNELS = 12
_MICROMINUTES_PER_DEG = 60_000_000


def sentences(
    state: AgentFix | None, moment: datetime, beacons_used: int = 0, source: Source | None = None
) -> bytes:
    """Return RMC, GGA, GSA, GBS and GST for a state at a UTC moment. None means no fix.

    Without a fix the position is left empty, since some software ignores the flags.
    With a `source`, a TXT names it, and a position from the beacons alone is marked as estimated.
    """
    time = f"{moment:%H%M%S}.{moment.microsecond // 10_000:02d}"
    # The year has two digits, so a clock that was never set would be read as 2070.
    date = f"{moment:%d%m%y}" if 2000 <= moment.year < 2100 else ""
    fields = _no_fix(time, date) if state is None else _fix(state, time, date, beacons_used, source)
    if state and source:
        fields["TXT"] = f"01,01,02,soopnav source={source}"
    return b"".join(
        NMEAMessage("GP", kind, GET, payload=text.split(",")).serialize()
        for kind, text in fields.items()
    )


def _no_fix(time: str, date: str) -> dict[str, str]:
    return {
        "RMC": f"{time},V,,,,,,,{date},,,N",
        "GGA": f"{time},,,,,0,00,,,,,,,",
        "GSA": "A,1" + "," * (_CHANNELS + 3),
        "GBS": f"{time},,,,,,,",
        "GST": f"{time},,,,,,,",
    }


def _fix(
    state: AgentFix, time: str, date: str, beacons_used: int, source: Source | None
) -> dict[str, str]:
    quality, mode = (6, "E") if source == "beacons" else (1, "A")
    place = f"{_angle(state.lat_deg, 2, 'NS')},{_angle(state.lon_deg, 3, 'EW')}"
    east_mps, north_mps, _ = state.velocity_enu_mps
    knots = math.hypot(east_mps, north_mps) / _KNOT_MPS
    course = _bearing(math.degrees(math.atan2(east_mps, north_mps)), 360) if knots else ""

    covariance = state.position_cov_enu_m2
    east_m, north_m, up_m = (math.sqrt(max(covariance[i][i], 0)) for i in range(3))
    ellipse = ellipse_95(covariance)
    axes = _metres(1 / math.sqrt(CHI_SQUARE_95), ellipse.semi_major, ellipse.semi_minor)
    pdop, hdop = _dilution(east_m, north_m, up_m), _dilution(east_m, north_m)
    vdop = _dilution(up_m) if up_m else ""

    # Clients take fewer than four satellites for a poor fix, or none.
    count = min(max(beacons_used, 4), _CHANNELS)
    channels = ",".join(f"{n:02d}" if n <= count else "" for n in range(1, _CHANNELS + 1))
    return {
        "RMC": f"{time},A,{place},{knots:.3f},{course},{date},,,{mode}",
        # With a geoid separation of zero, their sum is the height above the ellipsoid.
        "GGA": f"{time},{place},{quality},{count:02d},{hdop},{state.alt_m:.2f},M,0.0,M,,",
        "GSA": f"A,3,{channels},{pdop},{hdop},{vdop}",
        "GBS": f"{time},{_metres(_SIGMAS_95, north_m, east_m, up_m)},,,,",
        "GST": f"{time},,{axes},{_bearing(ellipse.bearing_deg, 180)},"
        + _metres(1, north_m, east_m, up_m),
    }


def _angle(degrees: float, digits: int, hemispheres: str) -> str:
    """Format degrees and minutes, to 2 mm. Rounding comes first, or minutes could reach 60."""
    whole, rest = divmod(round(abs(degrees) * _MICROMINUTES_PER_DEG), _MICROMINUTES_PER_DEG)
    return f"{whole:0{digits}d}{rest / 1e6:09.6f},{hemispheres[degrees < 0]}"


def _bearing(degrees: float, turn: int) -> str:
    return f"{round(degrees, 2) % turn:.2f}"


def _metres(scale: float, *errors_m: float) -> str:
    """Format errors. An axis that was given has an unknown error, so its field is empty."""
    return ",".join(f"{max(scale * error, 0.001):.3f}" if error else "" for error in errors_m)


def _dilution(*sigmas_m: float) -> str:
    return f"{min(max(math.hypot(*sigmas_m) / RANGE_ERROR_M, 0.1), 99.9):.1f}"
