"""The noise of the difference between two free-running clocks."""

from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from soop_estimation.arrays import Floats, Integers
from soop_estimation.models.dynamics import integrated_walk_covariance
from soop_protocol.values.oscillators import STABILITY, Oscillator

Time = TypeVar("Time", float, Floats)


@dataclass(frozen=True)
class ClockNoise:
    """The two-state clock model, whose Allan variance over T seconds is q1 / T + q2 T / 3."""

    white_s: float
    """q1, of white frequency noise."""
    walk_per_s: float
    """q2, of the frequency's random walk."""
    drift_sigma_per_s: float
    """Of the steady change in rate that warming causes."""

    @classmethod
    def of_pair(cls, oscillator: Oscillator) -> Self:
        """The noise of two independent clocks of one class: twice the variance of each."""
        one = STABILITY[oscillator]
        return cls(2 * one.white_adev_1s**2, 6 * one.walk_adev_1s**2, 2**0.5 * one.drift_per_s)

    def dwell_rate_variance(self, duration_s: Time) -> Time:
        """The variance that white noise gives a rate fitted over a dwell T: 6 q1 / (5 T)."""
        return 1.2 * self.white_s / duration_s

    def covariance(self, times_s: Floats, derivatives: Integers) -> Floats:
        """The covariance of the wander since time zero, in offset (derivative 0) or skew (1)."""
        covariance = np.zeros((len(times_s), len(times_s)))
        for density, integrals in ((self.white_s, 0), (self.walk_per_s, 1)):
            if density:
                covariance += density * integrated_walk_covariance(times_s, integrals - derivatives)
        return covariance
