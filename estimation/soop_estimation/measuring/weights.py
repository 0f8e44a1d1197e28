"""How much each block and each band of a cross-spectrum is to be believed."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from soop_estimation.arrays import Complexes, Floats
from soop_estimation.measuring.cells import MIN_BLOCKS, Cells

# Coherence is averaged over enough bands to hold this much detection score, and this many bins.
_SCORE_PER_AVERAGE = 80
_BINS_PER_AVERAGE = 64


def quieten_bursts(cells: Cells) -> Cells:
    """Turn down blocks that are far louder at one agent than the other agent can account for.

    A bursty beacon is loud at both at once, and keeps its weight.
    """
    loudness = np.stack([cells.first_power.sum(axis=1), cells.second_power.sum(axis=1)])
    loudness /= np.maximum(np.median(loudness, axis=1, keepdims=True), np.finfo(np.float32).tiny)
    excess = loudness.max(axis=0) / np.maximum(loudness.min(axis=0), 1)
    if excess.max() < 2:
        return cells
    gain = np.where(excess < 2, 1, 1 / np.maximum(excess, 1))[:, None].astype(np.float32)
    return replace(
        cells,
        cross=cells.cross * gain,
        first_power=cells.first_power * gain,
        second_power=cells.second_power * gain,
    )


def coherent_part(turned: Cells, weights: Floats) -> slice | None:
    """The blocks before or after a moment at which the match all but ends, if there is one."""
    sums = turned.cross @ weights.astype(np.complex64)
    count = len(sums)
    before = np.arange(2, count - 1)
    if not len(before):
        return None
    running = np.cumsum(sums.real, dtype=float)
    early, late = (
        running[before - 1] / before,
        (running[-1] - running[before - 1]) / (count - before),
    )
    noise = np.std(np.diff(sums.imag)) / np.sqrt(2) * np.sqrt(1 / before + 1 / (count - before))
    best = np.argmax(np.abs(early - late) / (noise + 1e-30))
    low, high = sorted([early[best], late[best]])
    part = slice(0, int(before[best])) if early[best] == high else slice(int(before[best]), count)
    clear = low < 0.2 * high and high - low > 6 * noise[best]
    return part if clear and part.stop - part.start >= MIN_BLOCKS else None


def coherence_weights(turned: Complexes, level: Floats, cells: Cells, score: float) -> Floats:
    """The Hannan-Thomson weight of each band, which makes the fit maximum-likelihood.

        w = g / (1 - g^2) / sqrt(Pxx Pyy),  g = Re Pxy / sqrt(Pxx Pyy)

    `level` is sqrt(Pxx Pyy), and zero in a band that is not to be used. Only the in-phase part of
    the cells goes into g, so the weights are independent of the noise that moves the estimate.
    """
    used = level > 0
    bins = len(turned) * cells.bins_per_band
    width = int(max(len(level) * _SCORE_PER_AVERAGE / score, _BINS_PER_AVERAGE / bins)) | 1
    # A band that a thin link sent only part of the time is judged by that part.
    duty = (np.count_nonzero(cells.first_power, axis=0) / len(turned)).clip(min=1e-9)
    level = level / duty
    shared, around, share = ndimage.uniform_filter1d(
        np.array([turned.real.sum(axis=0) / duty, level, used], float), width, mode="constant"
    )
    share, around = share.clip(min=1e-9), around.clip(min=1e-30)
    coherence = shared / around
    # An empty band would claim information from its own noise: under two sigmas counts as none.
    variance = cells.overlap_factor / (2 * bins * width * share)
    coherence = np.where(coherence**2 > 4 * variance, coherence, 0).clip(0, 0.9999)
    weights: Floats = used * coherence / (1 - coherence**2) / np.maximum(level, around / share)
    return weights
