"""What no unbiased estimator can beat. Only the names below are public."""

from soop_estimation.bounds.report import Bound, bound

__all__ = ["Bound", "bound"]
