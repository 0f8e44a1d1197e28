"""The transmitter ids (TII) in a DAB null symbol, by the energy on each comb's teeth."""

import numpy as np
from scipy import special

from soop_estimation.arrays import Complexes
from soop_estimation.measuring.standards.sounding import IdSignal
from soop_protocol.values import dab

_PAIRS_OF_AN_ID = 16
_MIN_RATIO = (
    special.gammainccinv(_PAIRS_OF_AN_ID, 1e-4 / (dab.MAIN_IDS * dab.SUB_IDS)) / _PAIRS_OF_AN_ID
)
"""Over the noise. By chi-square test, at most one null symbol in 10,000 then shows a false id. A
pair counts once, since a burst or a late transmitter's last symbol is alike on both carriers."""
_MIN_TOOTH_RATIO = 2.0
"""A pattern's weakest tooth over the strongest of the comb's others. Two transmitters of like
strength on one comb fail this, as their patterns cannot be told apart."""
_LEAKAGE = 3e-3 / np.array([9, 4, 1, np.inf, 1, 4, 9])
"""Into the pairs nearby, with a sample clock that is 100 ppm out."""


def read_tii(null: Complexes) -> tuple[IdSignal, ...]:
    """The ids in a null symbol's carriers, each with its transmitter's own response."""
    pairs = np.square(np.abs(null)).reshape(-1, 2).mean(axis=1)
    # The median of a mean of two exponentials is 0.84 of their mean.
    noise = max(float(np.median(pairs)) / 0.84, 1e-9 * float(pairs.max()), 1e-30)
    floors = noise + np.convolve(pairs, _LEAKAGE, "same")
    by_id = dab.tii_pairs() // 2
    ratios = pairs[by_id].mean(axis=2) / floors[by_id].mean(axis=2)
    teeth = np.sort(pairs.reshape(4, 8, dab.SUB_IDS).mean(axis=0), axis=0)
    mains = pairs[by_id].mean(axis=2).argmax(axis=0)
    is_heard = ratios[mains, np.arange(dab.SUB_IDS)] > _MIN_RATIO
    is_heard &= teeth[4] > _MIN_TOOTH_RATIO * teeth[3]
    return tuple(
        _id_signal(null, int(mains[sub]), sub, float(floors[by_id[mains[sub], sub]].mean()))
        for sub in np.flatnonzero(is_heard).tolist()
    )


def _id_signal(null: Complexes, main: int, sub: int, noise: float) -> IdSignal:
    lower = dab.tii_pairs()[main, sub]
    both = np.r_[lower, lower + 1]
    # The standard gives a pair the lower carrier's phase. Some transmitters give each its own.
    sent = dab.phase_reference()[[np.r_[lower, lower], both]]
    return IdSignal(
        (main, sub), dab.SPACING_HZ * dab.CARRIERS[both], null[both] * sent.conj(), noise
    )
