"""One Gaussian that overbounds a mixture of hypotheses, as the covariances of a fix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np
from scipy import special

from soop_estimation.arrays import Floats
from soop_estimation.integrity.parameters import INTEGRITY
from soop_estimation.models.earth import enu_rotation, to_ecef, wrapped
from soop_estimation.models.problem import Problem
from soop_estimation.models.state import PAIR, StateLayout
from soop_estimation.solving.gauss_newton import Solution
from soop_protocol.values.base import Matrix, Vector
from soop_protocol.values.ellipse import CHI_SQUARE_999
from soop_protocol.values.fix import AgentFix, Baseline

# By Markov's inequality, no k beyond 2 / (13.8 risk) is ever needed.
_OVERBOUND_FACTORS = np.geomspace(0.05, 2 / (CHI_SQUARE_999 * INTEGRITY.integrity_risk), 32)
_OUTSIDE_999 = 0.001
_MIN_HEIGHT_M, _MAX_HEIGHT_M = -12_000, 5e7


@dataclass(frozen=True)
class Mixture:
    """Gaussians over a state, with their probabilities. The first one's mean is the estimate."""

    layout: StateLayout
    weights: Floats
    states: Floats
    covariances: Floats

    @classmethod
    def of(cls, layout: StateLayout, state: Floats, covariance: Floats, weight: float = 1) -> Self:
        """The marginal of the agents and their clocks, so that any two solutions can be mixed."""
        own = layout.indices(PAIR.blocks)
        return cls(PAIR, np.array([weight]), state[None, own], covariance[np.ix_(own, own)][None])

    @classmethod
    def of_agents(cls, layout: StateLayout, agents: Sequence[AgentFix], weight: float) -> Self:
        covariance = np.zeros((layout.size, layout.size))
        for agent, position, velocity in zip(agents, layout.position, layout.velocity, strict=True):
            covariance[np.ix_(position, position)] = agent.position_cov_enu_m2
            covariance[np.ix_(velocity, velocity)] = agent.velocity_cov_enu_m2ps2
        return cls.of(layout, layout.state_of(agents), covariance, weight)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Mixtures that exclude each other. Their first weights are scaled to sum to one."""
        arrays = zip(*((p.weights, p.states, p.covariances) for p in parts), strict=True)
        weights, states, covariances = map(np.concatenate, arrays)
        total = sum(each.weights[0] for each in parts)
        return cls(parts[0].layout, weights / total, states, covariances)

    def scaled(self, probability: float) -> Self:
        return replace(self, weights=probability * self.weights)

    def with_faults(self, odds: Floats, slopes: Floats, means: Floats, variances: Floats) -> Self:
        """One Gaussian, and what it should be under each fault.

        `slopes` has a row for each: the error of the estimate for a fault of unit size. Faults do
        not exclude each other, so their risks add up, and none takes weight from another.
        """
        odds, means, variances = np.r_[1, odds], np.r_[0, means], np.r_[0, variances]
        slopes = np.vstack([np.zeros(self.layout.size), slopes[:, : self.layout.size]])
        states = self.layout.advance(self.states, -slopes * means[:, None])
        spreads = variances[:, None, None] * slopes[:, :, None] * slopes[:, None]
        return type(self)(self.layout, self.weights * odds, states, self.covariances + spreads)

    def agents(self, ids: Sequence[str]) -> tuple[AgentFix, ...]:
        """Each agent's estimate, with covariances that bound the whole mixture."""
        layout, state = self.layout, self.states[0]
        axes = np.concatenate([layout.position, layout.velocity])
        offsets = layout.difference(self.states, state)[:, axes]
        bounds = overbound(
            self.weights, offsets, self.covariances[:, axes[..., None], axes[:, None]]
        )
        degrees = np.degrees(wrapped(state[layout.position])).tolist()
        return tuple(
            AgentFix(
                id=name,
                lat_deg=degrees[n][1],
                lon_deg=degrees[n][0],
                alt_m=min(max(state[layout.position[n, 2]], _MIN_HEIGHT_M), _MAX_HEIGHT_M),
                velocity_enu_mps=_as_vector(state[layout.velocity[n]]),
                position_cov_enu_m2=_as_matrix(bounds[n]),
                velocity_cov_enu_m2ps2=_as_matrix(bounds[len(ids) + n]),
            )
            for n, name in enumerate(ids)
        )

    def baseline(self) -> Baseline:
        """The second agent's position less the first's, in the first's frame."""
        geodetic, axes = self.states[:, self.layout.position], self.layout.position.ravel()
        ecef_m, to_enu = to_ecef(geodetic), enu_rotation(geodetic)
        baselines_m = (to_enu[:, 0] @ (ecef_m[:, 1] - ecef_m[:, 0])[..., None])[..., 0]
        by_second = to_enu[:, 0] @ to_enu[:, 1].mT
        jacobians = np.concatenate([np.broadcast_to(-np.eye(3), by_second.shape), by_second], 2)
        covariances = jacobians @ self.covariances[:, axes[:, None], axes] @ jacobians.mT
        offsets_m = baselines_m - baselines_m[0]
        (bound,) = overbound(self.weights, offsets_m[:, None], covariances[:, None])
        return Baseline(enu_m=_as_vector(baselines_m[0]), cov_enu_m2=_as_matrix(bound))


