"""How well a solution explains the observations, counting what its hypothesis assumes."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from soop_estimation.solving import state
from soop_estimation.solving.fitting import Solution
from soop_estimation.solving.hypothesis import FREE_M, FREE_MPS, Hypothesis
from soop_estimation.solving.problem import Problem

# How likely each fault is taken to be before the data are seen.
_OUTLIER = 0.02
_FDOA_OUTLIER = 0.002
_SLIP = 0.005
_MANOEUVRE = 0.1
_WARMING = 0.02
_ASTRAY = 0.02
# A user who rules acceleration or drift out altogether is seldom wrong.
_RULED_OUT = 0.001
_EXTRA_LEVEL = 0.05
_USUAL_EXTRA_M, _USUAL_EXTRA_MPS = 30.0, 3.0
# An outlier's size is as likely to lie in any decade as in the next, from these sizes up.
_LEAST_OUTLIER_M, _LEAST_OUTLIER_MPS = 30.0, 0.1
_OUTLIER_E_FOLDS = 6
_LEAST_SLIP_M, _NO_SLIP = 100.0, 20.0


def consistency(solution: Solution) -> float:
    """The chance of a chi-square this large if the hypothesis holds."""
    return float(special.chdtrc(max(solution.redundancy, 0) + 1, solution.chi_square))


def cost(problem: Problem, solution: Solution) -> float:
    """-2 log of the solution's posterior probability, up to a constant."""
    hypothesis = solution.hypothesis
    total = solution.chi_square + solution.log_volume
    total -= 2 * math.log(_prior_probability(problem, hypothesis))
    if hypothesis.outliers or hypothesis.fdoa_outliers:
        total += _outlier_sizes(problem, solution)
    if hypothesis.slips:
        # A slip is a whole number of samples, so a small one is better told as an outlier.
        slips_m = np.abs(hypothesis.slip_sizes_m(problem, solution.residuals))
        total += _NO_SLIP * int(np.count_nonzero(slips_m < _LEAST_SLIP_M))
    # Agents are likelier among the towers than far outside them.
    outside_m = state.difference(solution.state, problem.guess)[state.POSITION[:, :2]]
    return total + 4 * float(np.log1p(np.sum((outside_m / problem.radius_m) ** 2, axis=1)).sum())


def fair_costs(basins: Sequence[tuple[float, Solution]]) -> list[tuple[float, Solution]]:
    """One hypothesis's basins and their costs, with none put out of the running by volume alone.

    A loose fit far from the towers can hold a million times the volume of a tight one among them.
    That rests wholly on the priors. So a basin trails the cheapest by no more than its fit does.
    """
    least, cheapest = min(basins, key=lambda basin: basin[0])
    fair = []
    for price, solution in basins:
        by_fit = price - solution.log_volume + cheapest.log_volume
        fair.append((min(price, max(by_fit, least - 1)), solution))
    return fair


def _outlier_sizes(problem: Problem, solution: Solution) -> float:
    """The fit gave each freed row a vast Gaussian prior. This exchanges it for the log-uniform."""
    hypothesis = solution.hypothesis
    freed = np.flatnonzero(hypothesis.freed_rows(problem))
    is_tdoa = freed < problem.count
    sizes = np.sqrt(
        hypothesis.without_slips(problem, solution.residuals)[freed] ** 2
        + solution.prediction_variances[freed]
        + problem.covariance[freed, freed]
        + np.where(is_tdoa, _LEAST_OUTLIER_M, _LEAST_OUTLIER_MPS) ** 2
    )
    vast = math.sqrt(2 * math.pi) * np.where(is_tdoa, FREE_M, FREE_MPS)
    return 2 * float(np.log(2 * _OUTLIER_E_FOLDS * sizes / vast).sum())


def _prior_probability(problem: Problem, hypothesis: Hypothesis) -> float:
    bad_towers = len({problem.towers[index] for index in hypothesis.outliers})
    probability = _OUTLIER**bad_towers * _FDOA_OUTLIER ** len(hypothesis.fdoa_outliers)
    probability *= _SLIP ** len(hypothesis.slips)
    if hypothesis.manoeuvre:
        probability *= _MANOEUVRE if problem.free[state.ACCELERATION].any() else _RULED_OUT
    if hypothesis.warming:
        probability *= _WARMING if problem.free[state.DRIFT] else _RULED_OUT
    if hypothesis.astray > 1:
        probability *= _ASTRAY
    if hypothesis.extra_m:
        probability *= _EXTRA_LEVEL / (1 + (hypothesis.extra_m / _USUAL_EXTRA_M) ** 2)
    if hypothesis.extra_mps:
        probability *= _EXTRA_LEVEL / (1 + (hypothesis.extra_mps / _USUAL_EXTRA_MPS) ** 2)
    return max(probability, 1e-300)
