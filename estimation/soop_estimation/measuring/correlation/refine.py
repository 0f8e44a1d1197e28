"""Maximum-likelihood TDOA and FDOA, with their sigmas, from an approximate delay model."""

import math
from dataclasses import replace

import numpy as np

from soop_estimation.arrays import power_of_two
from soop_estimation.measuring.correlation.cross_spectrum import CrossSpectrum, cross_spectrum
from soop_estimation.measuring.correlation.detection import Detection, detection_threshold
from soop_estimation.measuring.correlation.doppler_rate import remove_doppler_rate
from soop_estimation.measuring.correlation.phase_fit import PhaseModel
from soop_estimation.measuring.correlation.weights import (
    coherence_weights,
    coherent_blocks,
    suppress_bursts,
)
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.delay_model import DelayModel
from soop_estimation.measuring.signals.pair import SnippetPair
from soop_estimation.measuring.signals.spectrum import carrier_mask
from soop_estimation.measuring.thin_links.gaps import sent_mask


def refine(pair: SnippetPair, delay: DelayModel, searched_cells: float = 0.0) -> Detection | None:
    """Detect and estimate the peak near a delay model; None if it is under the threshold.

    `searched_cells` counts the cells searched to find the model, which raise the threshold. The
    cross-spectrum is recomputed along each new estimate until the mismatch adds little noise.
    """
    block_size, detection = pair.block_size, None
    for _ in range(PARAMETERS.max_passes):
        spectrum = cross_spectrum(pair, delay, block_size)
        if not (spectrum and (detection := _fit_coherent_part(pair, spectrum, searched_cells))):
            return None
        noise = _noise_to_signal(detection)
        shorter = _block_size_for_stretch(pair, detection, noise)
        if shorter == block_size and _has_converged(pair, detection, noise):
            break
        delay, block_size = detection.delay, shorter
    return detection


def _fit_coherent_part(
    pair: SnippetPair, spectrum: CrossSpectrum, searched_cells: float
) -> Detection | None:
    """Fit the dwell, and again without any part that a late retune or lost samples spoilt."""
    if pair.is_tiled:
        return _fit(pair, spectrum, searched_cells)
    if pair.burst_s:
        is_on = spectrum.first_power.sum(axis=1, keepdims=True) > 0
        return _fit(pair, spectrum.scaled(is_on), searched_cells)
    whole = _fit(pair, suppress_bursts(spectrum), searched_cells)
    if whole is None or (blocks := coherent_blocks(whole.spectrum, whole.weights)) is None:
        return whole
    part = _fit(pair, suppress_bursts(spectrum.during(blocks)), searched_cells)
    fraction = (blocks.stop - blocks.start) / len(spectrum.cross)
    return replace(part, coherent_fraction=fraction) if part else whole


