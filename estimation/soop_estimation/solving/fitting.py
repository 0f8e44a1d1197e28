"""Weighted least squares from many starts, under many hypotheses, all at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from soop_estimation.arrays import Floats, Mask
from soop_estimation.solving import state
from soop_estimation.solving.hypothesis import Hypothesis
from soop_estimation.solving.model import allow_for_paths, predict
from soop_estimation.solving.problem import Problem

_MAX_ITERATIONS = 20
# A fit is done when its next step is worth less than this in chi-square.
_SETTLED = 1e-2


@dataclass(frozen=True)
class Solution:
    hypothesis: Hypothesis
    state: Floats
    covariance: Floats
    residuals: Floats
    prediction_variances: Floats
    """How well the state knows each row."""
    chi_square: float
    """Of the residuals and the priors together."""
    redundancy: float
    """The chi-square to expect: the degrees of freedom."""
    log_volume: float
    """log det R + log det of the information over the prior's. Added to chi-square it gives
    -2 log of the evidence, which charges a hypothesis for all that it could have explained."""


def fit(problem: Problem, hypotheses: Sequence[Hypothesis], states: Floats) -> list[Solution]:
    """Gauss-Newton on chi^2 = |W (z - h(x))|^2 + |(x - guess) / sigma|^2, for each pair given."""
    whitener_of = {each: each.whitener(problem) for each in set(hypotheses)}
    whiteners = np.array([whitener_of[each] for each in hypotheses])
    sigmas = np.array([each.prior_sigma(problem) for each in hypotheses])
    astray = np.array([each.astray for each in hypotheses])
    free = sigmas.max(axis=0) > 0
    sigmas = sigmas[:, free]

    states, best_states = states.copy(), states.copy()
    best_costs = np.full(len(states), np.inf)
    # With no tower to spare a basin can be a fold, where one long step would leave it for good.
    spare = len(set(problem.towers)) > problem.towers_needed
    reach_m = np.full(len(states), problem.radius_m / (1 if spare else 100))
    active = np.arange(len(states))
    for iteration in range(_MAX_ITERATIONS):
        system = _System(
            problem, states[active], whiteners[active], astray[active], sigmas[active], free
        )
        steps, gains = system.steps()
        better = system.costs < best_costs[active]
        best_states[active[better]] = states[active[better]]
        best_costs[active[better]] = system.costs[better]

        # A curved valley makes the cost rise before it falls, so no step is ever undone; one that
        # did not pay only shortens the next.
        length_m = _length_m(steps)
        reach = np.where(better, 1.5 * reach_m[active], np.minimum(reach_m[active], length_m) / 2)
        reach_m[active] = reach.clip(max=problem.radius_m)
        if not spare and (far := length_m > reach_m[active]).any():
            steps[far] = system.damped_steps(reach_m[active])[far]
            length_m = _length_m(steps)
        steps *= np.minimum(reach_m[active] / length_m, 1)[:, None]
        states[active] = state.advance(states[active], steps)
        hopeless = (iteration > 3) & (system.costs - gains > 1e3 + 30 * best_costs.min())
        stuck = hopeless & (gains < 0.9 * system.costs) | (reach_m[active] < 1e-3)
        active = active[(gains > _SETTLED) & ~stuck]
        if not len(active):
            break

    system = _System(problem, best_states, whiteners, astray, sigmas, free)
    covariances, log_information = system.covariances()
    variances = np.abs(np.vecdot(system.jacobian @ covariances, system.jacobian))
    log_noise = -2 * np.log(np.diagonal(system.whiteners, axis1=1, axis2=2)).sum(axis=1)
    return [
        Solution(
            hypothesis=hypothesis,
            state=best_states[index],
            covariance=covariances[index],
            residuals=system.residuals[index],
            prediction_variances=variances[index],
            chi_square=float(system.costs[index]),
            redundancy=_redundancy(
                problem, hypothesis, covariances[index][free, free], sigmas[index]
            ),
            log_volume=float(log_noise[index] + log_information[index]),
        )
        for index, hypothesis in enumerate(hypotheses)
        if np.isfinite(system.costs[index])
    ]


def _length_m(steps: Floats) -> Floats:
    length_m: Floats = np.abs(steps[:, state.POSITION]).max(axis=(1, 2)) + 1e-9
    return length_m


class _System:
    """The linearised problem, in unknowns scaled by their priors and factored by QR.

    The normal equations would square a condition number that is already about 1e10.
    """

    def __init__(
        self,
        problem: Problem,
        states: Floats,
        whiteners: Floats,
        astray: Floats,
        sigmas: Floats,
        free: Mask,
    ) -> None:
        predicted, self.jacobian = predict(problem, states)
        whiteners = allow_for_paths(problem, whiteners, states, self.jacobian, astray)
        self.whiteners = whiteners
        self.residuals = problem.measured - predicted
        self._sigmas, self._free = sigmas, free
        rows, size = predicted.shape[1], sigmas.shape[1]
        from_prior = state.difference(states, problem.guess)
        stacked = np.zeros((len(states), rows + size, size + 1))
        stacked[:, :rows, :size] = whiteners @ self.jacobian[..., free] * sigmas[:, None]
        stacked[:, :rows, size] = (whiteners @ self.residuals[..., None])[..., 0]
        stacked[:, rows:, :size] = np.eye(size)
        stacked[:, rows:, size] = -from_prior[:, free] / np.maximum(sigmas, 1e-30)
        self.costs = np.vecdot(stacked[..., size], stacked[..., size])
        factor = np.asarray(np.linalg.qr(stacked, mode="r"))
        self._root, self._wanted = factor[:, :size, :size], factor[:, :size, size]

    def steps(self) -> tuple[Floats, Floats]:
        """Each step, and the fall in cost that it promises."""
        steps = np.zeros((len(self._root), state.SIZE))
        scaled = np.linalg.solve(self._root, self._wanted[..., None])[..., 0]
        steps[:, self._free] = scaled * self._sigmas
        return steps, np.vecdot(self._wanted, self._wanted)

    def damped_steps(self, reach_m: Floats) -> Floats:
        """Levenberg's steps, in which moving by `reach_m` costs one in chi-square.

        Unlike a shortened step, these still settle the velocities and the clock.
        """
        is_position = np.isin(np.flatnonzero(self._free), state.POSITION)
        damping = (self._sigmas * is_position / reach_m[:, None])[:, None] * np.eye(
            len(is_position)
        )
        basis, root = np.linalg.qr(np.concatenate([self._root, damping], axis=1))
        wanted = basis[:, : len(is_position)].mT @ self._wanted[..., None]
        steps = np.zeros((len(root), state.SIZE))
        steps[:, self._free] = np.linalg.solve(root, wanted)[..., 0] * self._sigmas
        return steps

    def covariances(self) -> tuple[Floats, Floats]:
        """Each covariance, and the log determinant of its information over the prior's."""
        root = np.zeros((len(self._root), state.SIZE, self._root.shape[1]))
        root[:, self._free] = np.linalg.inv(self._root) * self._sigmas[..., None]
        diagonal = np.abs(np.diagonal(self._root, axis1=1, axis2=2))
        return root @ root.mT, 2 * np.log(diagonal).sum(axis=1)


def _redundancy(
    problem: Problem, hypothesis: Hypothesis, variances: Floats, sigmas: Floats
) -> float:
    """The rows that count, less the unknowns that the data rather than a prior had to settle."""
    settled = np.count_nonzero(variances < 0.01 * sigmas**2)
    return float(
        np.count_nonzero(~hypothesis.freed_rows(problem)) - len(hypothesis.slips) - settled
    )
