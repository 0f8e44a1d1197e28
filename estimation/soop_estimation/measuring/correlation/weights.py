"""Weights for the blocks and bands of a cross-spectrum."""

import math

import numpy as np
from scipy import ndimage

from soop_estimation.arrays import Complexes, Floats
from soop_estimation.measuring.correlation.cross_spectrum import CrossSpectrum
from soop_estimation.measuring.parameters import PARAMETERS


def suppress_bursts(spectrum: CrossSpectrum) -> CrossSpectrum:
    """Down-weight blocks with pulsed interference, which raises the power at one agent only.

    A bursty beacon is strong at both at once, and keeps its weight.
    """
    power = np.stack([spectrum.first_power.sum(axis=1), spectrum.second_power.sum(axis=1)])
    least = np.maximum(1e-9 * power.max(axis=1, keepdims=True), np.finfo(np.float32).tiny)
    power /= np.maximum(np.median(power, axis=1, keepdims=True), least)
    excess = power.max(axis=0) / np.maximum(power.min(axis=0), 1)
    if (clean := excess < PARAMETERS.burst_ratio).all():
        return spectrum
    gain = np.where(clean, 1, 1 / np.maximum(excess, 1))
    return spectrum.scaled(gain[:, None].astype(np.float32))


def coherent_blocks(aligned: CrossSpectrum, weights: Floats) -> slice | None:
    """Change-point test: the blocks that correlate, if the correlation starts or ends mid-dwell."""
    sums = aligned.cross @ weights.astype(np.complex64)
    count = len(sums)
    before = np.arange(2, count - 1)
    if not len(before):
        return None
    running = np.cumsum(sums.real, dtype=float)
    early = running[before - 1] / before
    late = (running[-1] - running[before - 1]) / (count - before)
    noise = np.std(np.diff(sums.imag)) / np.sqrt(2) * np.sqrt(1 / before + 1 / (count - before))
    best = np.argmax(np.abs(early - late) / (noise + 1e-30))
    low, high = sorted([early[best], late[best]])
    part = slice(0, int(before[best])) if early[best] == high else slice(int(before[best]), count)
    drops = low < PARAMETERS.dropout_ratio * high
    drops = drops and high - low > PARAMETERS.dropout_sigmas * noise[best]
    if not drops or part.stop - part.start < PARAMETERS.min_blocks:
        return None
    rest = slice(part.stop, count) if part.stop < count else slice(0, part.start)
    return None if _is_fade(aligned.during(rest)) else part


def _is_fade(spectrum: CrossSpectrum) -> bool:
    """Whether the signals still match in each block, over bands within which a channel is flat."""
    samples = PARAMETERS.fade_test_bins / spectrum.bins_per_band
    width = math.ceil(max(PARAMETERS.fade_test_band_hz / spectrum.spacing_hz, samples))
    cross, first, second = (
        np.add.reduceat(each, np.arange(0, len(spectrum.offsets_hz), width), axis=1)
        for each in (spectrum.cross, spectrum.first_power, spectrum.second_power)
    )
    return bool(np.abs(cross).sum() > PARAMETERS.fade_coherence * np.sqrt(first * second).sum())


def coherence_weights(
    aligned: Complexes, level: Floats, spectrum: CrossSpectrum, score: float
) -> Floats:
    """The Hannan-Thomson weight of each band, which makes the fit maximum-likelihood.

        w = g / (1 - g^2) / sqrt(Pxx Pyy),  g = Re Pxy / sqrt(Pxx Pyy)

    `level` is sqrt(Pxx Pyy), and zero in a band that is not to be used. Only the in-phase part of
    `aligned` goes into g, so the weights are independent of the noise that moves the estimate.
    """
    used = level > 0
    bins = len(aligned) * spectrum.bins_per_band
    for_score = len(level) * PARAMETERS.smoothing_score / score
    width = int(max(for_score, PARAMETERS.smoothing_bins / bins)) | 1
    # A band that a thin link sent only part of the time is judged by that part.
    duty = (np.count_nonzero(spectrum.first_power, axis=0) / len(aligned)).clip(min=1e-9)
    level = level / duty
    mean_cross, mean_level, mean_used = ndimage.uniform_filter1d(
        np.array([aligned.real.sum(axis=0) / duty, level, used], float), width, mode="constant"
    )
    mean_used, mean_level = mean_used.clip(min=1e-9), mean_level.clip(min=1e-30)
    coherence = mean_cross / mean_level
    # An empty band would claim information from its own noise, so its coherence is tested first.
    variance = spectrum.overlap_factor / (2 * bins * width * mean_used)
    significant = coherence**2 > PARAMETERS.min_coherence_sigmas**2 * variance
    coherence = np.where(significant, coherence, 0).clip(0, 0.9999)
    level = np.maximum(level, mean_level / mean_used)
    weights: Floats = used * coherence / (1 - coherence**2) / level
    return weights
