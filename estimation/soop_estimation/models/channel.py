"""The statistical model of a multipath channel."""

from typing import NamedTuple

import numpy as np

from soop_estimation.arrays import Complexes, Floats
from soop_protocol.values.site import Environment

DELAY_SPREAD_S: dict[Environment, float] = {
    "ideal": 0.0,
    "open": 0.05e-6,
    "suburb": 0.25e-6,
    "town": 0.7e-6,
    "shadowed": 0.7e-6,
}
"""The RMS delay spread of each environment. For `shadowed` it is that of a blocked path."""

_SCALES = 0.5, 1.5


class DelayProfile(NamedTuple):
    """A power delay profile: a first path at delay zero, and scattered power behind it."""

    rice_factor_db: float
    """The first path's power over the scattered power."""
    scale_s: float
    """The mean excess delay of the scattered power."""

    @property
    def first_path_share(self) -> float:
        return float(1 / (1 + 10 ** (-self.rice_factor_db / 10)))

    def correlation(self, apart_hz: Floats) -> Complexes:
        """E[H(f + df) conj H(f)] for a channel of unit power: the profile's Fourier transform.

            p + (1 - p) mean over s of 1 / (1 + i 2 pi df s)

        p is the first path's share. Real profiles fall more slowly than one exponential does, so
        this one is the mean of two, with s at half and at one and a half times the scale.
        """
        angle = 2j * np.pi * self.scale_s * apart_hz
        scattered = np.mean([1 / (1 + each * angle) for each in _SCALES], axis=0)
        correlation: Complexes = self.first_path_share + (1 - self.first_path_share) * scattered
        return correlation

    def powers(self, edges_s: Floats) -> Floats:
        """The scattered power between each two delays, over the first path's."""
        later = np.exp(-edges_s / (self.scale_s * np.array(_SCALES)[:, None])).mean(axis=0)
        powers: Floats = -np.diff(later) * 10 ** (-self.rice_factor_db / 10)
        return powers
