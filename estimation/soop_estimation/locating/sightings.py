"""Which beacons each dwell of a round should hold."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

from soop_estimation.measuring.centring import Band, frequency_error
from soop_estimation.measuring.measure import MIN_SAMPLES
from soop_estimation.measuring.pair import Pair
from soop_protocol.constants import NS_PER_S
from soop_protocol.errors import InputError
from soop_protocol.recording import Recording, Snippet
from soop_protocol.site import Beacon, Site


@dataclass(frozen=True, eq=False)
class Sighting:
    """One beacon in one dwell."""

    beacon: Beacon
    pair: Pair


def lead_ns(first: Recording, second: Recording) -> int:
    """The part of every TDOA that is known beforehand, and kept out of the floats."""
    return second.declared_offset_ns - first.declared_offset_ns


def sightings(site: Site, first: Recording, second: Recording) -> list[Sighting]:
    """Every dwell that both agents spent on a beacon, in the first agent's order.

    Times count from the first agent's first sample, and the second's clock has its lead removed.
    """
    seconds = second.snippets
    if later_s := (second.start_ns - first.start_ns - lead_ns(first, second)) / NS_PER_S:
        seconds = tuple(replace(each, start_s=each.start_s + later_s) for each in seconds)
    shared = [
        (beacon, ours, theirs)
        for ours in first.snippets
        for beacon in site.beacons
        if holds(ours, beacon) and (theirs := _same_dwell(ours, seconds, beacon, site.max_delay_s))
    ]
    if not shared:
        tunings = sorted({each.frequency_hz for each in (*first.snippets, *second.snippets)})
        raise InputError(
            "no beacon of the site is in both recordings at one time; they are tuned to "
            f"{', '.join(f'{hz / 1e6:.6g}' for hz in tunings[:16]) or 'no'} MHz"
        )
    error = _frequency_error(shared, site.max_skew_ppm)
    return [
        Sighting(beacon, Pair.within(ours, theirs, *band_of(beacon).edges_hz(error)))
        for beacon, ours, theirs in shared
    ]


def _frequency_error(shared: list[tuple[Beacon, Snippet, Snippet]], max_skew_ppm: float) -> float:
    """The first agent's. One that sent only tiles has already found it, and centred them on it."""
    tiled = [
        _tiled_centre_hz(ours, beacon) / beacon.frequency_hz - 1
        for beacon, ours, _ in shared
        if ours.tilings and beacon.bandwidth_hz < 0.9 * ours.sample_rate_hz
    ]
    if tiled:
        return statistics.median(tiled)
    whole = [(ours, band_of(beacon)) for beacon, ours, _ in shared if ours.tilings is None]
    return frequency_error(whole, max_skew_ppm)


def _tiled_centre_hz(snippet: Snippet, beacon: Beacon) -> float:
    centres_hz = [
        snippet.frequency_hz
        + (each.first_bin + each.sent.size * each.tile_samples / 2) / snippet.duration_s
        for each in snippet.tilings or ()
    ]
    return min(centres_hz, key=lambda hz: abs(hz - beacon.frequency_hz))


def _same_dwell(
    ours: Snippet, seconds: Sequence[Snippet], beacon: Beacon, max_delay_s: float
) -> Snippet | None:
    """The second agent's snippet of this beacon that was recorded at the same time as ours."""

    def apart_s(theirs: Snippet) -> float:
        return abs(theirs.start_s + theirs.duration_s / 2 - ours.start_s - ours.duration_s / 2)

    # A wider radio also hears the beacon in a neighbour's dwell, which the narrower one missed.
    alike = [each for each in seconds if each.frequency_hz == ours.frequency_hz]
    holding = [each for each in alike or seconds if holds(each, beacon)]
    nearest = min(holding, key=apart_s, default=None)
    if nearest and apart_s(nearest) < max_delay_s + (ours.duration_s + nearest.duration_s) / 2:
        return nearest
    return None


def band_of(beacon: Beacon) -> Band:
    return Band(beacon.frequency_hz, beacon.bandwidth_hz)


def holds(snippet: Snippet, beacon: Beacon) -> bool:
    """Whether the beacon's carrier is in the snippet's band, or its middle in the beacon's."""
    apart_hz = abs(beacon.frequency_hz - snippet.frequency_hz)
    reach_hz = max(snippet.sample_rate_hz, beacon.bandwidth_hz) / 2
    return apart_hz < reach_hz and len(snippet.samples) >= MIN_SAMPLES
