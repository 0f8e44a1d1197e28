"""Capture by a neighbour: a beacon's band holds more of an overlapping signal than of its own."""

import numpy as np

from soop_estimation.measuring.acquisition.round_search import Detections
from soop_estimation.measuring.correlation.detection import Detection
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.expected import ExpectedSignal
from soop_estimation.measuring.signals.spectrum import power_spectrum


def captured(detections: Detections) -> dict[ExpectedSignal, str]:
    """The signals whose peak is a stronger neighbour's, each with the reason to leave it out."""
    return {
        signal: f"its band overlaps that of {other.beacon.id}, which is too strong to tell it from"
        for signal, ours in detections.items()
        for other, theirs in detections.items()
        if other.beacon.id in signal.neighbours
        and _are_one_peak(signal, ours, theirs)
        and _density(signal) < _density(other)
    }


def _are_one_peak(signal: ExpectedSignal, ours: Detection, theirs: Detection) -> bool:
    apart_s = ours.delay.tdoa_s - theirs.delay.tdoa_at(ours.delay.at_s)
    return abs(apart_s) * signal.pair.bandwidth_hz < PARAMETERS.capture_cells


def _density(signal: ExpectedSignal) -> float:
    """The first agent's mean power density in the signal's band."""
    pair = signal.pair
    power = power_spectrum(pair.first.samples, pair.block_size)
    offsets_hz = np.fft.fftfreq(len(power), 1 / pair.first.sample_rate_hz)
    inside = np.abs(pair.first.frequency_hz + offsets_hz - pair.centre_hz) <= pair.bandwidth_hz / 2
    total = float(np.vdot(pair.first.samples, pair.first.samples).real) / len(pair.first.samples)
    return total * float(power @ inside) / pair.bandwidth_hz
