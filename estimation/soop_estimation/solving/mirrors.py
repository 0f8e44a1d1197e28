"""Towers in a line, which cannot tell on which side of it an agent is."""

import numpy as np

from soop_estimation.arrays import Mask
from soop_estimation.solving import state
from soop_estimation.solving.fitting import Solution
from soop_estimation.solving.problem import Problem

# Only the towers' offsets from the line tell the sides apart, and lists are tens of metres out.
_TOO_THIN_M = 60.0
# A mirror image changes a range difference by at most four times the tower's offset.
_MISFIT_PER_OFFSET = 4.0
_MIRROR_COST = 4.0


def _spreads_m(problem: Problem, kept: Mask) -> tuple[float, float]:
    """The RMS offsets of the towers in use, across their best line and along it."""
    east_north = state.frames(problem.centre)[:2]
    towers_m = problem.beacons_m[kept] @ east_north.T
    if problem.motions:
        # Only a satellite's bearing counts, so it is brought in to the edge of the towers.
        towers_m -= east_north @ state.to_ecef(problem.centre)
        towers_m /= (np.hypot(*towers_m.T)[:, None] / (2 * problem.radius_m)).clip(min=1)
    across_m, along_m = np.sqrt(np.linalg.eigvalsh(np.cov(towers_m.T)).clip(min=0)).tolist()
    return across_m, along_m


def are_in_line(problem: Problem, solution: Solution) -> bool:
    across_m, along_m = _spreads_m(problem, solution.hypothesis.kept(problem))
    return across_m < 0.1 * along_m


def sides_look_alike(problem: Problem, kept: Mask) -> bool:
    across_m, along_m = _spreads_m(problem, kept)
    return across_m <= min(_TOO_THIN_M, 0.01 * along_m)


def with_mirrors(
    problem: Problem, basins: list[tuple[float, Solution]]
) -> list[tuple[float, Solution]]:
    """One hypothesis's basins and costs, with each mirror image kept as a rival of the best."""
    if len(basins) == 1:
        return basins
    least, best = min(basins, key=lambda basin: basin[0])
    kept = best.hypothesis.kept(problem)
    if not sides_look_alike(problem, kept):
        return basins
    across_m, _ = _spreads_m(problem, kept)

    def is_mirror(solution: Solution) -> bool:
        apart_m = (solution.residuals - best.residuals)[: problem.count][kept]
        return bool(apart_m.std() < _MISFIT_PER_OFFSET * across_m)

    return [
        (min(price, least + _MIRROR_COST) if is_mirror(each) else price, each)
        for price, each in basins
    ]
