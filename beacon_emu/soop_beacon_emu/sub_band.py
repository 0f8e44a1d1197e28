"""The part of a wide signal that one tuning sees, which takes far less time to render."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import fft

from soop_beacon_emu.emission import Transmitter
from soop_beacon_emu.waveforms.table import Period, Waveform

_STEP = 0.25
"""Of the sample rate. Tunings this close together share one part."""
_HALF_WIDTH = 0.5 + _STEP / 2 + 0.05
"""Of the sample rate, with room for any clock's error."""
_LEAST_WIDTH = 1.5
"""Of the sample rate. A narrower signal gains nothing."""


def sub_band(
    transmitter: Transmitter, tuned_hz: float, rate_hz: float
) -> tuple[Transmitter, float]:
    """Return a transmitter that gives the same samples at this tuning, and its amplitude."""
    emission = transmitter.emission
    if emission.bandwidth_hz < _LEAST_WIDTH * rate_hz:
        return transmitter, 1.0
    steps = round((tuned_hz - emission.frequency_hz) / (_STEP * rate_hz))
    waveform, centre_hz, amplitude = _part(transmitter.waveform, steps, rate_hz)
    band = {
        "frequency_hz": emission.frequency_hz + centre_hz,
        "bandwidth_hz": waveform.bandwidth_hz,
    }
    return replace(
        transmitter, emission=emission.model_copy(update=band), waveform=waveform
    ), amplitude


@lru_cache(maxsize=32)
def _part(whole: Waveform, steps: int, rate_hz: float) -> tuple[Waveform, float, float]:
    edge_hz, period_s = whole.bandwidth_hz / 2, float(whole.period_s)
    # A tuning just outside the band still gets its edge.
    reach_hz = edge_hz + (0.5 - _STEP / 2) * rate_hz
    middle_hz = min(max(steps * _STEP * rate_hz, -reach_hz), reach_hz)
    low_hz = max(middle_hz - _HALF_WIDTH * rate_hz, -edge_hz)
    high_hz = min(middle_hz + _HALF_WIDTH * rate_hz, edge_hz)
    centre_hz = round((low_hz + high_hz) / 2 * period_s) / period_s

    count = fft.next_fast_len(math.ceil(whole.bandwidth_hz * period_s) + 2)
    period = Period(whole.at(np.arange(count) / count), whole.period_s)
    part = Waveform(period, high_hz - low_hz + 2 / period_s, centre_hz)
    frequencies_hz, shares = whole.spectrum
    share = shares[(low_hz <= frequencies_hz) & (frequencies_hz <= high_hz)].sum()
    return part, centre_hz, math.sqrt(share)
