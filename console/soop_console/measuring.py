"""Measures two recordings of any length: where their signal is, or at intervals all along.

Only a window of each file is in memory at a time.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from soop_estimation.arrays import Floats, Mask
from soop_estimation.measuring.measure import SignalSearch
from soop_estimation.measuring.signals.bursts import bands_within, spectrogram
from soop_estimation.measuring.signals.pair import MIN_SAMPLES
from soop_formats.overlap import Overlap
from soop_protocol import InputError, Measurement, Snippet

Progress = Callable[[float], None]
"""Is told the share of the work that is done."""

MAX_INTERVALS = 1_000_000

_STEPS_A_WINDOW = 8
_FRAME_SAMPLES = 4096
_ACTIVE_RATIO = 2.0
"""A frame of noise has 128 values in a band, so its power is never twice its usual."""
_ACTIVE_WINDOWS = 3
_MAX_STEPS = 1 << 15
"""The scan keeps 0.5 kB for each. A longer span is scanned in parts."""


@dataclass(frozen=True)
class Measuring:
    """One signal's search in the overlap of two files."""

    overlap: Overlap
    search: SignalSearch
    progress: Progress

    def once(self) -> Measurement:
        """Measure the start of the overlap, or else where both files hold most power."""
        overlap, begin_s = self.overlap, self.overlap.begin_s
        if overlap.length_s <= overlap.window_s:
            return self._measure(begin_s, is_thorough=True)
        if not (found := self._measure(begin_s, is_thorough=False)).detected:
            starts_s = self._active_starts_s(begin_s, overlap.end_s, self.progress)
            attempts = (self._measure(each, is_thorough=True) for each in (*starts_s, begin_s))
            found = next((each for each in attempts if each.detected), found)
        return found

    def series(self, every_s: float) -> Iterator[Measurement]:
        """Measure each interval. The search follows the TDOA as the clocks drift apart."""
        overlap, last = self.overlap, None
        count = self._count_intervals(every_s)
        for number in range(count):
            begin_s = overlap.begin_s + number * every_s
            end_s = min(begin_s + every_s, overlap.end_s)
            if end_s - begin_s > overlap.window_s:
                begin_s = [*self._active_starts_s(begin_s, end_s, lambda _: None), begin_s][0]
            found = self._measure(begin_s, every_s, last, is_thorough=count == 1)
            if found.detected:
                last = found
            else:
                middle_s = begin_s + min(end_s - begin_s, overlap.window_s) / 2
                found = found.model_copy(update={"at_s": middle_s})
            self.progress((number + 1) / count)
            yield found

    def _count_intervals(self, every_s: float) -> int:
        """A last part of under half an interval is left out."""
        shortest_s = MIN_SAMPLES * 2 / min(s.stored.sample_rate_hz for s in self.overlap.sides)
        shortest_s = max(shortest_s, self.overlap.length_s / MAX_INTERVALS)
        if every_s < shortest_s:
            raise InputError(f"--every: give {1.01 * shortest_s:.3g} s or more for these files")
        return max(math.floor(self.overlap.length_s / every_s + 0.5), 1)

    def _measure(
        self,
        begin_s: float,
        length_s: float | None = None,
        last: Measurement | None = None,
        *,
        is_thorough: bool,
    ) -> Measurement:
        """Search around the TDOA that `last` predicts, or as far as the clocks may have drifted."""
        overlap, search = self.overlap, self.search
        delay_s, drift_s = 0.0, (begin_s - overlap.begin_s) * search.max_skew_ppm / 1e6
        if last and last.tdoa_s is not None and last.at_s is not None:
            carrier_hz = search.frequency_hz or overlap.sides[0].capture.frequency_hz
            rate = -(last.fdoa_hz or 0.0) / carrier_hz
            delay_s = last.tdoa_s - overlap.declared_offset_s + rate * (begin_s - last.at_s)
            drift_s = 0.0
        widened = search.max_delay_s + min(drift_s, overlap.window_s / 4)
        window = overlap.read(begin_s, widened, length_s, delay_s)
        search = replace(search, max_delay_s=widened)
        try:
            found = search.measure(window.first, window.second, is_thorough=is_thorough)
        except InputError as error:
            paths = " and ".join(str(each.stored.path) for each in overlap.sides)
            raise InputError(f"{paths}: {error}") from error
        return window.in_file_terms(found)

    def _active_starts_s(self, begin_s: float, end_s: float, progress: Progress) -> list[float]:
        """The starts of the windows in which both files rise most above their noise, best first."""
        overlap, window_s = self.overlap, self.overlap.window_s
        step_s = window_s / _STEPS_A_WINDOW
        count, active = math.ceil((end_s - begin_s) / step_s - 0.01), list[tuple[float, float]]()
        for first in range(0, count, _MAX_STEPS):
            times_s = begin_s + step_s * np.arange(first, min(first + _MAX_STEPS, count))
            levels = np.empty((len(times_s), 2, 2, len(self._bands(0))), np.float32)
            for number, time_s in enumerate(times_s):
                levels[number] = [
                    _levels(s.read(time_s, time_s + step_s, step_s)) for s in overlap.sides
                ]
                progress((first + number + 1) / count)
            ours, theirs = (_rise(levels[:, side][..., self._bands(side)]) for side in (0, 1))
            # The second clock may be a step early or late.
            theirs = np.maximum.reduce([np.roll(theirs, shift) for shift in (-1, 0, 1)])
            active += zip(np.minimum(ours, theirs).tolist(), times_s.tolist(), strict=True)
            active = sorted(active, reverse=True)[: 2 * _STEPS_A_WINDOW * _ACTIVE_WINDOWS]
        starts_s: list[float] = []
        for rise, time_s in active:
            start_s = max(min(time_s + (step_s - window_s) / 2, end_s - window_s), begin_s)
            if rise > _ACTIVE_RATIO and all(abs(start_s - s) > window_s / 2 for s in starts_s):
                starts_s.append(start_s)
        return starts_s[:_ACTIVE_WINDOWS]

    def _bands(self, side: int) -> Mask:
        first, own = self.overlap.sides[0], self.overlap.sides[side]
        edges_hz = self.search.widest_edges_hz(first.capture.frequency_hz)
        return bands_within(own.capture.frequency_hz, own.stored.sample_rate_hz, edges_hz)


def _levels(snippet: Snippet) -> Floats:
    """The median and the highest power of each band, in dB."""
    power = spectrogram(snippet.samples, _FRAME_SAMPLES)
    if not len(power):
        return np.full((2, power.shape[1]), np.nan)
    levels = np.array([np.median(power, axis=0), power.max(axis=0)])
    levels_db: Floats = 10 * np.log10(levels + 1e-90)
    return levels_db


def _rise(levels_db: Floats) -> Floats:
    """The most by which each step's power exceeds a band's quietest median, as a ratio."""
    floors_db = np.nan_to_num(levels_db[:, 0], nan=np.inf).min(axis=0)
    rises_db = np.nan_to_num(levels_db[:, 1], nan=-np.inf) - floors_db
    ratios: Floats = 10 ** (rises_db.max(axis=1).astype(float) / 10)
    return ratios
