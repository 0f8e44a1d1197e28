"""Which gain to measure at, and which to suggest."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from soop_estimation.measuring.levels.band_power import Band
from soop_estimation.measuring.levels.spectrum import FLAT_BAND, Spectrum

GOOD_SIGMA = 0.25
"""The highest good RMS of I and of Q. Noise then clips at four sigmas."""
R820T_GAINS_DB = (
    0.0, 0.9, 1.4, 2.7, 3.7, 7.7, 8.7, 12.5, 14.4, 15.7, 16.6, 19.7, 20.7, 22.9, 25.4,
    28.0, 29.7, 32.8, 33.8, 36.4, 37.2, 38.6, 40.2, 42.1, 43.4, 43.9, 44.5, 48.0, 49.6,
)  # fmt: skip
"""An RTL-SDR rounds any other gain up to one of these, and does not say so."""

_MEASURING_SIGMAS = 0.1, 0.2
"""The least RMS to accept while a higher gain is left, and the RMS to aim at."""
_HEADROOM_DB = 6.0
"""A suggested gain leaves this much for fading, and for an agent that moves."""
_AMPLE_NOISE_DBFS = -30.0
"""20 dB over 8 bits' quantisation noise. More gain than that only risks overload."""


def gain_steps_db(highest_db: float) -> tuple[float, ...]:
    """Return the gains that a scan may set. Above an RTL-SDR's, they are 2 dB apart."""
    beyond_db = map(float, range(52, math.floor(highest_db) + 1, 2))
    return (*(each for each in R820T_GAINS_DB if each <= highest_db), *beyond_db)


def step_below_db(steps_db: Sequence[float], gain_db: float) -> float:
    """Return the highest step that is not above a gain, or else the lowest."""
    return max((each for each in steps_db if each <= gain_db), default=steps_db[0])


def clipped_sigma(share: float) -> float:
    """Return the RMS of a Gaussian signal that clips this often: 1 / Q^-1(share / 2)."""
    return 1 / NormalDist().inv_cdf(1 - min(share, 0.9) / 2)


def gain_for_db(gain_db: float, sigma: float, wanted_sigma: float = GOOD_SIGMA) -> float:
    """Return the gain that turns the RMS seen at `gain_db` into the wanted one."""
    return gain_db + 20 * math.log10(wanted_sigma / sigma)


def better_gain_db(spectrum: Spectrum, steps_db: Sequence[float]) -> float:
    """Return the gain at which to measure a tuning again, or its own if that was good enough."""
    least, wanted = _MEASURING_SIGMAS
    if spectrum.is_clipped:
        sigma = clipped_sigma(spectrum.clipped_share)
    elif (sigma := spectrum.sigma) >= least:
        return spectrum.gain_db
    return step_below_db(steps_db, gain_for_db(spectrum.gain_db, sigma, wanted))


def suggested_gain_db(spectra: Sequence[Spectrum], noise_density: float, power: float) -> float:
    """Return the highest gain with headroom for a power, but no more than the noise needs.

    A tuning's own peaks may clip sooner than its power suggests, so its gain is a limit too.
    """
    ample_db = _AMPLE_NOISE_DBFS - 10 * math.log10(noise_density * spectra[0].rate_hz)
    safe_db = gain_for_db(0.0, math.sqrt(power / 2)) - _HEADROOM_DB
    return min(ample_db, safe_db, max(each.gain_db for each in spectra))


def power_within_reach(band: Band, spectra: Sequence[Spectrum]) -> float:
    """Return the most power that was seen where an agent may sample while it records a band.

    An agent may put a narrow band anywhere in its tuning, and so take in strong neighbours.
    """
    rate_hz = spectra[0].rate_hz
    reach_hz = max((0.5 + FLAT_BAND) * rate_hz - band.width_hz / 2, rate_hz / 2, band.width_hz / 2)
    return max(
        each.bin_hz * float(each.density[is_near].sum())
        for each in spectra
        if (is_near := np.abs(each.frequencies_hz - band.centre_hz) <= reach_hz).any()
    )
