"""The short-time cross-spectrum of a pair of snippets, as a small matrix of time by frequency.

Both snippets are cut into tapered blocks, aligned by a delay model, so that the stretch is removed
block by block. Every later step works on this matrix, and not on the samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from soop_estimation.arrays import Complexes, Floats, Integers, Mask, phasor
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.delay_model import DelayModel
from soop_estimation.measuring.signals.pair import SnippetPair

_MAX_BANDS = 128
_BATCH_SAMPLES = 1 << 15


@dataclass(frozen=True)
class CrossSpectrum:
    """Y conj(X), |X|^2 and |Y|^2 by block and band, with the delay model's phase removed.

    If the model's error is d(t), `cross` has the phase -2 pi (centre + offset) d(t).
    """

    cross: Complexes
    first_power: Floats
    second_power: Floats
    times_s: Floats
    offsets_hz: Floats
    delay: DelayModel
    block_size: int
    bins_per_band: int

    def during(self, blocks: slice) -> "CrossSpectrum":
        return replace(
            self,
            cross=self.cross[blocks],
            first_power=self.first_power[blocks],
            second_power=self.second_power[blocks],
            times_s=self.times_s[blocks],
        )

    def within(self, bands: slice) -> "CrossSpectrum":
        return replace(
            self,
            cross=self.cross[:, bands],
            first_power=self.first_power[:, bands],
            second_power=self.second_power[:, bands],
            offsets_hz=self.offsets_hz[bands],
        )

    def scaled(self, gain: Floats | Mask) -> "CrossSpectrum":
        return replace(
            self,
            cross=self.cross * gain,
            first_power=self.first_power * gain,
            second_power=self.second_power * gain,
        )

    @property
    def spacing_hz(self) -> float:
        return float(self.offsets_hz[1] - self.offsets_hz[0])

    @property
    def hop(self) -> int:
        return _hop(self.block_size)

    @property
    def overlap_factor(self) -> float:
        """The variance of a sum of elements over the sum of their variances, as blocks overlap."""
        return _overlap_factor(self.block_size, self.bins_per_band)


def cross_spectrum(
    pair: SnippetPair, delay: DelayModel, block_size: int, max_bands: int = _MAX_BANDS
) -> CrossSpectrum | None:
    """The cross-spectrum aligned by a delay model, or None if the snippets then barely overlap."""
    first, second = pair.first, pair.second
    middle = (block_size - 1) / 2
    starts = np.arange(0, len(first.samples) - block_size + 1, _hop(block_size))
    times_s = first.start_s + (starts + middle) / first.sample_rate_hz
    exact = pair.second_index(delay, times_s) - middle
    inside = (exact >= 0) & (exact <= len(second.samples) - block_size)
    if np.count_nonzero(inside) < PARAMETERS.min_blocks:
        return None
    starts, times_s, exact = starts[inside], times_s[inside], exact[inside]
    nearest = np.rint(exact).astype(int)

    bins = min(max(round(pair.bandwidth_hz / first.sample_rate_hz * block_size), 4), block_size)
    per_band = -(-bins // max_bands)
    bands = min(-(-bins // per_band), block_size // per_band)
    # Each taper also moves the band's lower edge to bin zero, so the band is one slice.
    edge = (bands * per_band - 1) / 2 / block_size
    centres = pair.band_centres(delay)
    ramp = np.arange(block_size) - middle
    tapers = [phasor((edge - at) * ramp) * _taper(block_size) for at in centres]
    cross, first_power, second_power = _band_sums(pair, (starts, nearest), tapers, bands, per_band)

    offsets = (per_band * np.arange(bands) + (per_band - 1) / 2) / block_size - edge
    fraction = exact - nearest
    elapsed_s = times_s - times_s[0]
    mixer_hz = second.frequency_hz - first.frequency_hz + second.frequency_hz * delay.rate
    carrier = (mixer_hz * elapsed_s + (centres[1] - centres[0]) * fraction) % 1
    cycles = np.outer(fraction.astype(np.float32), (centres[0] + offsets).astype(np.float32))
    cross *= phasor(cycles + carrier.astype(np.float32)[:, None])
    offsets_hz = offsets * first.sample_rate_hz
    return CrossSpectrum(
        cross, first_power, second_power, times_s, offsets_hz, delay, block_size, per_band
    )


def _band_sums(
    pair: SnippetPair,
    starts: tuple[Integers, Integers],
    tapers: Sequence[Complexes],
    bands: int,
    per_band: int,
) -> tuple[Complexes, Floats, Floats]:
    """FFT the blocks in batches that fit the cache, and sum their products over each band."""
    block_size, count = len(tapers[0]), len(starts[0])
    cross = np.empty((count, bands), np.complex64)
    powers = np.empty((2, count, bands), np.float32)
    views = [sliding_window_view(each.samples, block_size) for each in (pair.first, pair.second)]
    batch = max(_BATCH_SAMPLES // block_size, 4)
    for begin in range(0, count, batch):
        rows = slice(begin, begin + batch)
        spectra = []
        for view, start, taper, power in zip(views, starts, tapers, powers, strict=True):
            blocks = view[start[rows]]
            blocks *= taper
            spectrum = fft.fft(blocks, overwrite_x=True)[:, : bands * per_band]
            squares = np.square(spectrum.view(np.float32))
            _sum_runs(squares, 2 * per_band, power[rows])
            spectra.append(spectrum)
        product = spectra[0].conj()
        product *= spectra[1]
        _sum_runs(product, per_band, cross[rows])
    return cross, powers[0], powers[1]


def _sum_runs(values: NDArray[Any], length: int, out: NDArray[Any]) -> None:
    """Sum each run of this length. A sum along so short an axis is several times slower."""
    if length == 1:
        out[:] = values
    elif length == 2:
        np.add(values[:, ::2], values[:, 1::2], out=out)
    else:
        np.dot(values.reshape(-1, length), np.ones(length, values.dtype), out=out.reshape(-1))


def _hop(block_size: int) -> int:
    return 3 * block_size // 4


@lru_cache
def _taper(block_size: int) -> Floats:
    """A flat window with sine edges, whose squares sum to one where blocks overlap."""
    edge = block_size - _hop(block_size)
    rise = np.sin(np.pi / 2 * (np.arange(edge) + 0.5) / edge)
    return np.concatenate([rise, np.ones(block_size - 2 * edge), rise[::-1]]).astype(np.float32)


@lru_cache
def _overlap_factor(block_size: int, per_band: int) -> float:
    """The overlap factor for white noise, in which bins d apart covary by |FFT(taper^2)[d]|^2."""
    coupling = np.abs(fft.fft(_taper(block_size).astype(float) ** 2)) ** 2
    apart = np.arange(1 - per_band, per_band)
    within = np.sum((per_band - np.abs(apart)) * coupling[apart]) / (per_band * block_size)
    return float(_hop(block_size) / within)
