"""The search for every solution that could have given the observations.

If all is as claimed, that is one fit from each start. Otherwise faults are added one at a time,
best first, and every explanation keeps its probability: with few towers there is often no
telling which is right, and the fix must own up to that.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.solving import state
from soop_estimation.solving.evidence import consistency, cost, fair_costs
from soop_estimation.solving.fitting import Solution, fit
from soop_estimation.solving.hypothesis import Hypothesis
from soop_estimation.solving.mirrors import with_mirrors
from soop_estimation.solving.problem import Problem
from soop_estimation.solving.reweighting import reweighted
from soop_estimation.solving.starts import starts

Weighted = list[tuple[float, Solution]]

_SUSPICIOUS = 0.01
_STARTS = 8
_EXTRA_M = 0.2 * 3.0 ** np.arange(9)
_EXTRA_MPS = 0.01 * 3.0 ** np.arange(10)
_ASTRAY = 4.0 ** np.arange(7)
_EXPANSIONS = 6
_WORTH_EXPANDING = 0.05
# Explanations this much costlier than the best have under a 20,000th of its probability.
_NEGLIGIBLE = 20.0
# Residuals beyond this may have pulled the fit into another basin.
_GROSS_M = 50.0
# With this many observations, the residuals show the noise and the outliers by themselves.
_PLENTY = 32
_REWEIGHTINGS = 5


def explain(problem: Problem) -> Weighted:
    """Distinct solutions with their probabilities, likeliest first."""
    pool = _Pool(problem)
    pool.add_from_scratch(Hypothesis())
    if consistency(pool.best) > _SUSPICIOUS:
        return pool.weighted()
    if problem.count >= _PLENTY:
        for _ in range(_REWEIGHTINGS):
            hypothesis, pool = reweighted(problem, pool.best), _Pool(problem)
            pool.add_from_scratch(hypothesis)
        return pool.weighted()
    expanded: set[Hypothesis] = set()
    for _ in range(_EXPANSIONS):
        waiting = [
            each
            for weight, each in pool.weighted()
            if each.hypothesis not in expanded and weight > _WORTH_EXPANDING
        ]
        if not waiting:
            break
        expanded.add(waiting[0].hypothesis)
        pool.add_children(waiting[0])
    return pool.weighted()


class _Pool:
    """The distinct solutions found so far, by hypothesis, each with its cost."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._found: dict[Hypothesis, list[tuple[float, Solution]]] = {}

    @property
    def best(self) -> Solution:
        return self.weighted()[0][1]

    def weighted(self) -> Weighted:
        fair = (with_mirrors(self._problem, fair_costs(each)) for each in self._found.values())
        ranked = sorted((each for basins in fair for each in basins), key=_first)
        ranked = [each for each in ranked if each[0] <= ranked[0][0] + _NEGLIGIBLE]
        weights = np.exp((ranked[0][0] - np.array([price for price, _ in ranked])) / 2)
        return list(
            zip((weights / weights.sum()).tolist(), (each for _, each in ranked), strict=True)
        )

    def add_from_scratch(self, hypothesis: Hypothesis) -> None:
        states = starts(self._problem, hypothesis, _STARTS)
        self._add([hypothesis] * len(states), states)

    def add_children(self, parent: Solution) -> None:
        """Fit every hypothesis one fault away from the parent's."""
        problem, hypothesis = self._problem, parent.hypothesis
        found = self._found[hypothesis]
        basins = [each.state for price, each in found[:3] if price <= found[0][0] + _NEGLIGIBLE]
        gross = _misfit_m(problem, parent) > _GROSS_M
        trials: list[tuple[Hypothesis, Floats]] = []
        for child in dict.fromkeys(_children(problem, parent.hypothesis)):
            if child in self._found or not _is_solvable(problem, child):
                continue
            trials += [(child, basin) for basin in basins]
            if gross and (child.outliers, child.slips) > (hypothesis.outliers, hypothesis.slips):
                trials += [(child, start) for start in starts(problem, child, 3)]
        if trials:
            self._add([child for child, _ in trials], np.array([start for _, start in trials]))

    def _add(self, hypotheses: list[Hypothesis], states: Floats) -> None:
        solutions = fit(self._problem, hypotheses, states)
        for price, solution in sorted(((cost(self._problem, s), s) for s in solutions), key=_first):
            basins = self._found.setdefault(solution.hypothesis, [])
            if not any(_same_basin(solution, other) for _, other in basins):
                basins.append((price, solution))


def _first(pair: tuple[float, Solution]) -> float:
    return pair[0]


def _misfit_m(problem: Problem, solution: Solution) -> float:
    """The largest TDOA residual that the hypothesis has no outlier or slip to account for."""
    hypothesis = solution.hypothesis
    missed_m = np.abs(hypothesis.without_slips(problem, solution.residuals)[: problem.count])
    sigmas_m = np.sqrt(np.diag(problem.covariance)[: problem.count])
    return float((missed_m - 4 * sigmas_m)[hypothesis.kept(problem)].max())


def _same_basin(solution: Solution, better: Solution) -> bool:
    axes = state.POSITION.ravel()
    apart_m = state.difference(solution.state, better.state)[axes]
    return bool(np.all(apart_m**2 <= better.covariance[axes, axes] + 1))


def _children(problem: Problem, parent: Hypothesis) -> Iterator[Hypothesis]:
    """Hypotheses with one fault more, one less, or another size of extra error."""
    kept = np.flatnonzero(parent.kept(problem)).tolist()
    for index in kept:
        whole_tower = np.flatnonzero(problem.towers == problem.towers[index]).tolist()
        for suspects in ([index], whole_tower):
            outliers = parent.outliers.union(suspects)
            yield replace(parent, outliers=outliers, fdoa_outliers=parent.fdoa_outliers - outliers)
        if index in problem.with_fdoa:
            yield replace(parent, fdoa_outliers=parent.fdoa_outliers ^ {index})
    # At either end of the round, a slip is just an outlier.
    for index in sorted(kept, key=lambda index: problem.times_s[index])[2:-1]:
        yield replace(parent, slips=parent.slips ^ {index})
    for index in parent.outliers:
        yield replace(parent, outliers=parent.outliers - {index})
    if problem.free[state.VELOCITY].any():
        yield replace(parent, manoeuvre=not parent.manoeuvre)
    yield replace(parent, warming=not parent.warming)
    for astray in _ASTRAY.tolist() if problem.motions else ():
        yield replace(parent, astray=astray)
    for extra_m in (0.0, *_EXTRA_M.tolist()):
        yield replace(parent, extra_m=extra_m)
    for extra_mps in (0.0, *_EXTRA_MPS.tolist()) if len(problem.with_fdoa) else ():
        yield replace(parent, extra_mps=extra_mps)


def _is_solvable(problem: Problem, hypothesis: Hypothesis) -> bool:
    kept = hypothesis.kept(problem)
    if len(set(problem.towers[kept])) < problem.towers_needed:
        return False
    return bool(kept.sum() >= problem.towers_needed + len(hypothesis.slips))
