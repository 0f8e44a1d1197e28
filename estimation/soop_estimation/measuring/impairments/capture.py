"""Capture by a neighbour: a beacon's band holds more of an overlapping signal than of its own."""

import numpy as np

from soop_estimation.measuring.acquisition.round_search import Detections
from soop_estimation.measuring.correlation.detection import Detection
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.expected import ExpectedSignal
from soop_estimation.measuring.signals.pair import SnippetPair
from soop_estimation.measuring.signals.spectrum import power_spectrum


def captured(detections: Detections) -> dict[ExpectedSignal, str]:
    """The signals whose peak may be a neighbour's, each with the reason to leave it out.

    A covered signal must be far stronger than its neighbours are outside its band. One that is
    measured in a free part can only have caught a stronger neighbour's skirt, and with it its peak.
    """
    pairs = [
        (s, other) for s in detections for other in detections if other.beacon.id in s.neighbours
    ]

    def density(signal: ExpectedSignal, outside: SnippetPair | None = None) -> float:
        return detections[signal].coherence * _density(signal.pair, outside)

    drowned = {
        signal: other
        for signal, other in pairs
        if signal.is_covered
        and density(other, signal.pair) > PARAMETERS.max_neighbour_ratio * density(signal)
    }
    skirts = {
        signal: other
        for signal, other in pairs
        if other not in drowned
        and _are_one_peak(signal, detections[signal], detections[other])
        and density(signal) < density(other)
    }
    return {
        signal: f"its band overlaps that of {other.beacon.id}, which is too strong to tell it from"
        for signal, other in (skirts | drowned).items()
    }


def _are_one_peak(signal: ExpectedSignal, ours: Detection, theirs: Detection) -> bool:
    apart_s = ours.delay.tdoa_s - theirs.delay.tdoa_at(ours.delay.at_s)
    return abs(apart_s) * signal.pair.bandwidth_hz < PARAMETERS.capture_cells


def _density(pair: SnippetPair, outside: SnippetPair | None) -> float:
    """The first agent's mean power density in one band, or in its part outside another."""
    first = pair.first
    shares = power_spectrum(first.samples, pair.block_size)
    bins_hz = first.frequency_hz + np.fft.fftfreq(len(shares), 1 / first.sample_rate_hz)
    inside = np.abs(bins_hz - pair.centre_hz) <= pair.bandwidth_hz / 2
    if outside:
        inside &= np.abs(bins_hz - outside.centre_hz) > outside.bandwidth_hz / 2
    power = float(np.vdot(first.samples, first.samples).real) / len(first.samples)
    width_hz = max(int(inside.sum()), 1) * first.sample_rate_hz / len(shares)
    return power * float(shares @ inside) / width_hz
