"""Broadcast FM, ATSC, GMSK and flat noise."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from soop_beacon_emu.instants import Floats
from soop_beacon_emu.waveforms.table import PERIOD_S, Period

_CHANNEL_HZ = 200e3
"""FM and GMSK are as broadcast at this bandwidth; at another, deviation and bit rate scale."""
_DEVIATION_HZ = 75e3
_PILOT_HZ = 19e3
_AUDIO_HZ = 15e3
_PRE_EMPHASIS_S = 50e-6
_GSM_BITS_PER_S = 1625e3 / 6
_GSM_BANDWIDTH_TIME = 0.3
_SAMPLES_PER_BIT = 4
_VSB_SEGMENT_SYMBOLS = 832
_VSB_SYNC = (5, -5, -5, 5)
_VSB_PILOT = 1.25

_Gain = Callable[[Floats], NDArray[np.floating] | NDArray[np.bool]]
"""A filter's gain at each frequency."""


def noise(rng: np.random.Generator, bandwidth_hz: float) -> Period:
    count = fft.next_fast_len(math.ceil(bandwidth_hz * PERIOD_S) + 2)
    return Period(rng.standard_normal(2 * count, np.float32).view(np.complex64), PERIOD_S)


def fm(rng: np.random.Generator, bandwidth_hz: float) -> Period:
    """Generate stereo FM: sum, 19 kHz pilot, difference on 38 kHz, and data on 57 kHz."""
    count = fft.next_fast_len(math.ceil(2 * max(bandwidth_hz, _CHANNEL_HZ) * PERIOD_S), real=True)
    step_s = float(PERIOD_S) / count
    pilot = math.tau * _PILOT_HZ * step_s * np.arange(count)
    audio = _programme(rng, count) + 0.3 * _programme(rng, count) * np.sin(2 * pilot)
    data = _coloured(rng, count, lambda f_hz: np.sin(math.pi * f_hz / 2400) * (f_hz < 2400))
    multiplex = 0.87 * audio / np.abs(audio).max()
    multiplex += 0.09 * np.sin(pilot) + 0.02 * data * np.sin(3 * pilot)
    deviation_hz = _DEVIATION_HZ * bandwidth_hz / _CHANNEL_HZ
    return _frequency_modulated(deviation_hz * step_s * multiplex)


def atsc(rng: np.random.Generator, bandwidth_hz: float) -> Period:
    """Generate 8-VSB: the upper sideband of eight levels, with the segment sync and the pilot."""
    segments = fft.prev_fast_len(int(2 * bandwidth_hz * PERIOD_S / _VSB_SEGMENT_SYMBOLS))
    shape = (segments, _VSB_SEGMENT_SYMBOLS)
    levels = (2 * rng.integers(8, size=shape, dtype=np.int8) - 7).astype(np.float32)
    levels[:, : len(_VSB_SYNC)] = _VSB_SYNC
    sideband = fft.rfft(levels.ravel() + _VSB_PILOT)[:-1]
    sideband[0] /= math.sqrt(2)  # The pilot lies halfway down the filter's edge.
    return Period(fft.ifft(fft.ifftshift(sideband)), PERIOD_S)


def gmsk(rng: np.random.Generator, bandwidth_hz: float) -> Period:
    """Generate GSM's GMSK with no bursts: each bit turns the phase a smoothed quarter cycle."""
    pairs = round(_GSM_BITS_PER_S * bandwidth_hz / _CHANNEL_HZ * PERIOD_S / 2)
    bits = rng.permutation(np.repeat([-1.0, 1.0], pairs))  # balanced, so that the phase closes
    steps = np.repeat(bits, _SAMPLES_PER_BIT) / (4 * _SAMPLES_PER_BIT)
    per_bit = fft.rfftfreq(len(steps), 1 / _SAMPLES_PER_BIT)
    gaussian = np.exp(-math.log(2) / 2 * (per_bit / _GSM_BANDWIDTH_TIME) ** 2)
    return _frequency_modulated(fft.irfft(fft.rfft(steps) * gaussian, len(steps)))


def _frequency_modulated(cycles_per_sample: Floats) -> Period:
    cycles = np.cumsum(cycles_per_sample - cycles_per_sample.mean())
    return Period(np.exp(1j * math.tau * cycles).astype(np.complex64), PERIOD_S)


def _programme(rng: np.random.Generator, count: int) -> Floats:
    """Generate audio with music's falling spectrum and dynamics, pre-emphasised and limited."""

    def pre_emphasised(f_hz: Floats) -> Floats:
        boost = np.hypot(1, math.tau * _PRE_EMPHASIS_S * f_hz)
        return boost / np.hypot(1, f_hz / 800) * ((f_hz > 40) & (f_hz < _AUDIO_HZ))

    swell = np.exp(0.3 * _coloured(rng, count, lambda f_hz: (f_hz > 0) & (f_hz < 12)))
    limited = np.tanh(0.7 * swell * _coloured(rng, count, pre_emphasised))
    return _filtered(limited, lambda f_hz: f_hz < _AUDIO_HZ)


def _coloured(rng: np.random.Generator, count: int, gain: _Gain) -> Floats:
    values = _filtered(rng.standard_normal(count), gain)
    return values / float(values.std())


def _filtered(values: Floats, gain: _Gain) -> Floats:
    lines = fft.rfft(values)
    result: Floats = fft.irfft(lines * gain(np.arange(len(lines)) / float(PERIOD_S)), len(values))
    return result
