"""Choice of centre frequencies: narrow beacons share a band and avoid DC; wide ones are sliced."""

import math
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from soop_protocol.schedule.channels import are_co_channel
from soop_protocol.values.site import AnyBeacon, MovingBeacon, Site
from soop_protocol.wire.limits import MAX_SLICES

_FLAT_SHARE = 0.8
"""The usable share of the sample rate. Beyond it the filter rolls off and aliases come in."""
_DC_CLEARANCE_HZ = 20e3  # between a narrow beacon and the radio's DC spike
_STEP_HZ = 1e3
_ORBIT_DOPPLER = 27e-6  # the largest fractional Doppler shift of a low orbit: 8 km/s over c

# Shares of the sample rate, for a beacon that is recorded in slices.
_SLICE_WIDTH = 0.88  # the band that is usable once the filter's droop is allowed for
_SLICE_STEP = 0.7  # at most, so that neighbours overlap enough to join their phases
_LEAST_NEW_BAND = 0.1  # a slice that would add less is not worth its dwell and its guard


class Tuning(NamedTuple):
    frequency_hz: float
    beacons: tuple[AnyBeacon, ...]


def planning_rate_hz(sample_rate_hz: float, passband_hz: float) -> float:
    """Return the rate to plan for, so that the usable band lies inside an analogue filter."""
    return min(sample_rate_hz, passband_hz / _FLAT_SHARE)


def tunings(site: Site, sample_rate_hz: float) -> list[Tuning]:
    """Group the beacons into tunings by first fit, in the site's order, and slice the wide ones."""
    # The skew is between two clocks, so each may be off by half of it.
    band = _Band(_FLAT_SHARE * sample_rate_hz / 2, site.max_skew_ppm / 2e6)
    found: list[Tuning] = []
    for beacon in site.beacons:
        for at, tuning in enumerate(found):
            beacons = (*tuning.beacons, beacon)
            is_near = abs(beacon.frequency_hz - tuning.frequency_hz) < sample_rate_hz
            if is_near and (frequency_hz := band.centre_hz(beacons)):
                found[at] = Tuning(frequency_hz, beacons)
                break
        else:
            found.append(Tuning(band.centre_hz([beacon]) or beacon.frequency_hz, (beacon,)))
    # The beacons take turns, so that each is seen early in the round and again as the agents move.
    passes = zip_longest(*(_sliced(each, sample_rate_hz) for each in found))
    return [each for one_pass in passes for each in one_pass if each]


def is_in_band(beacon: AnyBeacon, tuned_hz: float, sample_rate_hz: float) -> bool:
    """Return whether the beacon's carrier is in the radio's band, or the tuning in the beacon's."""
    return abs(beacon.frequency_hz - tuned_hz) <= max(sample_rate_hz, beacon.bandwidth_hz) / 2


def slices_to_cover(beacon: AnyBeacon, sample_rate_hz: float) -> int:
    """Return how many slices would cover a beacon's band, however many the site allows."""
    beyond_one = _width_hz(beacon) / sample_rate_hz - _SLICE_WIDTH - _LEAST_NEW_BAND
    return 1 + math.ceil(min(max(beyond_one / _SLICE_STEP, 0), MAX_SLICES - 1))


def slice_count(beacon: AnyBeacon, sample_rate_hz: float) -> int:
    """Return the number of slices in which a radio of this rate records a beacon."""
    return min(beacon.slices, slices_to_cover(beacon, sample_rate_hz))


def covered_hz(beacon: AnyBeacon, sample_rate_hz: float) -> float:
    """Return how much of a beacon's band its slices record."""
    further = slice_count(beacon, sample_rate_hz) - 1
    return min(beacon.bandwidth_hz, (_SLICE_WIDTH + further * _SLICE_STEP) * sample_rate_hz)


def _sliced(tuning: Tuning, sample_rate_hz: float) -> list[Tuning]:
    """Split a tuning into even steps of rising frequency, symmetric about its beacon's carrier."""
    # A wide beacon shares its tuning only with other wide ones on the same carrier.
    widest = max(tuning.beacons, key=lambda each: slice_count(each, sample_rate_hz))
    count = slice_count(widest, sample_rate_hz)
    if count == 1:
        return [tuning]
    span_hz = _width_hz(widest) - _SLICE_WIDTH * sample_rate_hz
    step_hz = min(span_hz / (count - 1), _SLICE_STEP * sample_rate_hz)
    # An even number of slices lies at half steps, and those should be round numbers too.
    step_hz = 2 * _floor(step_hz / 2) or step_hz
    centres_hz = (widest.frequency_hz + (n - (count - 1) / 2) * step_hz for n in range(count))
    return [
        Tuning(hz, tuple(each for each in tuning.beacons if is_in_band(each, hz, sample_rate_hz)))
        for hz in centres_hz
    ]


def _share_a_carrier(one: AnyBeacon, other: AnyBeacon) -> bool:
    return one.frequency_hz == other.frequency_hz or are_co_channel(one, other)


def _width_hz(beacon: AnyBeacon) -> float:
    """Return the width of the widest band about the carrier that has no negative frequency."""
    return min(beacon.bandwidth_hz, 2 * beacon.frequency_hz)


class _Band(NamedTuple):
    reach_hz: float
    clock_error: float

    def centre_hz(self, beacons: Sequence[AnyBeacon]) -> float | None:
        """Return the most central tuning that holds them all with no narrow one on DC, or None."""
        spans = [self._span_hz(each) for each in beacons]
        narrow = [
            (_floor(low - _DC_CLEARANCE_HZ), -_floor(-high - _DC_CLEARANCE_HZ))
            for low, high in spans
            if high - low + _DC_CLEARANCE_HZ + _STEP_HZ <= self.reach_hz
        ]
        if not narrow and all(_share_a_carrier(beacons[0], each) for each in beacons):
            return beacons[0].frequency_hz  # however wide they are, no tuning holds more
        lowest, highest = min(low for low, _ in spans), max(high for _, high in spans)
        middle = (lowest + highest) / 2
        fitting = [
            hz
            for hz in (_floor(middle), *(edge for edges in narrow for edge in edges))
            if hz > 0
            and highest - self.reach_hz <= hz <= lowest + self.reach_hz
            and not any(low < hz < high for low, high in narrow)
        ]
        return min(fitting, key=lambda hz: round(abs(hz - middle)), default=None)

    def _span_hz(self, beacon: AnyBeacon) -> tuple[float, float]:
        doppler = _ORBIT_DOPPLER if isinstance(beacon, MovingBeacon) and beacon.tle else 0.0
        half_hz = beacon.bandwidth_hz / 2 + (self.clock_error + doppler) * beacon.frequency_hz
        return beacon.frequency_hz - half_hz, beacon.frequency_hz + half_hz


def _floor(hz: float) -> float:
    return math.floor(hz / _STEP_HZ) * _STEP_HZ
