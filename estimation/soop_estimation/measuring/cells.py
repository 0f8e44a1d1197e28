"""The cross-spectrum of a pair along a line, as a small matrix of time by frequency.

Both snippets are cut into tapered blocks that follow the line, so that stretch is removed block
by block. After this step nothing touches the samples again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from soop_estimation.arrays import Complexes, Floats, Integers, phasor
from soop_estimation.measuring.pair import Line, Pair

MIN_BLOCKS = 6
_MAX_BANDS = 128
_BATCH_SAMPLES = 1 << 15


@dataclass(frozen=True)
class Cells:
    """Y conj(X), |X|^2 and |Y|^2 by block and band, with the line's own phase taken out.

    If the true delay is the line's plus d(t), `cross` has the phase -2 pi (centre + offset) d(t).
    """

    cross: Complexes
    first_power: Floats
    second_power: Floats
    times_s: Floats
    offsets_hz: Floats
    line: Line
    block: int
    bins_per_band: int

    def during(self, blocks: slice) -> "Cells":
        return replace(
            self,
            cross=self.cross[blocks],
            first_power=self.first_power[blocks],
            second_power=self.second_power[blocks],
            times_s=self.times_s[blocks],
        )

    @property
    def hop(self) -> int:
        return _hop(self.block)

    @property
    def overlap_factor(self) -> float:
        """The variance of a sum of cells over the sum of their variances."""
        return _overlap_factor(self.block, self.bins_per_band)


def cross_cells(pair: Pair, line: Line, block: int) -> Cells | None:
    """The cells along a line, or None if the snippets barely overlap on it."""
    first, second = pair.first, pair.second
    middle = (block - 1) / 2
    starts = np.arange(0, len(first.samples) - block + 1, _hop(block))
    times_s = first.start_s + (starts + middle) / first.sample_rate_hz
    exact = pair.second_index(line, times_s) - middle
    inside = (exact >= 0) & (exact <= len(second.samples) - block)
    if np.count_nonzero(inside) < MIN_BLOCKS:
        return None
    starts, times_s, exact = starts[inside], times_s[inside], exact[inside]
    nearest = np.rint(exact).astype(int)

    bins = min(max(round(pair.bandwidth_hz / first.sample_rate_hz * block), 4), block)
    per_band = -(-bins // _MAX_BANDS)
    bands = min(-(-bins // per_band), block // per_band)
    # Each taper also moves the band's lower edge to bin zero, so the band is one slice.
    edge = (bands * per_band - 1) / 2 / block
    centres = pair.centres(line)
    tapers = [phasor((edge - at) * (np.arange(block) - middle)) * _taper(block) for at in centres]
    cross, first_power, second_power = _band_sums(pair, (starts, nearest), tapers, bands, per_band)

    offsets = (per_band * np.arange(bands) + (per_band - 1) / 2) / block - edge
    early = exact - nearest
    elapsed_s = times_s - times_s[0]
    mixer_hz = second.frequency_hz - first.frequency_hz + second.frequency_hz * line.rate
    carrier = (mixer_hz * elapsed_s + (centres[1] - centres[0]) * early) % 1
    cycles = np.outer(early.astype(np.float32), (centres[0] + offsets).astype(np.float32))
    cross *= phasor(cycles + carrier.astype(np.float32)[:, None])
    offsets_hz = offsets * first.sample_rate_hz
    return Cells(cross, first_power, second_power, times_s, offsets_hz, line, block, per_band)


def _band_sums(
    pair: Pair,
    starts: tuple[Integers, Integers],
    tapers: Sequence[Complexes],
    bands: int,
    per_band: int,
) -> tuple[Complexes, Floats, Floats]:
    """Transform the blocks a cacheful at a time, and sum their products over each band's bins."""
    block, count = len(tapers[0]), len(starts[0])
    cross = np.empty((count, bands), np.complex64)
    powers = np.empty((2, count, bands), np.float32)
    views = [sliding_window_view(snippet.samples, block) for snippet in (pair.first, pair.second)]
    # A product with ones is several times faster than a sum along a short axis.
    ones, complex_ones = np.ones(2 * per_band, np.float32), np.ones(per_band, np.complex64)
    batch = max(_BATCH_SAMPLES // block, 4)
    for begin in range(0, count, batch):
        rows = slice(begin, begin + batch)
        spectra = []
        for view, start, taper, power in zip(views, starts, tapers, powers, strict=True):
            blocks = view[start[rows]]
            blocks *= taper
            spectrum = fft.fft(blocks, overwrite_x=True)[:, : bands * per_band]
            squares = np.square(spectrum.view(np.float32))
            np.dot(squares.reshape(-1, 2 * per_band), ones, out=power[rows].reshape(-1))
            spectra.append(spectrum)
        product = spectra[0].conj()
        product *= spectra[1]
        np.dot(product.reshape(-1, per_band), complex_ones, out=cross[rows].reshape(-1))
    return cross, powers[0], powers[1]


def _hop(block: int) -> int:
    return 3 * block // 4


@lru_cache
def _taper(block: int) -> Floats:
    """Flat, with sine edges whose squares sum to one where blocks overlap: no sample is wasted."""
    edge = block - _hop(block)
    rise = np.sin(np.pi / 2 * (np.arange(edge) + 0.5) / edge)
    return np.concatenate([rise, np.ones(block - 2 * edge), rise[::-1]]).astype(np.float32)


@lru_cache
def _overlap_factor(block: int, per_band: int) -> float:
    """For white noise, two bins d apart covary by |FFT(taper^2)[d]|^2."""
    coupling = np.abs(fft.fft(_taper(block).astype(float) ** 2)) ** 2
    apart = np.arange(1 - per_band, per_band)
    within = np.sum((per_band - np.abs(apart)) * coupling[apart]) / (per_band * block)
    return float(_hop(block) / within)
