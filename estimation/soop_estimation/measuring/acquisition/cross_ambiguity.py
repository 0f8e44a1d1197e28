"""The narrowband cross-ambiguity function of a template against a longer record."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from soop_estimation.arrays import Complexes, power_of_two

# Samples transformed at once: enough to hide Python's overhead, few enough to stay in cache.
_BATCH = 1 << 15
_POINTS_A_CALL = 5000


class AmbiguityPeak(NamedTuple):
    power: float
    lag: int
    cycles_per_sample: float


class _Layout(NamedTuple):
    """Samples in a block, blocks, the FFT's size, bins in a frequency step, and steps each way."""

    block: int
    blocks: int
    size: int
    stride: int
    steps: int

    @classmethod
    def of(cls, length: int, lags: int, max_cycles: float) -> "_Layout":
        block = min(length, max(lags, power_of_two(min(0.25 / max(max_cycles, 1e-9), 2048))))
        size = fft.next_fast_len(block + max(block, min(lags, max(3 * block, 2048))))
        stride = size // (2 * block)
        return cls(block, length // block, size, stride, round(max_cycles * size / stride))


def transformed_points(length: int, lags: int, max_cycles: float) -> float:
    """The cost of `ambiguity_peaks` for a template this long, with each call's overhead."""
    block, blocks, size, _, steps = _Layout.of(length, lags, max_cycles)
    points = math.ceil(lags / min(size - block + 1, lags)) * blocks * size
    calls = math.ceil(points / max(_BATCH, blocks * size))
    return (2 * steps + 2) * (points * (1 if blocks == 1 else 2) + calls * _POINTS_A_CALL)


def ambiguity_peaks(
    template: Complexes, record: Complexes, max_cycles: float
) -> list[AmbiguityPeak]:
    """The highest |A|^2 in each patch of lag and frequency, best first, for |f| <= `max_cycles`.

        A(lag, f) = sum over n of record[n + lag] * conj(template[n]) * exp(-i 2 pi f n)

    The template is cut into blocks, each correlated by FFT. Shifting the block spectra by whole
    bins steps through f coarsely, and an FFT across the blocks fills in between the steps.
    """
    lags = len(record) - len(template) + 1
    block, blocks, size, stride, steps = _Layout.of(len(template), lags, max_cycles)
    reference = fft.fft(template[: blocks * block].reshape(blocks, block), size).conj()
    padded = 1 if blocks == 1 else fft.next_fast_len(2 * blocks)
    fine = fft.fftfreq(padded, block)

    peaks = []
    for first_lag, kept, spectra in _record_spectra(record, lags, block, blocks, size):
        for shift in range(-steps * stride, steps * stride + 1, stride):
            product = np.roll(spectra, -shift, axis=-1)
            product *= reference
            plane = fft.ifft(product, overwrite_x=True)[..., :kept]
            # The FFT across blocks knows f only modulo 1 / block: take the alias nearest this step.
            residual = (fine - shift / size + 0.5 / block) % (1 / block) - 0.5 / block
            if blocks == 1:
                residual = np.zeros(1)
            else:
                rows = np.abs(residual) <= 0.5 * stride / size + 0.5 / (padded * block)
                plane, residual = fft.fft(plane, padded, axis=1)[:, rows], residual[rows]
            magnitude = np.abs(plane)
            segment, row, lag = np.unravel_index(magnitude.argmax(), magnitude.shape)
            peaks.append(
                AmbiguityPeak(
                    float(magnitude[segment, row, lag]) ** 2,
                    int(first_lag + segment * kept + lag),
                    float(shift / size + residual[row]),
                )
            )
    return sorted(peaks, reverse=True)


def _record_spectra(
    record: Complexes, lags: int, block: int, blocks: int, size: int
) -> Iterator[tuple[int, int, Complexes]]:
    """Overlap-save batches: the first lag, the lags a segment gives, and the segments' spectra."""
    kept = min(size - block + 1, lags)
    count = -(-lags // kept)
    record = np.concatenate([record, np.zeros(kept + size, np.complex64)])
    segments = sliding_window_view(record, size)
    batch = max(_BATCH // (blocks * size), 1)
    for first in range(0, count, batch):
        starts = kept * np.arange(first, min(first + batch, count))[:, None]
        spectra = fft.fft(segments[starts + block * np.arange(blocks)], overwrite_x=True)
        yield first * kept, kept, spectra
