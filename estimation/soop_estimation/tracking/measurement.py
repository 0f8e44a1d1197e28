"""A round's measurements as the filter takes them: white noise, and errors that last."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.models.biases import (
    BeaconBias,
    Bias,
    EphemerisError,
    GnssError,
    TowerError,
    ephemeris_errors,
    tower_errors,
)
from soop_estimation.models.error_budget import channel_correlation
from soop_estimation.models.measurements import NominalClock
from soop_estimation.models.problem import Problem
from soop_estimation.models.state import StateLayout
from soop_estimation.tracking.parameters import TRACKING
from soop_protocol.values.observation import Observation
from soop_protocol.values.site import Settings


@dataclass(frozen=True)
class RoundMeasurements:
    """The clocks' wander is not in `noise`, since it runs on between rounds as process noise."""

    problem: Problem
    noise: Floats
    bias_variances: Mapping[Bias, float]
    """Of the errors that may be the same as in the last round, and so do not average away."""
    multipath_variances: Mapping[Bias, float]
    """The same for multipath, all of which lasts only while the agents stand."""
    channel_correlation: float
    """Across a dwell. No larger a part of the multipath can last until the next round."""

    @classmethod
    def of(
        cls, observations: Sequence[Observation], settings: Settings, agents: tuple[str, str]
    ) -> Self:
        """Multipath and the tuners' errors may as well be new, so they also count as noise."""
        problem = Problem.of(observations, settings, agents, nominal=NominalClock())
        model = problem.model
        errors = ephemeris_errors(observations, settings.time_sigma_s, over_rounds=True)
        biases = _beacon_biases(problem, model.tuner_variances) | dict.fromkeys(errors, 1.0)
        noise = np.diag(model.variances + TRACKING.noise_floor**2)
        multipath = _beacon_biases(
            problem, TRACKING.multipath_tail_factor * model.multipath_variances
        )
        return cls(problem, noise, biases, multipath, channel_correlation(observations))

    def for_learning(self) -> Self:
        """With towers' errors that last, and a place in the state for each GNSS receiver's."""
        biases: dict[Bias, float] = {
            replace(b, correlation_s=TRACKING.learnt_tower_s) if isinstance(b, TowerError) else b: v
            for b, v in self.bias_variances.items()
        }
        return replace(self, bias_variances=biases | {GnssError.of(0): 1.0, GnssError.of(1): 1.0})

    def with_biases(self, factor: float) -> Self:
        """With a bias of that many times each row's variance, and each trajectory's."""
        errors = (each for each in self.bias_variances if isinstance(each, EphemerisError))
        biases = _beacon_biases(self.problem, factor * self.noise.diagonal())
        return replace(self, bias_variances={**biases, **dict.fromkeys(errors, factor)})

    def with_curvature(self, layout: StateLayout, mean: Floats, covariance: Floats) -> Self:
        """With the second-order filter's noise, for a state that is this uncertain.

            noise_ij += 4 tr(H_i P H_j P) / 2,   H being a row's Hessian

        A weak fix lies along a curved valley. Taken as straight, it would soon look certain.
        The factor of 4 is for the tails, which are those of a square and not a Gaussian's.
        Rounds hardly reduce the errors of towers' places, so with those it is a lasting bias too.
        """
        if covariance.diagonal()[layout.position].max() < TRACKING.min_curved_sigma_m**2:
            return self
        towers = tower_errors(layout)
        curved = StateLayout.of_pair(towers)
        own = layout.indices(curved.blocks)
        variances, directions = np.linalg.eigh(covariance[np.ix_(own, own)])
        steps = (directions * variances.clip(min=0) ** 0.5).T
        states = curved.advance(mean[own], np.vstack([np.zeros(curved.size), steps]))
        jacobians = self.problem.model.predict(curved, states)[1]
        hessians = (jacobians[1:] - jacobians[0]) @ steps.T
        added, biases = 2 * np.einsum("aib,ajb->ij", hessians, hessians), dict(self.bias_variances)
        if towers:
            for bias, variance in _beacon_biases(self.problem, added.diagonal()).items():
                biases[bias] = biases.get(bias, 0.0) + variance
        return replace(self, noise=self.noise + added, bias_variances=biases)


def _beacon_biases(problem: Problem, variances: Floats) -> dict[Bias, float]:
    """The largest of these variances among the TDOAs of each beacon, and among its FDOAs."""
    model, biases = problem.model, dict[Bias, float]()
    for row in np.flatnonzero(variances):
        bias = BeaconBias(model.beacons.ids[model.observations[row]], int(model.derivatives[row]))
        biases[bias] = max(float(variances[row]), biases.get(bias, 0.0))
    return biases
