"""The transmitters around a place, as beacons with their predicted levels and their towers."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pymap3d
from numpy.typing import NDArray
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from soop_formats.transmitters.listing import BANDWIDTH_HZ, Transmitter, slug
from soop_formats.transmitters.merging import SAME_TOWER_M, channels_of, merge, on_ellipsoid_m
from soop_protocol import Beacon, Place

LOWEST_TUNABLE_HZ = 24e6
"""The lower limit of an RTL-SDR."""
ROAMING_DB = 5.0
"""How much stronger than at the centre a transmitter may be for an agent a few kilometres away."""

_CO_CHANNEL_RANGE_M = 150e3
"""Transmitters this far away can interfere, whatever the radius."""
_UNKNOWN_POWER_W = 100.0
_NEARBY_MASTS = 6
"""With no height given, the agents stand on the lowest ground of this many of the nearest."""

Sharing = Literal["audible", "clear", "none", "all"]


@dataclass(frozen=True)
class Request:
    lat_deg: float
    lon_deg: float
    radius_m: float
    most: int = 256
    sharing: Sharing = "audible"
    with_am: bool = False
    geoid_m: float | None = None
    agent_alt_m: tuple[float, float] | None = None
    """Above sea level."""


class LevelModel(NamedTuple):
    """A propagation model, which this package may not import."""

    snrs_db: Callable[[Sequence[Beacon], Place], NDArray[np.floating]]
    audible_snr_db: float


@dataclass(eq=False)
class Candidate:
    beacon: Beacon
    channel: int
    is_in_range: bool
    snr_db: float
    may_be_audible: bool
    tower: int = -1
    """Shared by those in range that stand together."""


class Surroundings(NamedTuple):
    candidates: list[Candidate]
    """Strongest first, with the interferers beyond the radius."""
    left_out: Counter[str]
    """Of those in range."""
    nearest_m: float


def survey(
    transmitters: Sequence[Transmitter], request: Request, model: LevelModel
) -> Surroundings:
    """Merge the transmitters, and predict their levels. No id or place depends on the radius."""
    merged, repeats = merge(transmitters)
    ranges_m = _ranges_m(merged, request)
    left_out = Counter({"listed twice": int(sum(_ranges_m(repeats, request) <= request.radius_m))})
    near, in_range = [], []
    for index in np.argsort(ranges_m, kind="stable"):
        is_in_range = bool(ranges_m[index] <= request.radius_m)
        if merged[index].frequency_hz < LOWEST_TUNABLE_HZ and not request.with_am:
            left_out["AM, below a dongle's range (see --am)"] += is_in_range
        elif is_in_range or ranges_m[index] <= _CO_CHANNEL_RANGE_M:
            near.append(merged[index])
            in_range.append(is_in_range)
    if not near:
        return Surroundings([], left_out, float(ranges_m.min()))
    beacons = _beacons(near, request.geoid_m or 0.0)
    assumed = [
        b if b.power_w else b.model_copy(update={"power_w": _UNKNOWN_POWER_W}) for b in beacons
    ]
    snrs_db = model.snrs_db(assumed, _agent(near, request)).tolist()
    candidates = [
        Candidate(beacon, channel, inside, snr_db, snr_db >= model.audible_snr_db - ROAMING_DB)
        for beacon, channel, inside, snr_db in zip(
            beacons, channels_of(near), in_range, snrs_db, strict=True
        )
    ]
    _number_towers(candidates[: sum(in_range)], near[: sum(in_range)])
    candidates.sort(key=lambda each: -each.snr_db)
    return Surroundings(candidates, left_out, float(ranges_m.min()))


def audible_beacons(
    transmitters: Sequence[Transmitter], request: Request, model: LevelModel
) -> list[Beacon]:
    """Return all within the radius that may be audible, strongest first, however many they are."""
    candidates = survey(transmitters, request, model).candidates
    return [each.beacon for each in candidates if each.is_in_range and each.may_be_audible]


def _ranges_m(transmitters: list[Transmitter], request: Request) -> NDArray[np.float64]:
    centre_m = pymap3d.geodetic2ecef(request.lat_deg, request.lon_deg, 0)
    ranges_m: NDArray[np.float64] = np.linalg.norm(on_ellipsoid_m(transmitters) - centre_m, axis=1)
    return ranges_m


def _agent(nearest_first: list[Transmitter], request: Request) -> Place:
    if request.agent_alt_m:
        alt_m = sum(request.agent_alt_m) / 2
    else:
        masts: dict[tuple[float, float], float] = {}
        for each in nearest_first:
            place = each.lat_deg, each.lon_deg
            if place not in masts and len(masts) == _NEARBY_MASTS:
                break
            ground_m = each.alt_m if each.ground_m is None else each.ground_m
            masts[place] = min(ground_m, masts.get(place, ground_m))
        alt_m = min(masts.values())
    alt_m += request.geoid_m or 0.0
    return Place.model_construct(lat_deg=request.lat_deg, lon_deg=request.lon_deg, alt_m=alt_m)


def _beacons(nearest_first: list[Transmitter], geoid_m: float) -> list[Beacon]:
    """Assign ids such as `wrotham-bbc-radio-2-89.1`, with a number after any that is taken."""
    taken: Counter[str] = Counter()
    beacons = []
    for listed in nearest_first:
        name = f"{slug(listed.name) or listed.service}-{listed.frequency_hz / 1e6:g}"
        taken[name] += 1
        name = name if taken[name] == 1 else f"{name}_{taken[name]}"
        beacons.append(
            Beacon(
                id=name,
                lat_deg=round(listed.lat_deg, 6),
                lon_deg=round(listed.lon_deg, 6),
                alt_m=round(listed.alt_m + geoid_m, 1),
                frequency_hz=listed.frequency_hz,
                bandwidth_hz=BANDWIDTH_HZ[listed.service],
                kind=listed.service,
                power_w=listed.power_w and float(f"{listed.power_w:.4g}"),
                pattern_db=listed.pattern_db,
                network=listed.network or name,
                tii=listed.tii,
                position_sigma_m=round(listed.position_sigma_m, 1),
            )
        )
    return beacons


def _number_towers(candidates: list[Candidate], transmitters: list[Transmitter]) -> None:
    """Group by single linkage, so that neither order nor strength decides what is one tower."""
    masts_m, mast_of = np.unique(on_ellipsoid_m(transmitters), axis=0, return_inverse=True)
    towers = DisjointSet(range(len(masts_m)))
    for pair in KDTree(masts_m).query_pairs(SAME_TOWER_M):
        towers.merge(*pair)
    for each, mast in zip(candidates, mast_of.ravel().tolist(), strict=True):
        each.tower = towers[mast]
