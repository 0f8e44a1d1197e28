"""Both agents' snippets of one signal, at a common sample rate."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from soop_estimation.arrays import Mask, phasor, power_of_two
from soop_estimation.measuring.signals.delay_model import DelayModel, Time
from soop_estimation.measuring.signals.spectrum import carrier_mask, power_spectrum
from soop_protocol.values.errors import InputError
from soop_protocol.values.recording import Snippet

MIN_SAMPLES = 512
MAX_RATE_RATIO = 64
# Sample rates this close are treated as one more stretch, with no resampling.
_NEAR_RATE = 1e-4
_LEAST_SHARE = 0.1


@dataclass(frozen=True)
class SnippetPair:
    """Both agents' snippets of one dwell at nearly one sample rate, and the band to correlate."""

    first: Snippet
    second: Snippet
    centre_hz: float
    bandwidth_hz: float
    max_doppler_rate_per_s: float = 0.0
    """The most that a moving beacon can change the delay rate in a second."""

    @classmethod
    def within(
        cls, first: Snippet, second: Snippet, low_hz: float, high_hz: float
    ) -> "SnippetPair":
        """The pair for as much of a band as both snippets hold."""
        first, second = at_one_rate(first, second)
        for snippet in (first, second):
            low_hz = max(low_hz, snippet.frequency_hz - snippet.sample_rate_hz / 2)
            high_hz = min(high_hz, snippet.frequency_hz + snippet.sample_rate_hz / 2)
        if high_hz <= low_hz:
            raise InputError(
                f"the signal's band is not in both recordings, which are tuned to "
                f"{first.frequency_hz / 1e6:.6g} and {second.frequency_hz / 1e6:.6g} MHz and "
                f"{first.sample_rate_hz / 1e6:.6g} MHz wide"
            )
        return cls(first, second, (low_hz + high_hz) / 2, high_hz - low_hz)

    def narrowed(self, low_hz: float, high_hz: float) -> "SnippetPair":
        """The pair for what its band has of another. If that is little, it is unchanged."""
        low_hz = max(low_hz, self.centre_hz - self.bandwidth_hz / 2)
        high_hz = min(high_hz, self.centre_hz + self.bandwidth_hz / 2)
        if high_hz - low_hz < _LEAST_SHARE * self.bandwidth_hz:
            return self
        return replace(self, centre_hz=(low_hz + high_hz) / 2, bandwidth_hz=high_hz - low_hz)

    def middle(self, share: float) -> "SnippetPair":
        """The pair with this share of the first snippet. One with gaps stays whole."""
        first, count = self.first, len(self.first.samples)
        if not (cut := round(count * (1 - share) / 2)) or self.is_tiled:
            return self
        start_s = first.start_s + cut / first.sample_rate_hz
        return replace(self, first=replace(first, samples=first.samples[cut:-cut], start_s=start_s))

    @property
    def block_size(self) -> int:
        """The FFT length: 1,024 samples, or enough to give a narrow band 64 bins."""
        wanted = max(1024, power_of_two(128 * self.first.sample_rate_hz / self.bandwidth_hz))
        shortest = min(len(self.first.samples), len(self.second.samples))
        return max(min(wanted, power_of_two(shortest / 16)), 32)

    @cached_property
    def carriers(self) -> tuple[Mask, Mask]:
        """Where each snippet's spectrum holds a carrier or a DC spike, in FFT order."""
        first, second = (
            carrier_mask(power_spectrum(each.samples, self.block_size)) & (each.tilings is None)
            for each in (self.first, self.second)
        )
        return first, second

    @property
    def is_tiled(self) -> bool:
        """Whether a thin link left gaps in either snippet. Its sender left out the carriers."""
        return self.first.tilings is not None or self.second.tilings is not None

    @property
    def middle_s(self) -> float:
        return self.first.start_s + self.first.duration_s / 2

    def second_index(self, delay: DelayModel, time_s: Time) -> Time:
        """The second snippet's sample that holds what the first agent heard at `time_s`."""
        return (time_s + delay.tdoa_at(time_s) - self.second.start_s) * self.second.sample_rate_hz

    def stretch(self, delay: DelayModel) -> float:
        """The time-scale mismatch: the second agent's samples for each of the first's, less one."""
        return (1 + delay.rate) * self.second.sample_rate_hz / self.first.sample_rate_hz - 1

    def band_centres(self, delay: DelayModel) -> tuple[float, float]:
        """The band's centre frequency in each snippet, in cycles a sample."""
        received_hz = self.centre_hz + delay.fdoa_hz(self.centre_hz)
        return (
            (self.centre_hz - self.first.frequency_hz) / self.first.sample_rate_hz,
            (received_hz - self.second.frequency_hz) / self.second.sample_rate_hz,
        )

    def overlap_s(self, delay: DelayModel) -> tuple[float, float]:
        """The interval, by the first agent's clock, in which both recorded the same signal."""
        begin_s, end_s = (
            delay.at_s + (reading_s - delay.at_s - delay.tdoa_s) / (1 + delay.rate)
            for reading_s in (self.second.start_s, self.second.start_s + self.second.duration_s)
        )
        return (
            max(begin_s, self.first.start_s),
            min(end_s, self.first.start_s + self.first.duration_s),
        )


def at_one_rate(first: Snippet, second: Snippet) -> tuple[Snippet, Snippet]:
    """Both snippets, the faster resampled to within 100 ppm of the slower's rate."""
    ratio = first.sample_rate_hz / second.sample_rate_hz
    if abs(ratio - 1) <= _NEAR_RATE:
        return first, second
    if not 1 / MAX_RATE_RATIO <= ratio <= MAX_RATE_RATIO:
        raise InputError(
            f"the sample rates, {first.sample_rate_hz:.9g} and {second.sample_rate_hz:.9g} Hz, "
            f"are more than {MAX_RATE_RATIO} times apart; record both at one rate"
        )
    if ratio > 1:
        return _resample(first, second), second
    return first, _resample(second, first)


def _resample(fast: Snippet, slow: Snippet) -> Snippet:
    """Mix the faster snippet to the slower one's tuning, and resample it to that rate."""
    from scipy.signal import resample_poly  # Slow to import, and seldom needed.

    ratio = Fraction(slow.sample_rate_hz / fast.sample_rate_hz).limit_denominator(10_000)
    offset = (fast.frequency_hz - slow.frequency_hz) / fast.sample_rate_hz
    if abs(offset) >= 0.5:
        offset = 0.0
    retuned = fast.samples * phasor(offset * np.arange(len(fast.samples)))
    # Bins count cycles in the whole snippet, so resampling leaves them; retuning moves them.
    moved = round(offset * len(fast.samples))
    return replace(
        fast,
        tilings=fast.tilings
        and tuple(replace(t, first_bin=t.first_bin + moved) for t in fast.tilings),
        samples=resample_poly(retuned, ratio.numerator, ratio.denominator),
        sample_rate_hz=fast.sample_rate_hz * ratio.numerator / ratio.denominator,
        frequency_hz=fast.frequency_hz - offset * fast.sample_rate_hz,
    )
