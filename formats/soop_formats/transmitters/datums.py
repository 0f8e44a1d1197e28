"""Grid references and old datums to WGS84, and the error of a listed place.

Each datum shift is one named EPSG operation with no grid file, so the result does not depend on
what PROJ has installed, and nothing is downloaded.
"""

import math
import re
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from soop_formats.checking import quote
from soop_protocol import InputError

if TYPE_CHECKING:
    from pyproj import Transformer

ARC_SECOND_M = 30.9

_SURVEY_SIGMA_M = 5.0
"""What a list is out by beyond its rounding: the mast's survey, and an aerial's place on it."""
_HELMERT_SIGMA_M = 2.0
"""Of OSGB36, the Irish datum or NAD83 against WGS84."""
_NAD27_SIGMA_M = 7.0
_CHANNEL_ISLANDS_SIGMA_M = 150.0
"""Ofcom's TV list puts three masts there 90 to 350 m from where its radio lists do."""
_ISLAND_DATUM_SIGMA_M = 300.0
"""Hawaii, Puerto Rico and the other islands had datums of their own in place of NAD27."""

_GRID_LETTERS = "ABCDEFGHJKLMNOPQRSTUVWXYZ"
_REFERENCE = re.compile(r"([HJNOSTWX]|I?)([A-HJ-Z])((?:\d\d){2,5})", re.ASCII)
# The projection, its geographic system, and the shift from that to WGS84.
_BRITISH_GRID, _IRISH_GRID = (27700, 4277, 1314), (29903, 4300, 1954)
_NAD27_SHIFTS = (((24, 50, -126, -66), 1173), ((51, 72, -180, -129), 1176))
"""South, north, west and east of the contiguous states and of Alaska, and each one's shift."""


class Position(NamedTuple):
    lat_deg: float
    lon_deg: float
    position_sigma_m: float


def rounding_sigma_m(step_m: float) -> float:
    """Return one sigma of each axis of a place that is listed in steps of this size."""
    return math.hypot(step_m / math.sqrt(12), _SURVEY_SIGMA_M, _HELMERT_SIGMA_M)


def grid_sigma_m(step_m: float) -> float:
    """A grid reference names its square's corner, so the error is twice that of rounding.

    That is 58 m for six figures. Such masts in Ofcom's TV list are 55 m from its radio lists'.
    """
    return rounding_sigma_m(2 * step_m)


def grid_step_m(reference: str) -> float | None:
    """Return a reference's resolution: 100 m for six figures, and 10 m for eight."""
    figures = len(re.findall(r"\d", reference))
    return 10.0 ** (5 - figures // 2) if figures in (4, 6, 8, 10) else None


def from_grid(reference: str, where: str, least_step_m: float = 1.0) -> Position:
    """Convert a British reference (TQ33947122) or an Irish one (J287750 or IJ287750).

    The result is the point that the figures name, as in Ofcom's own conversions.
    """
    match = _REFERENCE.fullmatch("".join(reference.upper().split()))
    if not match:
        raise InputError(
            f"{where}: cannot read the grid reference {quote(reference)}; write it like TQ33947122"
        )
    major, minor, figures = match.groups()
    half = len(figures) // 2
    step_m = 10.0 ** (5 - half)
    down, across = divmod(_GRID_LETTERS.index(minor), 5)
    east_m = across * 100e3 + int(figures[:half]) * step_m
    north_m = (4 - down) * 100e3 + int(figures[half:]) * step_m
    projected, geographic, shift = _IRISH_GRID if major in ("", "I") else _BRITISH_GRID
    if major not in ("", "I"):
        down, across = divmod(_GRID_LETTERS.index(major), 5)
        east_m, north_m = east_m + (across - 2) * 500e3, north_m + (3 - down) * 500e3
    local_deg = _unprojection(projected, geographic).transform(east_m, north_m)
    lat_deg, lon_deg = _shift(shift).transform(*local_deg)
    sigma_m = grid_sigma_m(max(step_m, least_step_m))
    return Position(lat_deg, lon_deg, _CHANNEL_ISLANDS_SIGMA_M if north_m < 0 else sigma_m)


def from_nad27(listed: Position) -> Position:
    """Convert by the mean shift. The islands never used NAD27, and are left as listed."""
    for (south, north, west, east), shift in _NAD27_SHIFTS:
        if south < listed.lat_deg < north and west < listed.lon_deg < east:
            lat_deg, lon_deg = _shift(shift).transform(listed.lat_deg, listed.lon_deg)
            return Position(lat_deg, lon_deg, math.hypot(listed.position_sigma_m, _NAD27_SIGMA_M))
    return listed._replace(position_sigma_m=_ISLAND_DATUM_SIGMA_M)


@cache
def _unprojection(projected: int, geographic: int) -> "Transformer":
    from pyproj import Transformer

    return Transformer.from_crs(projected, geographic)


@cache
def _shift(operation: int) -> "Transformer":
    from pyproj import Transformer

    return Transformer.from_pipeline(f"urn:ogc:def:coordinateOperation:EPSG::{operation}")
