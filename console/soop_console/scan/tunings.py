"""Where a scan tunes: on each of a site's frequencies, and on empty ones beside them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice, takewhile
from typing import cast

import numpy as np

from soop_estimation.measuring.levels.band_power import Band
from soop_estimation.measuring.levels.noise import SAME_NOISE_RATIO
from soop_protocol import Beacon
from soop_protocol.schedule.channels import channels
from soop_protocol.schedule.dwell_plan import DAB_DWELL_S
from soop_protocol.values import dab

_NARROW = 0.4
"""A band up to this share of the rate fits in one tuning, with the valleys on either side."""
_PACKED, _SLACK = 0.7, 0.05
"""Narrow bands fill this share of a tuning, which leaves room to move DC off their carriers."""
_EDGE_OFFSET = 0.31
"""A wide band's edge lies this share of the rate from the tuning. At 2.048 MS/s that shows 184 kHz
of the gap, and keeps the next TV channel out of the converter."""
_WIDE_S, _NARROW_S, _LEAST_SAMPLES = 0.032, 0.064, 65_536
_QUIET_TUNINGS = 3
_QUIET_SPACING_HZ = 8e6
"""A TV channel, so that one unlisted transmitter cannot fill two of the quiet tunings."""
_FM_BAND_HZ, _WIDEST_FM_HZ = (64e6, 108.1e6), 300e3


@dataclass(frozen=True)
class Tuning:
    frequency_hz: float
    duration_s: float
    ids_on_hz: float | None = None
    """The carrier of the DAB block whose ids it reads."""


@dataclass(frozen=True)
class Channel:
    """The beacons on one frequency."""

    beacons: tuple[Beacon, ...]

    @property
    def band(self) -> Band:
        lower_hz = min(each.frequency_hz - each.bandwidth_hz / 2 for each in self.beacons)
        upper_hz = max(each.frequency_hz + each.bandwidth_hz / 2 for each in self.beacons)
        return Band((lower_hz + upper_hz) / 2, upper_hz - lower_hz)

    @property
    def is_fm(self) -> bool:
        """Whether it is listed as FM, or is of no stated kind where broadcast FM would be."""
        kinds, (centre_hz, width_hz) = {each.kind for each in self.beacons}, self.band
        fits = _FM_BAND_HZ[0] <= centre_hz <= _FM_BAND_HZ[1] and width_hz <= _WIDEST_FM_HZ
        return "fm" in kinds or (kinds == {"unknown"} and fits)

    @property
    def dab_carrier_hz(self) -> float | None:
        return next((each.frequency_hz for each in self.beacons if each.kind == "dab"), None)

    def is_narrow(self, rate_hz: float) -> bool:
        """Whether one tuning serves it. DAB never is narrow, as its ids need their own dwell."""
        return self.band.width_hz <= _NARROW * rate_hz and not self.dab_carrier_hz


@dataclass(frozen=True)
class Schedule:
    quiet: tuple[Tuning, ...]
    """Tunings clear of every listed beacon, which show the receiver's own noise."""
    channels: dict[Channel, tuple[Tuning, ...]]
    """In order of frequency."""
    out_of_range: tuple[Channel, ...]

    @property
    def tunings(self) -> list[Tuning]:
        own = (tuning for each in self.channels.values() for tuning in each)
        return list(dict.fromkeys([*self.quiet, *own]))


def schedule(beacons: Sequence[Beacon], rate_hz: float, range_hz: tuple[float, float]) -> Schedule:
    """Choose the tunings. Narrow bands share one, and a wide band gets its edges and its middle."""
    found = [Channel(cast(tuple[Beacon, ...], each)) for each in channels(beacons)]
    found.sort(key=lambda each: each.band)
    tunings = _narrow_tunings([each for each in found if each.is_narrow(rate_hz)], rate_hz)
    tunings |= {each: _wide_tunings(each, rate_hz) for each in found if each not in tunings}

    def is_reachable(tuning: Tuning) -> bool:
        return max(range_hz[0], 1.0) <= tuning.frequency_hz <= range_hz[1]

    reached = {each: tunings[each] for each in found if all(map(is_reachable, tunings[each]))}
    quiet = _quiet_tunings([each.band for each in reached], rate_hz)
    missed = tuple(each for each in found if each not in reached)
    return Schedule(tuple(filter(is_reachable, quiet)), reached, missed)


