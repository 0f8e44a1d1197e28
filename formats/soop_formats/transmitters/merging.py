"""Merges lists: each transmitter once, and one place for all the aerials of a mast."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pymap3d
from numpy.typing import NDArray
from scipy.spatial import KDTree

from soop_formats.transmitters.datums import Position
from soop_formats.transmitters.listing import BANDWIDTH_HZ, Service, Transmitter

SAME_TOWER_M = 200.0
"""Transmitters closer together than this count as one tower."""

_SAME_MAST_SIGMAS = 3.0
"""Two listings of one mast lie further apart once in a hundred, if their errors are normal."""
_SAME_MAST_MAX_M = 500.0
_EQUAL_LISTINGS_MAX_M = 60.0
"""Listings that are equally coarse would mostly share their error, so they get less room."""
_MAX_OFFSET_SHARE = 0.25
"""Of the bandwidth. TV transmitters on one channel may be offset by 167 kHz either way."""


class Merged(NamedTuple):
    transmitters: list[Transmitter]
    repeats: list[Transmitter]
    """The records that were dropped for a better one of the same transmitter."""


def merge(transmitters: Sequence[Transmitter]) -> Merged:
    """Merge the records of any lists. The result does not depend on their order."""
    # A TV station may have been built far from where the plan after the auction put it.
    licensed = {each.network for each in transmitters if not each.is_secondary} - {None}
    current: list[Transmitter] = []
    outdated: list[Transmitter] = []
    for each in sorted(transmitters, key=_best_first):
        is_outdated = each.is_secondary and each.service == "atsc" and each.network in licensed
        (outdated if is_outdated else current).append(each)
    kept, repeats = _without_repeats(current)
    return Merged(_on_common_masts(kept), repeats + outdated)


def on_ellipsoid_m(places: Sequence[Transmitter | Position]) -> NDArray[np.float64]:
    """Return the ECEF position of the ground under each place, a row each."""
    lat, lon = np.reshape([(each.lat_deg, each.lon_deg) for each in places], (-1, 2)).T
    return np.column_stack(pymap3d.geodetic2ecef(lat, lon, np.zeros_like(lat)))


def channels_of(transmitters: Sequence[Transmitter]) -> list[int]:
    """Number each transmitter's channel, in the order of frequency within each service."""
    numbers: dict[tuple[Service, float], int] = {}
    first: tuple[Service, float] | None = None
    for service, carrier_hz in sorted({(each.service, each.frequency_hz) for each in transmitters}):
        reach_hz = _MAX_OFFSET_SHARE * BANDWIDTH_HZ[service]
        if not first or first[0] != service or carrier_hz - first[1] >= reach_hz:
            first = service, carrier_hz
        numbers[service, carrier_hz] = numbers.get(first, len(numbers))
    return [numbers[each.service, each.frequency_hz] for each in transmitters]


def _best_first(each: Transmitter) -> tuple[object, ...]:
    """A regulator's record, then the more precise, then the stronger. Content breaks any tie."""
    merit = each.is_secondary, each.position_sigma_m, -(each.power_w or 0), -each.alt_m
    content = each.name, each.frequency_hz, each.lat_deg, each.lon_deg, each.network or ""
    return *merit, *content, each.tii or (), each.pattern_db or ()


def _without_repeats(ranked: list[Transmitter]) -> tuple[list[Transmitter], list[Transmitter]]:
    """Keep the first of those on one channel and one tower.

    Lists name a network differently, so a digest's name gives way to the regulator's throughout.
    """
    channels = channels_of(ranked)
    points = np.column_stack([on_ellipsoid_m(ranked), 2 * SAME_TOWER_M * np.array(channels)])
    tree = KDTree(points)
    has_neighbour = tree.query(points, 2, distance_upper_bound=SAME_TOWER_M)[0][:, 1] < math.inf
    is_repeat = np.zeros(len(ranked), bool)
    names: dict[tuple[int, str | None], Counter[str]] = defaultdict(Counter)
    for index in np.flatnonzero(has_neighbour):
        if is_repeat[index]:
            continue
        better = ranked[index]
        for other in tree.query_ball_point(points[index], SAME_TOWER_M):
            is_repeat[other] |= other > index
            if ranked[other].is_secondary and not better.is_secondary and better.network:
                names[channels[other], ranked[other].network][better.network] += 1
    kept, repeats = [], []
    for each, channel, repeat in zip(ranked, channels, is_repeat, strict=True):
        if repeat:
            repeats.append(each)
        elif each.is_secondary and each.network and (votes := names.get((channel, each.network))):
            kept.append(each.model_copy(update={"network": votes.most_common(1)[0][0]}))
        else:
            kept.append(each)
    return kept, repeats


def _on_common_masts(transmitters: list[Transmitter]) -> list[Transmitter]:
    """Move each listed place to the nearest better one that it matches within their errors.

    Of equally precise places, the one with more transmitters is the better. A place that has
    moved attracts no other, so that a row of masts is not drawn together.
    """
    listed = [Position(t.lat_deg, t.lon_deg, t.position_sigma_m) for t in transmitters]
    counts = Counter(listed)
    places = sorted(counts, key=lambda each: (each.position_sigma_m, -counts[each], each))
    points = on_ellipsoid_m(places)
    tree, coordinates = KDTree(points), points.tolist()
    masts: dict[Position, Position] = {}
    for index, place in enumerate(places):
        matches = [
            (distance_m, places[other])
            for other in tree.query_ball_point(coordinates[index], _same_mast_m(place))
            if masts.get(places[other]) is places[other]
            and (distance_m := math.dist(coordinates[index], coordinates[other]))
            <= _same_mast_m(place, places[other])
        ]
        masts[place] = min(matches)[1] if matches else place
    return [
        each if masts[place] == place else each.model_copy(update=masts[place]._asdict())
        for each, place in zip(transmitters, listed, strict=True)
    ]


def _same_mast_m(place: Position, better: Position | None = None) -> float:
    """Return how far a better listing of the same mast may be. With none, the most for any."""
    other_sigma_m = (better or place).position_sigma_m
    is_equal = better is not None and other_sigma_m == place.position_sigma_m
    gate_m = _SAME_MAST_SIGMAS * math.hypot(place.position_sigma_m, other_sigma_m)
    return min(gate_m, _EQUAL_LISTINGS_MAX_M if is_equal else _SAME_MAST_MAX_M)
