"""A beacon's band, and the shift that an agent's own clock error gives it.

A crystal 50 ppm off moves a 200 kHz signal at 950 MHz by a quarter of its width. Correlating the
listed band would then lose one edge of the signal, and the edges carry most of the delay.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from soop_estimation.arrays import power_of_two
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.spectrum import carrier_mask, power_spectrum
from soop_protocol.values.recording import Snippet

_STEPS = 201, 2001
_BINS = 512, 16_384
_PER_BAND = 16
"""The grid has this many steps in the narrowest band, and the spectrum as many bins, within the
limits above. With fewer bins, a narrow beacon would pass for a carrier."""


class Band(NamedTuple):
    frequency_hz: float
    bandwidth_hz: float

    @classmethod
    def between(cls, low_hz: float, high_hz: float) -> "Band":
        return cls((low_hz + high_hz) / 2, high_hz - low_hz)

    def edges_hz(self, error: float = 0.0) -> tuple[float, float]:
        centre_hz = self.frequency_hz * (1 + error)
        return centre_hz - self.bandwidth_hz / 2, centre_hz + self.bandwidth_hz / 2


def estimate_clock_error(bands: Sequence[tuple[Snippet, Band]], max_skew_ppm: float) -> float:
    """The fractional shift of all carriers that brings most power into the bands: a grid search."""
    widths = [band.bandwidth_hz / band.frequency_hz for _, band in bands]
    steps = np.clip(_PER_BAND * 2e-6 * max_skew_ppm / min(widths, default=1), *_STEPS)
    grid = np.linspace(-1, 1, int(steps) | 1)
    errors, merit = 1e-6 * max_skew_ppm * grid, -PARAMETERS.band_shift_penalty * np.abs(grid)
    for snippet, band in bands:
        bins = np.clip(2 * _PER_BAND * snippet.sample_rate_hz / band.bandwidth_hz, *_BINS)
        power = fft.fftshift(power_spectrum(snippet.samples, power_of_two(bins), segments=32))
        power[carrier_mask(power)] = np.median(power)
        if band.bandwidth_hz >= snippet.sample_rate_hz or not power.any():
            continue
        bin_edges = (np.arange(len(power) + 1) - 0.5) / len(power) - 0.5
        edges_hz = snippet.frequency_hz + snippet.sample_rate_hz * bin_edges
        below = np.concatenate([[0], np.cumsum(power)])
        shifts_hz = band.frequency_hz * errors
        low, high = (np.interp(edge + shifts_hz, edges_hz, below) for edge in band.edges_hz())
        # A strong neighbour must not outvote the rest, so no beacon counts for over 3 dB.
        within = (high - low) + 1e-9 * below[-1]
        merit += np.log(within / within.max()).clip(min=-0.7)
    return float(errors[merit.argmax()])
