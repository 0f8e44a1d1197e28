"""The Cramér-Rao bound of one dwell, for an unknown waveform in two noisy receivers."""

from typing import NamedTuple

import numpy as np

from soop_estimation.arrays import Floats


class DwellBound(NamedTuple):
    tdoa_sigma_s: float
    fdoa_sigma_hz: float


def dwell_bound(offsets_hz: Floats, snrs: tuple[Floats, Floats], duration_s: float) -> DwellBound:
    """The bound for each agent's signal-to-noise density ratio, on evenly spaced frequencies.

    q(f)   = 2 s1 s2 / (1 + s1 + s2)        the 1 is the product of the two noises
    I_tdoa = T * integral of q (2 pi (f - centroid))^2 df
    I_fdoa = T * integral of q df * (2 pi T)^2 / 12
    """
    first, second = snrs
    spacing_hz = float(np.ptp(offsets_hz)) / (len(offsets_hz) - 1)
    information = 2 * first * second / (1 + first + second) * duration_s * spacing_hz
    centred_hz = offsets_hz - np.average(offsets_hz, weights=information)
    return DwellBound(
        float(information @ (2 * np.pi * centred_hz) ** 2) ** -0.5,
        float(information.sum() * (2 * np.pi * duration_s) ** 2 / 12) ** -0.5,
    )
