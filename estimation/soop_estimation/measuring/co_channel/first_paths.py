"""The first path of each peak, and the delay profile that a round's peaks show.

The impulse response y around a peak is Gaussian: a direct ray at tau, its echoes, the echoes of the
other peaks, and noise. With C(tau) the sum of their covariances,

    ln p(y | tau) = -y' C^-1 y - ln det C
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import interpolate

from soop_estimation.arrays import Complexes, Floats
from soop_estimation.measuring.co_channel.echoes import LAGS, TRIALS, Echoes
from soop_estimation.measuring.co_channel.parameters import CO_CHANNEL
from soop_estimation.measuring.co_channel.peaks import PeakSearch

# A likelihood may be far narrower than a step of the trials, but is then close to its peak.
_FINE = np.sinh(np.linspace(-6, 6, 301)) / np.sinh(6)
_FINE_STEPS = np.gradient(_FINE)
_SPLINE = interpolate.CubicSpline(TRIALS, np.eye(len(TRIALS)))(_FINE)


class Posterior(NamedTuple):
    """Of a first path's delay, in cells."""

    mean: float
    variance: float
    log_evidence: float

    @classmethod
    def of(cls, echoes: Echoes, log_likelihoods: Floats) -> "Posterior":
        """From its `trial_delays`, under a flat prior. The logarithm is smooth between them."""
        logs, reach = _SPLINE @ log_likelihoods, float(echoes.trial_delays[-1])
        weights = np.exp(logs - logs.max()) * _FINE_STEPS
        mean = float(weights @ _FINE / (total := weights.sum()))
        variance = float(weights @ (_FINE - mean) ** 2 / total)
        return cls(reach * mean, reach**2 * variance, float(logs.max() + np.log(reach * total)))

    @classmethod
    def mixed(cls, parts: Sequence["Posterior"], priors: Sequence[float]) -> "Posterior":
        means, variances, logs = np.transpose(parts)
        total = float(np.logaddexp.reduce(logs := logs + np.log(priors)))
        weights = np.exp(logs - total)
        mean = float(weights @ means)
        variance = float(weights @ (variances + (means - mean) ** 2))
        return cls(mean, variance, total)


def find_peaks(searches: Sequence[PeakSearch]) -> int:
    """Complete a round's searches, and return the index of the profile that suits them.

    The peaks that no town's echoes could be are found first, and choose the profile. That says how
    near to them, and how weak, further peaks may be.
    """
    for each in searches:
        each.extend(each.echoes[-1])
    profile = _likeliest_profile(searches)
    for each in searches:
        each.extend(each.echoes[profile])
    return profile


def _likeliest_profile(searches: Sequence[PeakSearch]) -> int:
    """By the marginal likelihood of the strongest peaks, among the profiles with echoes enough."""
    peaks = [
        (each.peaks.powers[index] / each.noise, unexplained, each, index, near)
        for each in searches
        for index, (near, unexplained) in enumerate(
            zip(each.impulse_responses(), each.unexplained(), strict=True)
        )
    ]
    voters = sorted(peaks, key=lambda each: -each[0])[: CO_CHANNEL.voting_peaks]
    if not voters:
        return 0
    # Echoes at other Dopplers than the direct ray's are not in its impulse response.
    unexplained = np.median([each[1] for each in voters]) - CO_CHANNEL.modulation_share
    least = unexplained / CO_CHANNEL.max_unexplained_ratio
    narrowest = sum(each.taps[1].sum() < least for each in searches[0].echoes[:-1])
    votes, hidden = np.zeros(1), CO_CHANNEL.hidden_neighbour_prior
    for *_, search, index, near in voters:
        models = search.echoes[narrowest:]
        logs = np.array([_posterior(search, index, near, each).log_evidence for each in models])
        wider = np.maximum.accumulate(logs[::-1])[::-1]
        votes = votes + np.logaddexp(logs + np.log(1 - hidden), wider + np.log(hidden))
    # A tie goes to the wider profile, since weak peaks cannot rule echoes out.
    return int(narrowest + np.flatnonzero(votes > votes.max() - 1)[-1])


def likely_echoes(models: Sequence[Echoes], profile: int) -> tuple[Sequence[Echoes], list[float]]:
    """The round's echoes and the next wider, with the prior of each for any one path."""
    wider = CO_CHANNEL.wider_profile_prior
    return (both := models[profile : profile + 2]), [1 - wider, wider][: len(both)]


def first_paths(search: PeakSearch, profile: int) -> list[Posterior]:
    """The delay of each peak's first path."""
    peaks, (models, priors) = search.peaks, likely_echoes(search.echoes, profile)
    # The other peaks are subtracted as if known. The joint fit says what that hides.
    hidden = (peaks.variances[2] - 3 * search.noise / (2 * np.pi**2 * peaks.powers)).clip(min=0)
    paths = []
    for index, near in enumerate(search.impulse_responses()):
        path = Posterior.mixed([_posterior(search, index, near, each) for each in models], priors)
        mean, variance = path.mean + peaks.delays[index], path.variance + hidden[index]
        paths.append(path._replace(mean=float(mean), variance=float(variance)))
    return paths


def _posterior(search: PeakSearch, index: int, near: Complexes, echoes: Echoes) -> Posterior:
    """Of the delay from a peak to its first path, given the impulse response near it."""
    peaks = search.peaks
    apart = peaks.delays - peaks.delays[index]
    others = peaks.powers * echoes.power_at(-apart) > 0.1 * search.noise
    others[index] = False
    fixed = echoes.covariance(apart[others], peaks.powers[others]) + search.noise * np.eye(
        len(LAGS)
    )
    roots = np.linalg.cholesky(peaks.powers[index] * echoes.covariances + fixed)
    white = np.linalg.solve(roots, np.column_stack([near.real, near.imag])[None])
    log_determinants = 2 * np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    return Posterior.of(echoes, -np.square(white).sum(axis=(1, 2)) - log_determinants)
