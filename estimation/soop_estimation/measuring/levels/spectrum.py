"""A snippet's power spectral density, referred to the antenna, and its level at the converter."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from soop_estimation.arrays import Floats
from soop_protocol.values.recording import Snippet

FLAT_BAND = 0.4
"""Further from the tuning than this share of the rate, a radio's own filter lowers the noise."""
CLIPPED_SHARE = 1e-3
"""With more of its values clipped, a snippet's distortion can hide a signal 40 dB down."""

_FULL_SCALE = 0.99  # a larger I or Q counts as clipped
_MOST_CLIPPED = 0.95
"""Beyond this share, the count of clipped values no longer tells how strong the signal is."""
_BIN_HZ = 2e3
_LEAST_BINS = 1024
_DC_BINS = 2
"""The bins on either side of the tuning that a drifting DC spike may fill."""
_FLOOR_BINS = 32
"""64 kHz at 2.048 MS/s, which fits between two DAB blocks."""


def clipped_share(snippet: Snippet) -> float:
    """Return the share of the I and Q values that are at full scale."""
    return float(np.mean(np.abs(snippet.samples.view(np.float32)) > _FULL_SCALE))


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One tuning's spectrum. A density is in full scale squared a hertz, at a gain of 0 dB."""

    tuned_hz: float
    rate_hz: float
    gain_db: float
    density: Floats
    """In order of frequency, without the DC spike."""
    quantisation: float
    """The part of the density that the converter adds."""
    duration_s: float
    sigma: float
    """The RMS of I and of Q before any clipping, as a share of full scale."""
    clipped_share: float

    @classmethod
    def of(cls, snippet: Snippet, gain_db: float = 0.0, bits: int = 8) -> Self:
        """Estimate the density by Welch's method, with Blackman windows that overlap by half.

        A tone of which a share s clips has the amplitude 1 / cos(pi s / 2), and any other signal
        has more power. So a clipped snippet is scaled up to that lower bound.
        """
        samples, rate_hz = snippet.samples, snippet.sample_rate_hz
        size = min(max(_LEAST_BINS, 2 ** round(math.log2(rate_hz / _BIN_HZ))), len(samples))
        window = np.blackman(size).astype(np.float32)
        blocks = sliding_window_view(samples - samples.mean(), size)[:: size // 2] * window
        power = fft.fftshift(np.mean(np.abs(fft.fft(blocks)) ** 2, axis=0, dtype=np.float64))
        spike = np.abs(np.arange(size) - size // 2) <= _DC_BINS
        power[spike] = np.interp(np.flatnonzero(spike), np.flatnonzero(~spike), power[~spike])

        share = clipped_share(snippet)
        sigma = seen = max(math.sqrt(float(np.mean(np.abs(samples) ** 2)) / 2), 2.0**-bits)
        if share > CLIPPED_SHARE and seen > 0.5:
            sigma = max(seen, math.sqrt(0.5) / math.cos(math.pi / 2 * min(share, _MOST_CLIPPED)))
        scale = 10 ** (-gain_db / 10) / rate_hz
        quantisation = scale * 4.0 ** (1 - bits) / 6
        density = power * scale * (sigma / seen) ** 2 / float(window @ window)
        return cls(
            snippet.frequency_hz,
            rate_hz,
            gain_db,
            density + 1e-6 * quantisation,  # A radio that sends a constant still has a spectrum.
            quantisation,
            snippet.duration_s,
            sigma,
            share,
        )

    @property
    def is_clipped(self) -> bool:
        return self.clipped_share > CLIPPED_SHARE

    @property
    def bin_hz(self) -> float:
        return self.rate_hz / len(self.density)

    @property
    def frequencies_hz(self) -> Floats:
        bins = np.arange(len(self.density), dtype=np.float64) - len(self.density) // 2
        return self.tuned_hz + self.bin_hz * bins

    def covers(self, frequencies_hz: Floats) -> NDArray[np.bool_]:
        """Return which frequencies lie in the flat part of the radio's band."""
        offsets_hz: Floats = np.abs(frequencies_hz - self.tuned_hz)
        return offsets_hz <= FLAT_BAND * self.rate_hz

    @property
    def usable(self) -> NDArray[np.bool_]:
        return self.covers(self.frequencies_hz)

    def scatter(self, bins: int) -> float:
        """Return the relative sigma of noise's mean over so many bins: 1 / sqrt(B T)."""
        return 1 / math.sqrt(bins * self.bin_hz * self.duration_s)

    def floor(self, among: NDArray[np.bool_] | None = None) -> float:
        """Return the density in the quietest usable bins, or infinity if there are too few.

        The lowest of many means is biased low. So all within four sigmas of it are averaged.
        """
        density = self.density[self.usable if among is None else self.usable & among]
        if len(density) < _FLOOR_BINS:
            return math.inf
        means = sliding_window_view(density, _FLOOR_BINS).mean(axis=1)
        return float(means[means <= means.min() * (1 + 4 * self.scatter(_FLOOR_BINS))].mean())


def smoothed(values: Floats, bins: int) -> Floats:
    """Return the moving mean over an odd number of bins, of about this many."""
    half = bins // 2
    means: Floats = sliding_window_view(np.pad(values, half, "edge"), 2 * half + 1).mean(axis=1)
    return means
