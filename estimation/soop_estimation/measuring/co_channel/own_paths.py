"""One agent's own paths, from a decoded symbol, and the path of each transmitter id."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

from soop_estimation.arrays import Floats
from soop_estimation.measuring.co_channel.echoes import Echoes, echo_models
from soop_estimation.measuring.co_channel.first_paths import Posteriors, delay_variance, first_paths
from soop_estimation.measuring.co_channel.parameters import CO_CHANNEL
from soop_estimation.measuring.co_channel.peaks import PeakSearch, signed
from soop_estimation.measuring.standards.sounding import IdSignal, Sounding

_STEP_CELLS = 1 / 8


class Arrival(NamedTuple):
    """When a symbol arrives by a first path, by the agent's own clock."""

    at_s: float
    delay_s: float
    """After `at_s`, the time of the symbol's window."""
    sigma_s: float
    noise_sigma_s: float
    """What the sigma would be with no echoes."""


class OwnPath(NamedTuple):
    peak: int | None
    """None if it is too weak among the others to be one of the peaks."""
    power: float
    by_reference: Arrival | None
    """None unless it has a peak to itself."""
    id: Hashable | None = None
    by_id: Arrival | None = None
    """From the id's own carriers. They are few, but no other transmitter's path can spoil them."""


@dataclass(frozen=True, eq=False)
class ImpulseResponse:
    sounding: Sounding
    search: PeakSearch

    @classmethod
    def of(cls, sounding: Sounding) -> Self:
        echoes = echo_models(sounding.cell_s, two_sided=False)
        return cls(sounding, PeakSearch(sounding.response[None], echoes, CO_CHANNEL.max_own_paths))

    def paths(self, profile: int) -> list[OwnPath]:
        """A path for each id that can be tied to a peak, and for each peak that has no id."""
        sounding, powers = self.sounding, self.search.peaks.powers
        arrivals = self._arrivals(
            sounding.at_s, first_paths(self.search, profile), powers / self.search.noise
        )
        tied = [(each, found) for each in sounding.ids if (found := self._tie(each, profile))]
        peaks = [peak for _, (peak, _) in tied]
        paths = []
        for signal, (peak, path) in tied:
            power = _power(signal)
            snr = np.array([power * len(signal.offsets_hz) / signal.noise])
            (by_id,) = self._arrivals(sounding.ids_at_s, path, snr)
            if peak is not None and peaks.count(peak) == 1:
                paths.append(OwnPath(peak, powers[peak], arrivals[peak], signal.id, by_id))
            else:
                paths.append(OwnPath(peak, power, None, signal.id, by_id))
        others = (peak for peak in range(len(powers)) if peak not in peaks)
        return paths + [OwnPath(peak, powers[peak], arrivals[peak]) for peak in others]

    def _arrivals(self, at_s: float, paths: Posteriors, snrs: Floats) -> list[Arrival]:
        noises = np.minimum(delay_variance(snrs), paths.variances)
        rows = self.sounding.cell_s * np.array([paths.means, paths.variances**0.5, noises**0.5])
        return [Arrival(at_s, *row) for row in rows.T.tolist()]

    @cached_property
    def _tapered_powers(self) -> Floats:
        """The power by delay, without the sidelobes by which a strong path would fill all cells."""
        taper = np.hanning(len(self.sounding.response))
        powers: Floats = np.abs(fft.ifft(self.sounding.response * taper / taper.mean())) ** 2
        return powers

    def _tie(self, signal: IdSignal, profile: int) -> tuple[int | None, Posteriors] | None:
        """The peak that an id belongs to, if any, and the id's first path. None if two delays fit.

        A comb alone repeats in delay, so only the delays count at which the reference symbol has
        the power for it.
        """
        peaks, models = self.search.peaks, self.search.echoes[profile : profile + 2]
        powers = self._tapered_powers
        cells = np.flatnonzero(powers > CO_CHANNEL.min_reference_ratio * _power(signal))
        if not (len(cells) and len(peaks.delays)):
            return None
        delays = np.add.outer(signed(cells, len(powers)), np.arange(-0.5, 0.5, _STEP_CELLS)).ravel()
        # The steps are too coarse for free space, whose likelihood may be narrower than one.
        logs = _log_likelihoods(signal, models[-1], delays)
        best = float(delays[logs.argmax()])
        if np.any(
            logs[np.abs(delays - best) > CO_CHANNEL.window_cells]
            > logs.max() - CO_CHANNEL.id_log_odds
        ):
            return None
        for step in (_STEP_CELLS / 4, _STEP_CELLS / 32):
            delays = best + step * np.arange(-6, 7)
            best = float(delays[_log_likelihoods(signal, models[0], delays).argmax()])
        parts = [
            Posteriors.of(e, _log_likelihoods(signal, e, best + e.trial_delays)[None])
            for e in models
        ]
        path = Posteriors.mixed(parts)
        # An echo may be a peak of its own, so a strong peak counts before a near one.
        peak = int(np.argmax(peaks.powers / (1 + (2 * (peaks.delays - best)) ** 4)))
        is_near = abs(peaks.delays[peak] - best) < CO_CHANNEL.window_cells
        return peak if is_near else None, path._replace(means=best + path.means)


def _power(signal: IdSignal) -> float:
    return max(float(np.mean(np.abs(signal.responses[0]) ** 2)) - signal.noise, signal.noise)


def _log_likelihoods(signal: IdSignal, echoes: Echoes, delays: Floats) -> Floats:
    """ln p(y | delay) = -y' C^-1 y - ln det C, with y turned back by the delay, in cells."""
    offsets_hz = signal.offsets_hz
    covariance = _power(signal) * echoes.profile.correlation(offsets_hz[:, None] - offsets_hz)
    root = np.linalg.cholesky(covariance + signal.noise * np.eye(len(offsets_hz)))
    turns = np.exp(2j * np.pi * echoes.cell_s * np.outer(delays, offsets_hz))
    white = (signal.responses[:, None] * turns) @ np.linalg.inv(root).T
    logs: Floats = np.logaddexp.reduce(-np.vecdot(white, white).real, axis=0)
    return logs - 2 * float(np.log(root.diagonal().real).sum())
