"""How much each block and each band of a cross-spectrum is to be believed."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from soop_estimation.arrays import Complexes, Floats
from soop_estimation.measuring.cells import Cells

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


def coherence_weights(turned: Complexes, level: Floats, cells: Cells, score: float) -> Floats:
    """The Hannan-Thomson weight of each band, which makes the fit maximum-likelihood.

        w = g / (1 - g^2) / sqrt(Pxx Pyy),  g = Re Pxy / sqrt(Pxx Pyy)

    `level` is sqrt(Pxx Pyy), and zero in a band that is not to be used. Only the in-phase part of
    the cells goes into g, so the weights are independent of the noise that moves the estimate.
    """
    used = level > 0
    bins = len(turned) * cells.bins_per_band
    width = int(max(len(level) * _SCORE_PER_AVERAGE / score, _BINS_PER_AVERAGE / bins)) | 1
    shared, around, share = ndimage.uniform_filter1d(
        np.array([turned.real.sum(axis=0), level, used], float), width, mode="constant"
    )
    share, around = share.clip(min=1e-9), around.clip(min=1e-30)
    coherence = shared / around
    # An empty band would claim information from its own noise: under two sigmas counts as none.
    variance = cells.overlap_factor / (2 * bins * width * share)
    coherence = np.where(coherence**2 > 4 * variance, coherence, 0).clip(0, 0.9999)
    weights: Floats = used * coherence / (1 - coherence**2) / np.maximum(level, around / share)
    return weights
