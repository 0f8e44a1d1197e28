"""Ways in which the observations may be worse than they claim.

Every fault is extra covariance, so one fit serves them all, and their evidence can be compared.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from soop_estimation.arrays import Floats, Mask
from soop_estimation.solving.problem import Problem

# As good as no observation at all.
FREE_M = 1e6
FREE_MPS = 1e4


@dataclass(frozen=True)
class Hypothesis:
    """The default is that all is as claimed."""

    outliers: frozenset[int] = frozenset()
    """Observations that are wrong by any amount."""
    fdoa_outliers: frozenset[int] = frozenset()
    """Observations whose FDOA alone is wrong."""
    extra_m: float = 0.0
    """One sigma of an error in every TDOA that the sigmas leave out."""
    extra_mps: float = 0.0
    tails: tuple[float, ...] = ()
    """A further variance for each row, where the errors have heavier tails than a Gaussian's."""

    def kept(self, problem: Problem) -> Mask:
        kept = np.ones(problem.count, bool)
        kept[list(self.outliers)] = False
        return kept

    def freed_rows(self, problem: Problem) -> Mask:
        freed = problem.rows_of(~self.kept(problem))
        freed[problem.count :] |= np.isin(problem.with_fdoa, list(self.fdoa_outliers))
        return freed

    def covariance(self, problem: Problem) -> Floats:
        is_tdoa = np.arange(len(problem.measured)) < problem.count
        extra = np.where(is_tdoa, self.extra_m, self.extra_mps)
        extra = np.where(self.freed_rows(problem), np.where(is_tdoa, FREE_M, FREE_MPS), extra)
        covariance: Floats = problem.covariance + np.diag(extra**2 + (self.tails or 0))
        return covariance

    def whitener(self, problem: Problem) -> Floats:
        """The triangular W for which W R W^T is the identity."""
        inverse: Floats = linalg.lapack.dtrtri(
            np.linalg.cholesky(self.covariance(problem)), lower=1
        )[0]
        return inverse

    def prior_sigma(self, problem: Problem) -> Floats:
        return problem.prior_sigma