def overbound(weights: Floats, offsets: Floats, covariances: Floats) -> Floats:
    """A covariance about the first part's mean, for each of several vectors in east, north and up.

    The arrays run over the mixture's parts, then over the vectors. The bound is

        C = C_first + k (the second moment of the other parts)

    with the least k for which the horizontal 99.9% ellipse leaves out only the integrity risk.
    """
    bounds: Floats = covariances[0].copy()
    if weights[1:].sum() <= INTEGRITY.integrity_risk - _OUTSIDE_999:
        return bounds
    moments = covariances[1:] + offsets[1:, :, :, None] * offsets[1:, :, None]
    others = np.tensordot(weights[1:], moments, axes=1)
    for vector in np.flatnonzero(np.linalg.det(bounds[:, :2, :2]) > 0):
        parts = weights, offsets[:, vector, :2], covariances[:, vector, :2, :2]
        if _risk(*parts, bounds[vector, None, :2, :2])[0] > INTEGRITY.integrity_risk:
            trials = bounds[vector] + _OVERBOUND_FACTORS[:, None, None] * others[vector]
            is_enough = _risk(*parts, trials[:, :2, :2]) <= INTEGRITY.integrity_risk
            bounds[vector] = trials[is_enough.argmax() if is_enough.any() else -1]
    return bounds


def _risk(weights: Floats, offsets: Floats, covariances: Floats, bounds: Floats) -> Floats:
    """The mixture's probability outside the 99.9% ellipse of each bound B.

    For a part with offset d and covariance C, and M = B^-1 C, the squared Mahalanobis distance
    has the cumulants 2^(n-1) (n-1)! c_n, where

        c_n = tr(M^n) + n d' M^(n-1) B^-1 d

    Cayley and Hamilton's theorem gives the powers of M. Pearson's approximation matches three
    cumulants with a chi-square, whose tail is Wilson and Hilferty's.
    """
    inverses = np.linalg.inv(bounds)
    across = offsets[:, ::-1] * [1, -1]
    trace = inverses.reshape(-1, 4) @ covariances.reshape(-1, 4).T
    shift = inverses.reshape(-1, 4) @ (offsets[:, :, None] * offsets[:, None]).reshape(-1, 4).T
    invariants = np.linalg.det(covariances), np.einsum("pi,pij,pj->p", across, covariances, across)
    determinant, sideways = (np.outer(np.linalg.det(inverses), each) for each in invariants)
    once = trace * shift - sideways
    c_2 = np.abs(trace**2 - 2 * determinant + 2 * once) + 1e-30
    c_3 = np.abs(trace**3 - 3 * trace * determinant + 3 * (trace * once - determinant * shift))
    inverse_dof = (c_3 / c_2) ** 2 / c_2 + 1e-12
    ratio = 1 + (CHI_SQUARE_999 - trace - shift) * np.sqrt(inverse_dof / c_2)
    spread = 2 * inverse_dof / 9
    risks: Floats = special.ndtr((1 - spread - np.cbrt(ratio)) / np.sqrt(spread)) @ weights
    return risks


def curved_covariance(problem: Problem, solution: Solution) -> Floats:
    """A solution's covariance, widened by how far its valley bends away from its ellipsoid.

    Three sigmas along each weak direction, what the linear model misses is mapped back into a
    displacement. That is added as three sigmas of a further error.
    """
    axes, covariance = problem.layout.position.ravel(), solution.covariance
    variances, directions = np.linalg.eigh(covariance[np.ix_(axes, axes)])
    if not (weak := variances > INTEGRITY.min_curved_sigma_m**2).any():
        return covariance
    steps = 3 * (covariance[:, axes] @ directions[:, weak] / np.sqrt(variances[weak])).T
    steps = np.concatenate([np.zeros((1, problem.layout.size)), steps, -steps])
    rows, jacobian = problem.predict(problem.layout.advance(solution.state, steps))
    missed = (rows - rows[0] - steps @ jacobian[0].T) @ solution.weighting.whitener.T
    bends = missed @ solution.gain.T / 3
    widened: Floats = covariance + bends.T @ bends
    return widened


def _as_matrix(values: Floats) -> Matrix:
    return cast(Matrix, tuple(map(tuple, ((values + values.T) / 2).tolist())))


def _as_vector(values: Floats) -> Vector:
    return cast(Vector, tuple(values.tolist()))
