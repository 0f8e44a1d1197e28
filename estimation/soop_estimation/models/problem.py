"""One round as an estimation problem: its measurements, its unknowns and their prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from soop_estimation.arrays import Floats, Mask
from soop_estimation.models.biases import ephemeris_errors
from soop_estimation.models.earth import geodetic_of
from soop_estimation.models.measurements import MeasurementModel, NominalClock, delay_rates
from soop_estimation.models.parameters import MODEL
from soop_estimation.models.state import Agent, StateLayout
from soop_estimation.models.towers import Extent, extent_of
from soop_protocol.values.errors import InputError
from soop_protocol.values.fix import AgentState, Clock
from soop_protocol.values.observation import Observation
from soop_protocol.values.site import Settings


@dataclass(frozen=True)
class Problem:
    """What the solver, the filter and the bounds are given of a round."""

    observations: Sequence[Observation]
    agents: tuple[str, str]
    model: MeasurementModel
    nominal: NominalClock
    extent: Extent
    layout: StateLayout
    prior_mean: Floats
    prior_sigma: Floats
    """Zero for a value that the settings give."""

    @classmethod
    def of(
        cls,
        observations: Sequence[Observation],
        settings: Settings,
        agents: tuple[str, str],
        epoch_s: float = 0.0,
        nominal: NominalClock | None = None,
    ) -> Self:
        """The problem of finding the state at `epoch_s`. By default the data give `nominal`."""
        nominal = nominal or _nominal_clock(observations, epoch_s)
        model = MeasurementModel.of(observations, settings, epoch_s, nominal)
        extent = extent_of(observations, settings.anchor)
        layout = StateLayout.of_pair(ephemeris_errors(observations, settings.time_sigma_s))

        mean, sigma = np.zeros(layout.size), np.ones(layout.size)
        mean[layout.position] = extent.centre
        sigma[layout.position[:, :2]] = MODEL.position_prior_radii * extent.radius_m
        sigma[layout.position[:, 2]] = MODEL.height_prior_m
        sigma[layout.velocity] = 0 if settings.static else MODEL.velocity_prior_mps
        sigma[layout.acceleration] = 0 if settings.static else settings.acceleration_mps2
        sigma[layout.offset], sigma[layout.skew] = MODEL.offset_prior_m, MODEL.skew_prior_mps
        sigma[layout.drift] = model.clock_noise.drift_sigma_per_s * model.speed_mps
        sigma[layout.common_rate] = common_rate_sigma(nominal.skew)
        if settings.agent_alt_m is not None:
            mean[layout.position[:, 2]] = settings.agent_alt_m
            for quantity in (layout.position, layout.velocity, layout.acceleration):
                sigma[quantity[:, 2]] = 0
        if anchor := settings.anchor:
            if anchor.id not in agents:
                both = f"{agents[0]!r} and {agents[1]!r}"
                raise InputError(f"the anchor is {anchor.id!r}, but the agents are {both}")
            which = agents.index(anchor.id)
            mean[layout.position[which]], sigma[layout[Agent(which)]] = geodetic_of([anchor]), 0
        return cls(observations, agents, model, nominal, extent, layout, mean, sigma)

    @property
    def free(self) -> Mask:
        """Which entries of the state are unknown."""
        return self.prior_sigma > 0

    @property
    def is_anchored(self) -> bool:
        return not self.free[self.layout.position[:, 0]].all()

    @property
    def towers_needed(self) -> int:
        """One for each unknown coordinate, and one for the clocks' offset."""
        return int(self.free[self.layout.position].sum()) + 1

    def tower_count(self, used: Mask | slice = slice(None)) -> int:
        """The number of towers among the observations that are used."""
        return len(set(self.model.beacons.towers[used].tolist()))

    def spare_towers(self, used: Mask | slice = slice(None)) -> int:
        """The redundancy. With none every solution fits exactly, and residuals show nothing."""
        return self.tower_count(used) - self.towers_needed

    def state_of(self, agents: Sequence[AgentState], clock: Clock) -> Floats:
        """The state at one of a fix's solutions, with zero for what a fix does not give."""
        layout, speed_mps = self.layout, self.model.speed_mps
        state = layout.state_of(agents)
        state[layout.offset] = speed_mps * (clock.offset_s - self.nominal.offset_s)
        state[layout.skew] = speed_mps * (clock.skew_ppm / 1e6 - self.nominal.skew)
        return state

    def predict(self, states: Floats) -> tuple[Floats, Floats]:
        """h(x) and its Jacobian, for each of a stack of states."""
        return self.model.predict(self.layout, states)


def common_rate_sigma(skew: float) -> float:
    """The prior of the rate error that both clocks share. A large skew shows poorer clocks."""
    return float(np.hypot(MODEL.common_rate, skew / 4))


def _nominal_clock(observations: Sequence[Observation], epoch_s: float) -> NominalClock:
    """The median skew and offset. Without FDOAs the skew is Theil and Sen's slope of the TDOAs."""
    times_s, tdoas_s = np.array([(each.time_s - epoch_s, each.tdoa_s) for each in observations]).T
    slopes = delay_rates(observations)[1]
    if not len(slopes):
        elapsed_s = times_s[:, None] - times_s
        apart = elapsed_s > MODEL.min_slope_span_s
        slopes = (tdoas_s[:, None] - tdoas_s)[apart] / elapsed_s[apart]
    skew = float(np.median(slopes)) if len(slopes) else 0.0
    return NominalClock(float(np.median(tdoas_s - skew * times_s)), skew)
