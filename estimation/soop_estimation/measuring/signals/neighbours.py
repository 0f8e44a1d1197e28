"""Beacons whose bands overlap without being on one frequency, as FM stations 100 kHz apart do."""

from collections.abc import Iterable

from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.band import Band


def overlap(one: Band, other: Band) -> bool:
    return 2 * abs(one.frequency_hz - other.frequency_hz) < one.bandwidth_hz + other.bandwidth_hz


def free_part(band: Band, neighbours: Iterable[Band]) -> Band | None:
    """A band less the edges that its neighbours cover. None if too little is left."""
    low_hz, high_hz = whole_hz = band.edges_hz()
    for their_low_hz, their_high_hz in (each.edges_hz() for each in neighbours):
        if their_low_hz <= whole_hz[0]:
            low_hz = max(low_hz, their_high_hz)
        elif their_high_hz >= whole_hz[1]:
            high_hz = min(high_hz, their_low_hz)
    is_enough = high_hz - low_hz >= PARAMETERS.min_free_share * band.bandwidth_hz
    return Band.between(low_hz, high_hz) if is_enough else None
