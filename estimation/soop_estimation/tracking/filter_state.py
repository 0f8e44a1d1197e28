"""What the filter knows between rounds, and how it begins."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from soop_estimation.arrays import Floats, Mask
from soop_estimation.integrity.onsets import FaultOnsets
from soop_estimation.models.biases import BeaconBias, Bias
from soop_estimation.models.dynamics import propagate, transition
from soop_estimation.models.problem import Problem, common_rate_sigma
from soop_estimation.models.state import PAIR, StateLayout
from soop_estimation.tracking.parameters import TRACKING
from soop_estimation.tracking.process_noise import STEADY_PROBABILITIES
from soop_protocol.values.fix import AgentFix, Clock


@dataclass(frozen=True)
class FilterState:
    """A Gaussian over the agents, the whole clock offset and the biases, at `time_s`."""

    time_s: float
    layout: StateLayout
    mean: Floats
    covariance: Floats
    is_mobile: Mask
    """For each agent, the axes along which it can move."""
    mode_probabilities: Floats
    onsets: FaultOnsets
    bias_variances: Mapping[Bias, float] = field(default_factory=dict)
    """How large each bias in the layout may be, before any observation."""
    lasting_share: float = 1.0
    """The part of multipath's variance that those biases stand for."""
    suspected: Mapping[BeaconBias, float] = field(default_factory=dict)
    """The same for biases that the last round's faults call for."""
    excluded: Set[str] = frozenset()
    """The beacons whose TDOAs or FDOAs the last round left out."""

    @classmethod
    def about(cls, problem: Problem, agents: Sequence[AgentFix], clock: Clock) -> Self:
        """A state at one of a round's solutions, so loose that it only says where to linearise."""
        layout = PAIR
        mean = problem.state_of(agents, clock)[: layout.size]
        variances = problem.prior_sigma[: layout.size] ** 2
        for axes, clock_term, covariances in (
            (layout.position, layout.offset, [each.position_cov_enu_m2 for each in agents]),
            (layout.velocity, layout.skew, [each.velocity_cov_enu_m2ps2 for each in agents]),
        ):
            loose = TRACKING.initial_variance_factor * np.trace(covariances, axis1=1, axis2=2)
            loose = loose[:, None] + TRACKING.min_initial_variance
            variances[axes] = np.minimum(variances[axes], loose)
            variances[clock_term] = variances[axes].sum() + TRACKING.min_initial_variance
        variances[layout.common_rate] = common_rate_sigma(clock.skew_ppm / 1e6) ** 2
        time_s = -TRACKING.lead_in_s
        back, is_mobile = transition(layout, time_s), problem.free[layout.velocity]
        gaussian = propagate(layout, mean, time_s), back * variances @ back.T
        onsets = FaultOnsets.none(layout.size)
        return cls(time_s, layout, *gaussian, is_mobile, STEADY_PROBABILITIES, onsets)

    def from_origin(self, later_s: float, offset_change_m: float) -> Self:
        """The same state, with time counted from `later_s` and a part taken off the offset."""
        mean = self.mean.copy()
        mean[self.layout.offset] -= offset_change_m
        return replace(self, time_s=self.time_s - later_s, mean=mean)

    def at_origin(self) -> tuple[Floats, Floats]:
        """The mean and covariance at time zero, with no process noise."""
        onward = transition(self.layout, -self.time_s)
        return propagate(self.layout, self.mean, -self.time_s), onward @ self.covariance @ onward.T
