"""The solver under fault hypotheses: the posterior probability of each of a round's solutions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.integrity.faults import FaultModes, Kind
from soop_estimation.integrity.inflation import Inflation
from soop_estimation.integrity.mirrors import TowerSpread
from soop_estimation.integrity.parameters import INTEGRITY
from soop_estimation.integrity.search import Candidate, Hypothesis
from soop_estimation.models.problem import Problem
from soop_estimation.solving.gauss_newton import Solution, Weighting, fit
from soop_estimation.solving.initial import initial_states, states_along_the_valley


class RoundEstimator:
    """The `Estimator` of a single round."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.modes = problem, FaultModes(problem.model)
        self._whiteners: dict[Inflation, Floats] = {}

    def fit(
        self, hypotheses: Sequence[Hypothesis], parents: Sequence[Candidate[Solution]]
    ) -> list[Candidate[Solution]]:
        """Fit from the parents' best minima. After a gross fault, search the grid again too."""
        limit = parents[0].cost + INTEGRITY.negligible_cost if parents else 0
        inherited = [each.result.state for each in parents if each.cost <= limit]
        is_gross = bool(parents) and self._worst_miss_m(parents[0]) > INTEGRITY.gross_residual_m
        trials, weightings = [], {each: self._weighting(each) for each in hypotheses}
        for hypothesis, weighting in weightings.items():
            starts = inherited[: INTEGRITY.max_inherited_minima]
            frees = parents and self.frees_tdoas(hypothesis.faults - parents[0].hypothesis.faults)
            if not parents or (frees and (is_gross or not weighting.is_redundant)):
                starts += list(initial_states(self.problem, weighting))
            trials += [(weighting, each) for each in starts]
        found = fit(self.problem, [each for each, _ in trials], np.array([x for _, x in trials]))
        if found and not parents:
            best = min(found, key=lambda each: each.chi_square)
            if len(further := states_along_the_valley(self.problem, best)):
                found += fit(self.problem, [best.weighting] * len(further), further)
        if parents and parents[0].passes_test:
            # Without one tower, nearly any numbers fit somewhere far outside the towers. Such a fit
            # is so loose that its weight is all from the priors, and no reason to doubt a good one.
            limit_radii = self._distances_radii(parents[0].result) + 1
            found = [each for each in found if all(self._distances_radii(each) <= limit_radii)]
        return [
            candidate
            for hypothesis, weighting in weightings.items()
            for candidate in self._minima(
                hypothesis, [s for s in found if s.weighting is weighting]
            )
        ]

    def allows(self, faults: frozenset[int]) -> bool:
        used, steps = self.modes.used(faults), self.modes.of_kind(faults, Kind.LOST_SAMPLES)
        enough = used.sum() >= self.problem.towers_needed + len(steps)
        return bool(enough) and self.problem.spare_towers(used) >= 0

    def can_hide_gross_fault(self, faults: frozenset[int]) -> bool:
        return not faults and self.problem.spare_towers() <= INTEGRITY.few_spare_towers

    def inflations(self, candidate: Candidate[Solution]) -> Iterator[Inflation]:
        inflation = candidate.hypothesis.inflation
        yield from inflation.multipath_tail(self.problem)
        if not candidate.passes_test or inflation.is_unexpected:
            yield from inflation.neighbours(self.problem, candidate.result)

    def frees_tdoas(self, faults: frozenset[int]) -> bool:
        """Whether any of these faults is in the TDOAs."""
        return len(faults) > len(self.modes.of_kind(faults, Kind.FDOA))

    def _weighting(self, hypothesis: Hypothesis) -> Weighting:
        faults, inflation = hypothesis
        noise = inflation._replace(manoeuvre=False, warming=False, ephemeris_factor=1.0)
        if noise not in self._whiteners:
            self._whiteners[noise] = inflation.whitener(self.problem)
        sigma = inflation.prior_sigma(self.problem)
        is_redundant = self.problem.spare_towers(self.modes.used(faults)) > 0
        return Weighting(self._whiteners[noise], sigma, self.modes.nuisance(faults), is_redundant)

    def _worst_miss_m(self, candidate: Candidate[Solution]) -> float:
        """By how much the worst TDOA misses its four sigmas."""
        model, inflation = self.problem.model, candidate.hypothesis.inflation
        sigmas = np.sqrt(model.covariance.diagonal() + inflation.extra_variances(self.problem))
        nuisance = candidate.result.weighting.nuisance
        left = (
            candidate.result.residuals - nuisance @ candidate.linear.unknowns[: nuisance.shape[1]]
        )
        return float((np.abs(left) - 4 * sigmas)[model.is_tdoa].max())

    def _minima(
        self, hypothesis: Hypothesis, solutions: list[Solution]
    ) -> list[Candidate[Solution]]:
        """The distinct solutions under one hypothesis, best first."""
        minima: list[Candidate[Solution]] = []
        candidates = [self._candidate(hypothesis, each) for each in solutions]
        for each in sorted(candidates, key=lambda each: each.cost):
            if not any(self._is_within(each.result, other.result) for other in minima):
                minima.append(each)
        return minima[:1] + [replace(c, cost=self._capped_cost(c, minima[0])) for c in minima[1:]]

    def _candidate(self, hypothesis: Hypothesis, solution: Solution) -> Candidate[Solution]:
        cost = solution.chi_square + solution.log_determinant
        cost += self.modes.prior_cost(hypothesis.faults, solution.linear)
        cost += hypothesis.inflation.prior_cost(self.problem)
        # Agents are likelier among the towers than far outside them: Student's t, of two degrees.
        cost += 4 * float(np.log1p(self._distances_radii(solution) ** 2).sum())
        fitted = solution.chi_square, solution.degrees_of_freedom
        whitener = solution.weighting.whitener
        return Candidate(hypothesis, cost, *fitted, whitener, solution.linear, solution)

    def _distances_radii(self, solution: Solution) -> Floats:
        """How far each agent is from the towers' centre, over their radius."""
        problem, layout = self.problem, self.problem.layout
        away_m = layout.difference(solution.state, problem.prior_mean)[layout.position[:, :2]]
        distances_m: Floats = np.linalg.norm(away_m, axis=1)
        return distances_m / problem.extent.radius_m

    def _is_within(self, solution: Solution, better: Solution) -> bool:
        """Whether a solution lies within a sigma, or a metre, of a better one."""
        axes = self.problem.layout.position.ravel()
        apart_m = self.problem.layout.difference(solution.state, better.state)[axes]
        return bool(np.all(apart_m**2 <= better.covariance[axes, axes] + 1))

    def _capped_cost(self, other: Candidate[Solution], best: Candidate[Solution]) -> float:
        """The cost of another minimum, less any handicap that the data cannot vouch for.

        A loose fit far from the towers can hold a million times the volume of a tight one among
        them. That rests wholly on the priors, so a minimum trails by no more than its fit does.
        A mirror image trails by no more than errors in the towers' listed places could explain.
        """
        by_fit = other.cost - other.result.log_determinant + best.result.log_determinant
        cost = min(other.cost, max(by_fit, best.cost - 1))
        used, model = self.modes.used(best.hypothesis.faults), self.problem.model
        spread = TowerSpread.of(self.problem, used)
        apart_m = other.result.residuals - best.result.residuals
        if spread.is_mirror_image(apart_m[model.is_tdoa & used[model.observations]]):
            return min(cost, best.cost + INTEGRITY.mirror_cost)
        return cost
