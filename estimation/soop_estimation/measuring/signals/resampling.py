"""Brings the snippets of a faster radio down to a slower radio's rate and tuning."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy import fft

from soop_estimation.arrays import Complexes, phasor
from soop_protocol.values.errors import InputError
from soop_protocol.values.recording import Snippet

MAX_RATE_RATIO = 64
# Sample rates this close are treated as one more stretch, with no resampling.
_NEAR_RATE = 1e-4
_LEAST_BINS = 1 << 14  # so that a whole number of bins gives the rate to within _NEAR_RATE
_TAPS_PER_PHASE = 8
_KAISER_BETA = 6.0  # aliases are 60 dB down, where half of the decimated band is kept


class Tuned(Protocol):
    """A snippet, or its header."""

    @property
    def frequency_hz(self) -> float: ...

    @property
    def sample_rate_hz(self) -> float: ...


def at_one_rate(first: Snippet, second: Snippet) -> tuple[Snippet, Snippet]:
    """Both snippets, the faster resampled to within 100 ppm of the slower's rate."""
    return _no_faster_than(first, second), _no_faster_than(second, first)


def at_peers_rate(snippet: Snippet, peers: Sequence[Tuned]) -> Snippet:
    """The snippet, no faster than the peer's that is tuned nearest to it."""
    nearest = min(peers, key=lambda each: abs(each.frequency_hz - snippet.frequency_hz))
    return _no_faster_than(snippet, nearest)


def _no_faster_than(fast: Snippet, slow: Tuned) -> Snippet:
    """Mix a snippet to a slower one's tuning, and resample it to that rate by FFT."""
    ratio = fast.sample_rate_hz / slow.sample_rate_hz
    if ratio <= 1 + _NEAR_RATE:
        return fast
    if ratio > MAX_RATE_RATIO:
        raise InputError(
            f"the sample rates, {fast.sample_rate_hz:.9g} and {slow.sample_rate_hz:.9g} Hz, "
            f"are more than {MAX_RATE_RATIO} times apart; record both at one rate"
        )
    centre = (slow.frequency_hz - fast.frequency_hz) / fast.sample_rate_hz
    if abs(centre) >= 0.5:
        centre = 0.0
    factor = max(int(ratio / 2), 1)
    samples = _decimate(fast.samples, centre, factor) if factor > 1 else fast.samples
    if centre:
        samples = samples * phasor(-centre * factor * np.arange(len(samples)))

    # The zeros that pad it keep its two ends from ringing into each other.
    size = fft.next_fast_len(max(len(samples), round(_LEAST_BINS * ratio / factor)) + 256)
    kept = round(size * factor / ratio)
    spectrum = fft.fft(samples, size, norm="forward")
    band = np.concatenate([spectrum[: kept - kept // 2], spectrum[size - kept // 2 :]])
    # Bins count cycles in the whole snippet, so resampling leaves them; retuning moves them.
    moved = round(centre * len(fast.samples))
    return replace(
        fast,
        tilings=fast.tilings
        and tuple(replace(t, first_bin=t.first_bin - moved) for t in fast.tilings),
        samples=fft.ifft(band, norm="forward")[: round(len(fast.samples) / factor * kept / size)],
        sample_rate_hz=fast.sample_rate_hz / factor * kept / size,
        frequency_hz=fast.frequency_hz + centre * fast.sample_rate_hz,
    )


def _decimate(samples: Complexes, centre: float, factor: int) -> Complexes:
    """Polyphase decimation of the band around `centre`, in cycles a sample, with no delay.

    One matrix product does it, several times faster than an FFT of all the samples would.
    """
    offsets = np.arange(_TAPS_PER_PHASE * factor) - _TAPS_PER_PHASE * factor // 2
    taps = np.sinc(offsets / factor) * np.kaiser(len(offsets) + 1, _KAISER_BETA)[:-1]
    phases = (taps / taps.sum() * phasor(-centre * offsets)).astype(np.complex64)
    count = len(samples) // factor
    sums = phases.reshape(-1, factor) @ samples[: count * factor].reshape(count, factor).T
    result = np.zeros(count + _TAPS_PER_PHASE, np.complex64)
    for lag, row in enumerate(sums):
        result[_TAPS_PER_PHASE - lag :][:count] += row
    return result[_TAPS_PER_PHASE // 2 :][:count]
