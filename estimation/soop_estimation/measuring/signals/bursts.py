"""Finds when a snippet's signal is on the air, from its power in each frame and band."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from soop_estimation.arrays import Complexes, Floats, Mask
from soop_estimation.measuring.parameters import PARAMETERS
from soop_protocol.values.recording import Snippet

BANDS = 32
FRAME_SAMPLES = 8 * BANDS
_LEAST_FRAMES = 16


def spectrogram(samples: Complexes, frame_samples: int = FRAME_SAMPLES) -> Floats:
    """The mean power in each whole frame and band. Bands are in FFT order."""
    whole = samples[: len(samples) // frame_samples * frame_samples]
    spectra = fft.fft(whole.reshape(-1, frame_samples // BANDS, BANDS))
    power: Floats = np.square(np.abs(spectra), dtype=float).mean(axis=1)
    return power


def bands_within(tuning_hz: float, rate_hz: float, edges_hz: tuple[float, float] | None) -> Mask:
    """The spectrogram's bands that touch these frequencies, or all if none does."""
    if edges_hz is None:
        return np.ones(BANDS, bool)
    centres_hz, half_hz = tuning_hz + rate_hz * fft.fftfreq(BANDS), rate_hz / BANDS / 2
    touching: Mask = (centres_hz + half_hz >= edges_hz[0]) & (centres_hz - half_hz <= edges_hz[1])
    return touching if touching.any() else ~touching


@dataclass(frozen=True)
class Bursts:
    """A snippet whose signal is off for much of the time."""

    snippet: Snippet
    power: Floats
    """In each frame, over the noise's, where the signal lies."""
    is_on: Mask

    @classmethod
    def of(cls, snippet: Snippet, edges_hz: tuple[float, float] | None) -> "Bursts | None":
        """None if the signal is continuous, or too faint for its bursts to show."""
        power = spectrogram(snippet.samples)
        power = power[:, bands_within(snippet.frequency_hz, snippet.sample_rate_hz, edges_hz)]
        if len(power) < _LEAST_FRAMES or not power.any():
            return None
        # A squelch leaves no noise to measure.
        power /= np.maximum(np.percentile(power, 25, axis=0), 1e-6 * power.max())
        weights = np.maximum(power - PARAMETERS.burst_level, 0).mean(axis=0) + 1e-12
        envelope = ndimage.uniform_filter1d(power @ weights / weights.sum(), 2)
        is_on = envelope > max(PARAMETERS.burst_level, PARAMETERS.burst_range * envelope.max())
        if not 0 < is_on.mean() < PARAMETERS.max_burst_duty:
            return None
        return cls(snippet, envelope, ndimage.binary_dilation(is_on))

    @property
    def frame_s(self) -> float:
        return FRAME_SAMPLES / self.snippet.sample_rate_hz

    @property
    def usual_s(self) -> float:
        """The bursts' mean length."""
        return float(self.frame_s * self.is_on.sum() / ndimage.label(self.is_on)[1])

    @property
    def longest_gap_s(self) -> tuple[float, float]:
        """When it begins and ends."""
        edges = np.concatenate([[-1], np.flatnonzero(self.is_on), [len(self.is_on)]])
        at = np.diff(edges).argmax()
        begin_s, end_s = self.snippet.start_s + self.frame_s * np.array(
            [edges[at] + 1, edges[at + 1]]
        )
        return float(begin_s), float(end_s)

    @property
    def joined(self) -> Snippet:
        """The bursts end to end, for their spectrum."""
        return replace(self.snippet, samples=self._frames[self.is_on].ravel())

    @property
    def gated(self) -> Snippet:
        """From the first burst to the last, with zeros between them, and less the radio's DC."""
        frames = self._frames
        quiet = frames[~self.is_on]
        gated = (frames - (quiet.mean() if len(quiet) else 0)) * self.is_on[:, None]
        first, last = np.flatnonzero(self.is_on)[[0, -1]]
        start_s = self.snippet.start_s + first * self.frame_s
        return replace(self.snippet, samples=gated[first : last + 1].ravel(), start_s=start_s)

    def strongest_s(self, *intervals_s: tuple[float, float]) -> tuple[float, float]:
        """When the burst with most energy begins and ends, within as many intervals as can be."""
        labels, _ = ndimage.label(self.is_on)
        times_s = self.snippet.start_s + self.frame_s * np.arange(len(labels))
        outside = sum((times_s < begin_s) | (times_s > end_s) for begin_s, end_s in intervals_s)
        energies = np.bincount(labels, self.power * 1e-9**outside)
        first_s, last_s = times_s[labels == 1 + np.argmax(energies[1:])][[0, -1]]
        return float(first_s), float(last_s) + self.frame_s

    def delay_to(self, other: "Bursts", max_delay_s: float) -> float:
        """The delay at which the other's bursts best cover these, to a frame or two."""
        size = len(self.is_on) + len(other.is_on)
        ours, theirs = (fft.rfft(each.is_on.astype(float), size) for each in (self, other))
        lags = np.arange(-len(self.is_on), len(other.is_on))
        overlaps = fft.irfft(theirs * ours.conj(), size)[lags]
        delays_s = other.snippet.start_s - self.snippet.start_s + self.frame_s * lags
        return float(delays_s[np.argmax(overlaps * (np.abs(delays_s) <= max_delay_s))])

    @property
    def _frames(self) -> Complexes:
        return self.snippet.samples[: len(self.is_on) * FRAME_SAMPLES].reshape(-1, FRAME_SAMPLES)
