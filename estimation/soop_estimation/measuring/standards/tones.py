"""A few symbols of a snippet, less the tones that would leak into all their carriers."""

import numpy as np
from scipy import fft

from soop_estimation.arrays import phasor
from soop_estimation.measuring.co_channel.peaks import between_cells
from soop_protocol.values.recording import Snippet

_MAX_TONES = 4
_MIN_TONE_RATIO = 80.0
"""A tone's bin over the mean. The highest bin of a network's faded spectrum has about half that."""


def without_tones(snippet: Snippet, middle_s: float, count: int) -> Snippet:
    """So many samples around a time, with a DC spike and spurs fitted and subtracted."""
    rate_hz = snippet.sample_rate_hz
    start = round((middle_s - snippet.start_s) * rate_hz) - count // 2
    start = max(min(start, len(snippet.samples) - count), 0)
    samples = snippet.samples[start : start + count]
    for _ in range(_MAX_TONES):
        spectrum = fft.fft(samples)
        power = np.square(np.abs(spectrum))
        if power[top := int(power.argmax())] <= _MIN_TONE_RATIO * power.mean():
            break
        before, at, after = spectrum.take([[top - 1], [top], [top + 1]], mode="wrap")
        cycles = top + between_cells(-before, at, -after)
        tone = phasor(cycles * np.arange(len(samples)) / len(samples))
        samples = samples - tone * (np.vdot(tone, samples) / len(samples))
    return Snippet(samples, rate_hz, snippet.frequency_hz, snippet.start_s + start / rate_hz)
