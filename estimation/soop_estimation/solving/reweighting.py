"""Reading the noise and the outliers off the residuals, where there are plenty of them."""

import numpy as np

from soop_estimation.arrays import Floats, Integers
from soop_estimation.solving.fitting import Solution
from soop_estimation.solving.hypothesis import Hypothesis
from soop_estimation.solving.problem import Problem

_OUTLIER_SIGMAS = 5.0
_TAIL_SIGMAS = 1.3
_SIGMAS_PER_MAD = 1.4826


def reweighted(problem: Problem, solution: Solution) -> Hypothesis:
    """The hypothesis under which this solution's residuals would be no surprise."""
    tdoas, fdoas = slice(problem.count), slice(problem.count, None)
    sigmas = np.sqrt(np.diag(problem.covariance))
    tdoa_far, extra_m, tdoa_tails = _spread(solution.residuals[tdoas], sigmas[tdoas])
    fdoa_far, extra_mps, fdoa_tails = _spread(solution.residuals[fdoas], sigmas[fdoas])
    outliers = frozenset(tdoa_far.tolist())
    return Hypothesis(
        outliers=outliers,
        fdoa_outliers=frozenset(problem.with_fdoa[fdoa_far].tolist()) - outliers,
        extra_m=extra_m,
        extra_mps=extra_mps,
        tails=(*tdoa_tails.tolist(), *fdoa_tails.tolist()),
    )


def _spread(residuals: Floats, sigmas: Floats) -> tuple[Integers, float, Floats]:
    """The outliers, the extra sigma that the rest need, and the variance that tames each tail."""
    if not len(residuals):
        return np.zeros(0, int), 0.0, residuals
    sizes = np.abs(residuals - np.median(residuals))
    extra = float(np.sqrt(max(np.median((_SIGMAS_PER_MAD * sizes) ** 2 - sigmas**2), 0)))
    widened = np.hypot(sigmas, extra)
    tails = np.maximum((sizes / _TAIL_SIGMAS) ** 2 - widened**2, 0)
    return np.flatnonzero(sizes > _OUTLIER_SIGMAS * widened), extra, tails
