"""Both agents' snippets of one signal, at a common sample rate."""

from dataclasses import dataclass, replace
from functools import cached_property

from soop_estimation.arrays import Mask, power_of_two
from soop_estimation.measuring.signals.delay_model import DelayModel, Time
from soop_estimation.measuring.signals.resampling import at_one_rate
from soop_estimation.measuring.signals.spectrum import carrier_mask, power_spectrum
from soop_protocol.values.errors import InputError
from soop_protocol.values.recording import Snippet

MIN_SAMPLES = 512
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
    burst_s: float | None = None
    """A burst's usual length, if the first snippet is zero between the signal's bursts."""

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

    def during(self, begin_s: float, end_s: float) -> "SnippetPair":
        """The pair with this interval of the first snippet, by its agent's clock."""
        first = self.first
        begin, end = (
            max(round((each - first.start_s) * first.sample_rate_hz), 0)
            for each in (begin_s, end_s)
        )
        start_s = first.start_s + begin / first.sample_rate_hz
        return replace(
            self, first=replace(first, samples=first.samples[begin:end], start_s=start_s)
        )

    def middle(self, share: float) -> "SnippetPair":
        """The pair with this share of the first snippet. One with gaps stays whole."""
        if share == 1 or self.is_tiled:
            return self
        half_s = share * self.first.duration_s / 2
        return self.during(self.middle_s - half_s, self.middle_s + half_s)

    @property
    def block_size(self) -> int:
        """The FFT length: 1,024 samples, or enough to give a narrow band 64 bins.

        A burst gets several blocks, since only the phase within it tells Doppler aliases apart.
        """
        wanted = max(1024, power_of_two(128 * self.first.sample_rate_hz / self.bandwidth_hz))
        shortest = min(len(self.first.samples), len(self.second.samples))
        if self.burst_s:
            shortest = min(shortest, round(2 * self.burst_s * self.first.sample_rate_hz))
        return max(min(wanted, power_of_two(shortest / 16)), 32)

    @cached_property
    def carriers(self) -> tuple[Mask, Mask]:
        """Where each snippet's spectrum holds a carrier or a DC spike, in FFT order."""
        first, second = (
            carrier_mask(power_spectrum(each.samples, self.block_size)) & self.is_notched(each)
            for each in (self.first, self.second)
        )
        return first, second

    def is_notched(self, snippet: Snippet) -> bool:
        """Whether lines are taken for carriers. Tiles have none, and a burst's are its tones."""
        return snippet.tilings is None and not self.burst_s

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
