"""One transmitter's DAB signal: its network's frames, with its own id in every second one."""

import math

import numpy as np

from soop_beacon_emu.instants import Floats
from soop_beacon_emu.waveforms.table import Waveform
from soop_protocol.values import dab
from soop_protocol.values.recording import Samples

_NULL_S = dab.NULL_SAMPLES / dab.SAMPLE_RATE_HZ
_NULL_PREFIX_S = (dab.NULL_SAMPLES - dab.SYMBOL_SAMPLES) / dab.SAMPLE_RATE_HZ
_CARRIER_AMPLITUDE = 1 / math.sqrt(len(dab.CARRIERS) * (1 - _NULL_S / dab.FRAME_S))
"""That of each carrier in frames of unit power."""


class WithTii(Waveform):
    """The id's carriers are summed when needed, so that a whole network shares one table."""

    def __init__(self, frames: Waveform, tii: dab.Tii) -> None:
        self._frames = frames
        # The table may hold an odd number of frames.
        self.period_s = 2 * frames.period_s
        self.bandwidth_hz, self.spectrum = frames.bandwidth_hz, frames.spectrum
        lower = dab.tii_pairs()[tii]
        self._offsets_hz = dab.SPACING_HZ * dab.CARRIERS[np.r_[lower, lower + 1]]
        self._values = _CARRIER_AMPLITUDE * dab.phase_reference()[np.r_[lower, lower]]

    def at(self, periods: Floats) -> Samples:
        samples = self._frames.at(2 * periods)
        pairs = periods * (float(self.period_s) / (2 * dab.FRAME_S))
        since_s = (pairs - np.floor(pairs)) * (2 * dab.FRAME_S)
        if (is_null := since_s < _NULL_S).any():
            cycles = np.outer(since_s[is_null] - _NULL_PREFIX_S, self._offsets_hz)
            samples[is_null] += np.exp(1j * math.tau * cycles) @ self._values
        return samples