def _fit(pair: SnippetPair, spectrum: CrossSpectrum, searched_cells: float) -> Detection | None:
    """Notch the carriers, test the highest peak against the threshold, and fit its phase."""
    powers = spectrum.first_power.sum(axis=0), spectrum.second_power.sum(axis=0)
    carriers = (
        carrier_mask(powers[0], spectrum.bins_per_band) & pair.is_notched(pair.first),
        carrier_mask(powers[1], spectrum.bins_per_band) & pair.is_notched(pair.second),
    )
    if pair.is_tiled:
        spectrum = spectrum.scaled(sent_mask(pair, spectrum))
        powers = spectrum.first_power.sum(axis=0), spectrum.second_power.sum(axis=0)
    level = np.sqrt(powers[0]) * np.sqrt(powers[1])
    usable = ~(carriers[0] | carriers[1]) & (level > 0)
    if np.count_nonzero(usable) < 4:
        return None
    scale = np.float32(1 / level[usable].mean())
    spectrum = spectrum.scaled(scale * usable)
    level = scale * level * usable

    doppler_rate, rates_tried = 0.0, 1
    if pair.max_doppler_rate_per_s:
        spectrum, doppler_rate, rates_tried = remove_doppler_rate(pair, spectrum)

    model = PhaseModel(spectrum)
    angles, score = model.grid_search()
    cells = rates_tried * (searched_cells + 2 * PARAMETERS.pull_in_cells * len(spectrum.cross))
    # A peak that may lie between cells has about ten times the chances of one that lies on them.
    if not score > detection_threshold(10 * cells, PARAMETERS.false_alarm_rate):
        return None
    if pair.is_tiled:
        angles = model.highest_fringe(angles)
    doubt_per_s = 0.0
    if pair.burst_s:
        angles, doubt_per_s = model.highest_alias(angles)
    fit = model.fit(angles, lambda aligned: coherence_weights(aligned, level, spectrum, score))
    if fit is None or (coherence := float(fit.aligned.real.sum() / level.sum())) <= 0:
        return None

    # The phase is -2 pi (f / (1 + rate)) d(t), where d is the error of the delay model.
    delay = spectrum.delay
    to_s = -(1 + delay.rate) / (2 * np.pi)
    to_rate = to_s / (pair.centre_hz + fit.offset_hz)
    rate_change = doppler_rate * (fit.time_s - float(spectrum.times_s.mean()))
    return Detection(
        delay=DelayModel(
            fit.time_s,
            delay.tdoa_at(fit.time_s) + to_s * fit.per_hz,
            delay.rate + to_rate * fit.per_s + rate_change,
        ),
        tdoa_sigma_s=abs(to_s) * fit.sigmas[0],
        rate_sigma=abs(to_rate) * math.hypot(fit.sigmas[1], doubt_per_s),
        duration_s=float(np.ptp(spectrum.times_s)),
        envelope_rate=delay.rate + to_s * fit.per_hz_s + rate_change,
        envelope_rate_sigma=abs(to_s) * fit.sigmas[2],
        coherence=min(coherence, 1 - 1e-6),
        centre_hz=pair.centre_hz,
        spectrum=replace(spectrum, cross=fit.aligned),
        weights=fit.weights,
        carriers=carriers,
        doppler_rate_per_s=doppler_rate,
        is_tiled=pair.is_tiled,
    )


def _noise_to_signal(detection: Detection) -> float:
    """The weighted noise-to-signal ratio (1 - C) / C, where C is the squared coherence."""
    cross = detection.spectrum.cross
    signal = np.square(cross.real.mean(axis=0)) @ detection.weights**2
    noise = 2 * np.square(cross.imag).mean(axis=0) @ detection.weights**2
    return float(noise / signal * detection.spectrum.bins_per_band)


def _self_noise(cycles_per_hop: float) -> float:
    """The noise-to-signal ratio that a phase ramp within each block adds: (2 pi cycles)^2 / 12."""
    return (2 * math.pi * cycles_per_hop) ** 2 / 12


def _block_size_for_stretch(pair: SnippetPair, detection: Detection, noise: float) -> int:
    """The longest block, up to the present one, in which stretch and Doppler rate add little noise.

    Neither is removed within a block. The stretch leaves a ramp of f_rms * stretch * hop cycles.
    """
    spectrum, rate_hz = detection.spectrum, pair.first.sample_rate_hz
    share = detection.weights * np.maximum(spectrum.cross.real.sum(axis=0), 0)
    rms = math.sqrt(share @ spectrum.offsets_hz**2 / share.sum()) / rate_hz
    swept_hz = detection.doppler_rate_per_s * pair.centre_hz * float(spectrum.times_s.std())
    added = _self_noise(rms * pair.stretch(detection.delay) * spectrum.hop)
    added += _self_noise(swept_hz * spectrum.hop / rate_hz)
    true_noise = max(noise - added, 0.1 * noise, PARAMETERS.min_noise_to_signal)
    allowed, size = PARAMETERS.max_self_noise * true_noise, spectrum.block_size
    if added <= allowed:
        return size
    return min(max(power_of_two(size * math.sqrt(allowed / added)), 128), size)


def _has_converged(pair: SnippetPair, detection: Detection, noise: float) -> bool:
    """Whether the cross-spectrum was computed near enough to the estimate, in delay and rate."""
    found, used, rate_hz = detection.delay, detection.spectrum.delay, pair.first.sample_rate_hz
    cycles = (found.rate - used.rate) * pair.centre_hz * detection.spectrum.hop / rate_hz
    samples = (found.tdoa_s - used.tdoa_at(found.at_s)) * rate_hz
    allowed = PARAMETERS.max_self_noise * max(noise, PARAMETERS.min_noise_to_signal)
    return abs(samples) < PARAMETERS.max_misalignment_samples and _self_noise(cycles) <= allowed
