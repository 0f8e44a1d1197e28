"""Ways in which the observations may be worse than they claim.

Every fault is extra covariance, so one fit serves them all, and their evidence can be compared.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from soop_estimation.arrays import Floats, Mask
from soop_estimation.solving import state
from soop_estimation.solving.problem import Problem

# As good as no observation at all.
FREE_M = 1e6
FREE_MPS = 1e4
SLIP_M = 1e5
# Hard braking or a tight turn, and a crystal in its first minute.
_MANOEUVRE_MPS2 = 4.0
_WARMING_PER_S = 1e-7


@dataclass(frozen=True)
class Hypothesis:
    """The default is that all is as claimed."""

    outliers: frozenset[int] = frozenset()
    """Observations that are wrong by any amount."""
    fdoa_outliers: frozenset[int] = frozenset()
    """Observations whose FDOA alone is wrong."""
    slips: frozenset[int] = frozenset()
    """Observations from which on every TDOA is off by one amount: a radio lost samples."""
    manoeuvre: bool = False
    warming: bool = False
    extra_m: float = 0.0
    """One sigma of an error in every TDOA that the sigmas leave out."""
    extra_mps: float = 0.0
    astray: float = 1.0
    """The time of day and the moving beacons' paths are this many times worse than they claim."""
    tails: tuple[float, ...] = ()
    """A further variance for each row, where the errors have heavier tails than a Gaussian's."""

    def kept(self, problem: Problem) -> Mask:
        kept = np.ones(problem.count, bool)
        kept[list(self.outliers)] = False
        return kept

    def freed_rows(self, problem: Problem) -> Mask:
        freed = problem.rows_of(~self.kept(problem))
        for index in self.fdoa_outliers:
            freed[problem.count :] |= problem.with_fdoa == index
        return freed

    def covariance(self, problem: Problem) -> Floats:
        is_tdoa = np.arange(len(problem.measured)) < problem.count
        extra = np.where(is_tdoa, self.extra_m, self.extra_mps)
        extra = np.where(self.freed_rows(problem), np.where(is_tdoa, FREE_M, FREE_MPS), extra)
        covariance: Floats = problem.covariance + np.diag(extra**2 + (self.tails or 0))
        if self.slips:
            after = self.after_slips(problem)
            covariance[: problem.count, : problem.count] += SLIP_M**2 * after @ after.T
        return covariance

    def after_slips(self, problem: Problem) -> Floats:
        """A column for each slip: 1 for the observations that it moved."""
        times_s = problem.times_s
        return (times_s[:, None] >= times_s[sorted(self.slips)]).astype(float)

    def slip_sizes_m(self, problem: Problem, residuals: Floats) -> Floats:
        """The step in the kept TDOAs' residuals at each slip, in the order of their indices."""
        after = self.after_slips(problem).T * self.kept(problem)
        normal = after @ after.T + 1e-12 * np.eye(len(after))
        return np.linalg.solve(normal, after @ residuals[: problem.count])

    def without_slips(self, problem: Problem, residuals: Floats) -> Floats:
        left = residuals.copy()
        if self.slips:
            left[: problem.count] -= self.after_slips(problem) @ self.slip_sizes_m(
                problem, residuals
            )
        return left

    def whitener(self, problem: Problem) -> Floats:
        """The triangular W for which W R W^T is the identity."""
        inverse: Floats = linalg.lapack.dtrtri(
            np.linalg.cholesky(self.covariance(problem)), lower=1
        )[0]
        return inverse

    def prior_sigma(self, problem: Problem) -> Floats:
        sigma = problem.prior_sigma.copy()
        if self.manoeuvre:
            sigma[state.ACCELERATION] += _MANOEUVRE_MPS2 * problem.free[state.VELOCITY]
        if self.warming:
            sigma[state.DRIFT] += _WARMING_PER_S * problem.speed_mps
        return sigma
