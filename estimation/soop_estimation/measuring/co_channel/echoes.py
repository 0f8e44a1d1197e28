"""The echoes around a peak, as a delay profile on a grid of resolution cells."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.measuring.co_channel.parameters import CO_CHANNEL
from soop_estimation.models.channel import DelayProfile

LAGS = np.arange(-CO_CHANNEL.window_cells, CO_CHANNEL.window_cells + 1.0)
"""The delays around a peak from which its first path is estimated."""

# Fine near zero, where most of the power is, and never a whole cell apart.
_EDGES = np.r_[0, np.geomspace(0.04, 2, 10), np.arange(2.7, 10, 0.7)]
_TABLE = np.sinh(np.linspace(-6, 6, 201))
TRIALS = np.sinh(np.linspace(-2, 2, 15)) / np.sinh(2)
"""The pattern of the delays at which a first path's likelihood is worked out."""


@dataclass(frozen=True)
class Echoes:
    """Of a direct ray of unit power. Delays are in cells, each 1 / bandwidth long."""

    profile: DelayProfile
    cell_s: float
    two_sided: bool
    """In a cross-correlation the second agent's echoes come late, and the first's early."""

    @cached_property
    def taps(self) -> tuple[Floats, Floats]:
        """The echoes' delays and mean powers."""
        delays, powers = (_EDGES[1:] + _EDGES[:-1]) / 2, self.profile.powers(self.cell_s * _EDGES)
        if self.two_sided:
            return np.r_[-delays, delays], np.r_[powers, powers]
        return delays, powers

    @cached_property
    def trial_delays(self) -> Floats:
        """Where a first path is looked for, from its peak."""
        delays: Floats = (0.6 + 2.5 * self.profile.scale_s / self.cell_s) * TRIALS
        return delays

    @cached_property
    def covariances(self) -> Floats:
        """Of a path and its echoes at `LAGS`, for a first path at each of the trial delays."""
        direct = np.sinc(LAGS - self.trial_delays[:, None])
        echoes = [self.covariance(np.array([delay]), np.ones(1)) for delay in self.trial_delays]
        covariances: Floats = direct[:, :, None] * direct[:, None] + np.array(echoes)
        return covariances

    def covariance(self, delays: Floats, powers: Floats) -> Floats:
        """Of the echoes of several paths at `LAGS`: the sum over taps of p sinc sinc'."""
        shapes = np.sinc(LAGS[:, None] - np.add.outer(delays, self.taps[0]).ravel())
        covariance: Floats = shapes * np.outer(powers, self.taps[1]).ravel() @ shapes.T
        return covariance

    def power_at(self, delays: Floats) -> Floats:
        """The echoes' mean power at these delays from their path, sidelobes included."""
        return np.interp(delays, _TABLE, self._powers)

    @cached_property
    def _powers(self) -> Floats:
        powers: Floats = self.taps[1] @ (1 / (1 + (np.pi * (_TABLE - self.taps[0][:, None])) ** 2))
        return powers


@lru_cache(maxsize=16)
def echo_models(cell_s: float, two_sided: bool) -> tuple[Echoes, ...]:
    """The echoes under each profile, narrowest first. Each keeps its tables from round to round."""
    return tuple(Echoes(each, cell_s, two_sided) for each in CO_CHANNEL.profiles)