def _narrow_tunings(narrow: Sequence[Channel], rate_hz: float) -> dict[Channel, tuple[Tuning, ...]]:
    groups: list[list[Channel]] = []
    for channel in narrow:
        if groups and np.ptp(_reach_hz([*groups[-1], channel])) <= _PACKED * rate_hz:
            groups[-1].append(channel)
        else:
            groups.append([channel])
    tunings: dict[Channel, tuple[Tuning, ...]] = {}
    for group in groups:
        choices_hz = np.mean(_reach_hz(group)) + _SLACK * rate_hz * np.linspace(1, -1, 21)
        apart_hz = np.abs(choices_hz[:, None] - [each.band.centre_hz for each in group])
        tuned_hz = float(choices_hz[apart_hz.min(axis=1).argmax()])
        tunings |= dict.fromkeys(group, (_tuning(tuned_hz, _NARROW_S, rate_hz),))
    return tunings


def _reach_hz(group: Sequence[Channel]) -> tuple[float, float]:
    """Return the span of some narrow bands, with a quarter of a band beyond each edge."""
    ends_hz = [c.band.centre_hz + side * c.band.width_hz for c in group for side in (-0.75, 0.75)]
    return min(ends_hz), max(ends_hz)


def _wide_tunings(channel: Channel, rate_hz: float) -> tuple[Tuning, ...]:
    (lower_hz, upper_hz), inset_hz = channel.band.edges_hz, _EDGE_OFFSET * rate_hz
    middle = _tuning(channel.band.centre_hz, _WIDE_S, rate_hz)
    if (carrier_hz := channel.dab_carrier_hz) and rate_hz > dab.BANDWIDTH_HZ:
        middle = Tuning(round(carrier_hz), DAB_DWELL_S, carrier_hz)
    lower, upper = (
        _tuning(each, _WIDE_S, rate_hz) for each in (lower_hz + inset_hz, upper_hz - inset_hz)
    )
    return lower, middle, upper


def _tuning(frequency_hz: float, duration_s: float, rate_hz: float) -> Tuning:
    return Tuning(round(frequency_hz), max(duration_s, _LEAST_SAMPLES / rate_hz))


def _quiet_tunings(bands: Sequence[Band], rate_hz: float) -> Iterator[Tuning]:
    """Yield a few tunings, clear of all the bands, for each stretch that has one noise."""
    left_hz = [each.centre_hz for each in bands]
    while left_hz:
        stretch_hz = [each for each in left_hz if each <= SAME_NOISE_RATIO * left_hz[0]]
        left_hz = left_hz[len(stretch_hz) :]
        clear_hz = _clear_of(bands, math.sqrt(stretch_hz[0] * stretch_hz[-1]), rate_hz)
        for frequency_hz in islice(clear_hz, _QUIET_TUNINGS):
            yield _tuning(frequency_hz, _WIDE_S, rate_hz)


def _clear_of(bands: Sequence[Band], middle_hz: float, rate_hz: float) -> Iterator[float]:
    """Yield spaced frequencies, nearest first, whose tuning takes in none of the bands."""
    step_hz = max(rate_hz / 2, middle_hz / 1000)
    offsets_hz = takewhile(lambda hz: hz < (SAME_NOISE_RATIO - 1) * middle_hz, count(0.0, step_hz))
    taken_hz: list[float] = []
    for hz in (middle_hz + side * offset_hz for offset_hz in offsets_hz for side in (1, -1)):
        is_clear = all(abs(hz - each.centre_hz) > each.width_hz / 2 + rate_hz for each in bands)
        if is_clear and all(abs(hz - each) >= _QUIET_SPACING_HZ for each in taken_hz):
            taken_hz.append(hz)
            yield hz
