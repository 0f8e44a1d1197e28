"""Errors that stay from round to round, and so must not be averaged away.

An echo moves a beacon's TDOA the same way for as long as the agents stay put, and so does a wrong
place. Each beacon that shows such an error gets an unknown of its own, which fades as they travel.
"""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

Key = tuple[str, str]
"""A beacon, and "tdoa" or "fdoa" for one of its two rows, or the name of an error of its path."""

_LASTS_M = 300.0
_LASTS_S = 1800.0
# The error of a path that is out of sight is dropped once its variance has faded to this.
_FORGOTTEN = 0.1
# The running mean of a row's scores has a sigma of 0.23, and one wild score adds at most 0.4.
_LEAN_GAIN, _LARGEST_SCORE, _LEANING = 0.1, 4.0, 1.0


@dataclass(frozen=True)
class Biases:
    variances: Mapping[Key, float] = field(default_factory=dict)
    """How large each bias may be, before any observation. Their order is that of the unknowns."""
    leans: Mapping[Key, float] = field(default_factory=dict)
    """The running mean of each row's residual, in sigmas."""
    suspected: Mapping[Key, float] = field(default_factory=dict)
    """Variances that the last residuals call for."""
    lifetimes_s: Mapping[Key, float] = field(default_factory=dict)
    """Of the errors of paths, which fade with time however the agents travel."""

    def parts_kept(self, elapsed_s: float, speed_mps: float) -> dict[Key, float]:
        usual_s = 1 / (speed_mps / _LASTS_M + 1 / _LASTS_S)
        return {
            key: math.exp(-elapsed_s / self.lifetimes_s.get(key, usual_s)) for key in self.variances
        }

    def faded(
        self,
        kept: Mapping[Key, float],
        claimed: Mapping[Key, float],
        lifetimes_s: Mapping[Key, float],
    ) -> "Biases":
        """After each bias has shrunk to a part of itself, and been renewed to what is claimed."""
        variances = {key: kept[key] ** 2 * variance for key, variance in self.variances.items()}
        for key, variance in (*claimed.items(), *self.suspected.items()):
            if variance > variances.get(key, 0.0):
                variances[key] = variance
        lifetimes_s = {**self.lifetimes_s, **lifetimes_s}
        variances = {
            key: variance
            for key, variance in variances.items()
            if key not in lifetimes_s or variance > _FORGOTTEN
        }
        return Biases(variances, self.leans, lifetimes_s=lifetimes_s)

    def watching(
        self, keys: Sequence[Key], scores: Sequence[float], misses: Sequence[float]
    ) -> "Biases":
        """Suspects a row that keeps missing to one side. Two such cast doubt on all their kind."""
        leans, suspected = dict(self.leans), {}
        for key, score, miss in zip(keys, scores, misses, strict=True):
            clipped = max(-_LARGEST_SCORE, min(score, _LARGEST_SCORE))
            leans[key] = (1 - _LEAN_GAIN) * leans.get(key, 0.0) + _LEAN_GAIN * clipped
            if abs(leans[key]) > _LEANING:
                leans[key], suspected[key] = 0.0, 4 * miss**2
        for kind in ("tdoa", "fdoa"):
            known = {**self.variances, **suspected}
            sizes = [variance for key, variance in known.items() if key[1] == kind]
            if len(sizes) >= 2 and any(key[1] == kind for key in suspected):
                usual = statistics.median_low(sizes)
                suspected = {key: usual for key in keys if key[1] == kind} | suspected
        return replace(self, leans=leans, suspected=suspected)
