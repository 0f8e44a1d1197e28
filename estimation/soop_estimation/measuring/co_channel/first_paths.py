"""The first path of each peak, and the delay profile that a round's peaks show.

The impulse response y around a peak is Gaussian: a direct ray at tau, its echoes, the echoes of the
other peaks, and noise. With C(tau) the sum of their covariances,

    ln p(y | tau) = -y' C^-1 y - ln det C
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import interpolate

from soop_estimation.arrays import Complexes, Floats, Integers, quadratic_forms
from soop_estimation.measuring.co_channel.echoes import LAGS, TRIALS, Echoes
from soop_estimation.measuring.co_channel.parameters import CO_CHANNEL
from soop_estimation.measuring.co_channel.peaks import PeakSearch

# A likelihood may be far narrower than a step of the trials, but is then close to its peak.
_FINE = np.sinh(np.linspace(-6, 6, 301)) / np.sinh(6)
_FINE_STEPS = np.gradient(_FINE)
_SPLINE = interpolate.CubicSpline(TRIALS, np.eye(len(TRIALS)))(_FINE).T


class Posteriors(NamedTuple):
    """Of the delays of some first paths, in cells."""

    means: Floats
    variances: Floats
    log_evidences: Floats

    @classmethod
    def of(cls, echoes: Echoes, log_likelihoods: Floats) -> Self:
        """From a row of `trial_delays` for each, under a flat prior. The logarithm is smooth."""
        logs, delays = log_likelihoods @ _SPLINE, echoes.trial_delays[-1] * _FINE
        largest = logs.max(axis=1)
        weights = np.exp(logs - largest[:, None]) * echoes.trial_delays[-1] * _FINE_STEPS
        means = weights @ delays / (totals := weights.sum(axis=1))
        variances = np.vecdot(weights, (delays - means[:, None]) ** 2) / totals
        return cls(means, variances, largest + np.log(totals))

    @classmethod
    def mixed(cls, parts: Sequence[Self]) -> Self:
        """Of those under a round's profile and, if there is one, under the next wider."""
        means, variances, logs = np.swapaxes(parts, 0, 1)
        wider = CO_CHANNEL.wider_profile_prior
        logs = logs + np.log([1 - wider, wider])[: len(parts), None]
        weights = np.exp(logs - (totals := np.logaddexp.reduce(logs)))
        mean = (weights * means).sum(axis=0)
        return cls(mean, (weights * (variances + (means - mean) ** 2)).sum(axis=0), totals)


def find_peaks(searches: Sequence[PeakSearch]) -> int:
    """Complete a round's searches, and return the index of the profile that suits them.

    The peaks that no town's echoes could be are found first, and choose the profile. That says how
    near to them, and how weak, further peaks may be.
    """
    for each in searches:
        each.extend(each.echoes[-1])
    profile = _likeliest_profile([each for each in searches if len(each.peaks.delays)])
    for each in searches:
        each.extend(each.echoes[profile])
    return profile


def first_paths(search: PeakSearch, profile: int) -> Posteriors:
    """The delay of each peak's first path."""
    peaks = search.peaks
    every = np.arange(len(peaks.delays))
    near, models = search.impulse_responses(every), search.echoes[profile : profile + 2]
    paths = Posteriors.mixed([_posteriors(search, every, near, each) for each in models])
    # The other peaks are subtracted as if known. The joint fit says what that hides.
    hidden = (peaks.variances[2] - delay_variance(peaks.powers / search.noise)).clip(min=0)
    return paths._replace(means=paths.means + peaks.delays, variances=paths.variances + hidden)


def delay_variance(snrs: Floats) -> Floats:
    """The Cramér-Rao bound of a lone path's delay in cells: 3 / (2 pi^2 snr)."""
    return 1.5 / (np.pi**2 * snrs)


def _likeliest_profile(searches: Sequence[PeakSearch]) -> int:
    """By the marginal likelihood of the strongest peaks, among the profiles with echoes enough."""
    if not searches:
        return 0
    snrs = [each.peaks.powers / each.noise for each in searches]
    least_snr = np.sort(np.concatenate(snrs))[-CO_CHANNEL.voting_peaks :][0]
    voters = [(s, np.flatnonzero(own >= least_snr)) for s, own in zip(searches, snrs, strict=True)]
    voters = [each for each in voters if len(each[1])]

    # Echoes at other Dopplers than the direct ray's are not in its impulse response.
    unexplained = np.median(np.concatenate([s.unexplained()[which] for s, which in voters]))
    least = (unexplained - CO_CHANNEL.modulation_share) / CO_CHANNEL.max_unexplained_ratio
    narrowest = sum(each.taps[1].sum() < least for each in searches[0].echoes[:-1])

    votes, hidden = np.zeros(1), CO_CHANNEL.hidden_neighbour_prior
    for search, which in voters:
        near, models = search.impulse_responses(which), search.echoes[narrowest:]
        logs = np.array([_posteriors(search, which, near, each).log_evidences for each in models])
        wider = np.maximum.accumulate(logs[::-1])[::-1]
        votes = votes + np.logaddexp(logs + np.log(1 - hidden), wider + np.log(hidden)).sum(axis=1)
    # A tie goes to the wider profile, since weak peaks cannot rule echoes out.
    return int(narrowest + np.flatnonzero(votes > votes.max() - 1)[-1])


def _posteriors(search: PeakSearch, which: Integers, near: Complexes, echoes: Echoes) -> Posteriors:
    """Of the delays from some peaks to their first paths, given the impulse responses near them."""
    peaks = search.peaks
    apart = peaks.delays - peaks.delays[which, None]
    is_near = np.abs(apart) < 2 * CO_CHANNEL.window_cells
    # The echoes of peaks further off show only by their sidelobes, which are about level.
    noises = search.noise + (echoes.power_at(-apart) * ~is_near) @ peaks.powers
    noises += CO_CHANNEL.profile_error * echoes.taps[1].sum() * peaks.powers[which]
    fixed = noises[:, None, None] * np.eye(len(LAGS))
    is_near[np.arange(len(which)), which] = False
    for row in np.flatnonzero(is_near.any(axis=1)):
        fixed[row] += echoes.covariance(apart[row, is_near[row]], peaks.powers[is_near[row]])
    covariances = peaks.powers[which, None, None, None] * echoes.covariances + fixed[:, None]
    forms, log_determinants = quadratic_forms(
        covariances, np.stack([near.real, near.imag], 1)[:, None]
    )
    return Posteriors.of(echoes, -forms.sum(axis=-1) - log_determinants)
