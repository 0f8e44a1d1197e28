"""The measurement model: what a state predicts, with its Jacobian and its noise.

A TDOA is counted as a distance and an FDOA as a speed. In the equations, r is an agent's range to
the beacon at time t, v the speed of the wave, and beta a clock's rate.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from soop_estimation.arrays import Floats, Integers, Mask
from soop_estimation.models.biases import Bias, Linearisation
from soop_estimation.models.clock import ClockNoise
from soop_estimation.models.error_budget import durations_s, error_budget
from soop_estimation.models.geometry import Beacons, LinesOfSight, lines_of_sight
from soop_estimation.models.parameters import MODEL
from soop_estimation.models.state import StateLayout
from soop_protocol.values.constants import SPEED_OF_LIGHT_MPS
from soop_protocol.values.observation import Observation
from soop_protocol.values.site import Settings

_FIRST_THEN_SECOND = np.array([-1.0, 1.0])[:, None, None]


class NominalClock(NamedTuple):
    """An offset and skew that are taken off the measurements, to keep the unknowns small."""

    offset_s: float = 0.0
    skew: float = 0.0


@dataclass(frozen=True)
class MeasurementBlock(ABC):
    """Rows of one kind of measurement."""

    observations: Integers
    """The observation of a beacon that each row comes from, or -1."""
    times_s: Floats
    measured: Floats
    variances: Floats
    """Of the noise that is independent from row to row."""
    derivative: ClassVar[int]
    """0 if the rows measure a distance, 1 if a speed."""

    @abstractmethod
    def predict(
        self, layout: StateLayout, states: Floats, sight: LinesOfSight
    ) -> tuple[Floats, Floats]:
        """The rows and their Jacobian, for each of a stack of states."""


@dataclass(frozen=True)
class Tdoas(MeasurementBlock):
    """v tau = offset + skew t + drift t^2 / 2 + beta_2 (r_2 - r_1) (1 + r_2' / v)

    The last factor is the second agent's motion while the wavefront crosses the baseline.
    """

    speed_mps: float
    nominal_skew: float
    derivative = 0

    def predict(
        self, layout: StateLayout, states: Floats, sight: LinesOfSight
    ) -> tuple[Floats, Floats]:
        t, clock = self.times_s, [layout.offset, layout.skew, layout.drift]
        by_clock = np.array([np.ones_like(t), t, t**2 / 2])
        difference_m = sight.ranges_m[:, 1] - sight.ranges_m[:, 0]
        skew = self.nominal_skew + states[:, layout.skew, None] / self.speed_mps
        scale = 1 + skew / 2 + states[:, layout.common_rate, None]
        scale = scale + sight.agent_range_rates_mps[:, 1] / self.speed_mps

        jacobian = np.zeros((len(states), len(t), layout.size))
        by_position = (_FIRST_THEN_SECOND * sight.directions).swapaxes(1, 2)
        jacobian[..., layout.position] = by_position
        jacobian[..., layout.velocity] = by_position * t[:, None, None]
        jacobian[..., layout.acceleration] = by_position * (t**2 / 2)[:, None, None]
        jacobian[..., clock] = by_clock.T
        jacobian[..., layout.common_rate] = difference_m
        return states[:, clock] @ by_clock + scale * difference_m, jacobian


@dataclass(frozen=True)
class Fdoas(MeasurementBlock):
    """v tau' = skew + drift t + (beta_2 / beta_1) (r_2' - r_1'),  tau' = -fdoa / (f + fdoa)"""

    speed_mps: float
    nominal_skew: float
    derivative = 1

    def predict(
        self, layout: StateLayout, states: Floats, sight: LinesOfSight
    ) -> tuple[Floats, Floats]:
        rows, clock = self.observations, [layout.skew, layout.drift]
        by_clock = np.array([np.ones_like(self.times_s), self.times_s])
        difference_mps = (sight.range_rates_mps[:, 1] - sight.range_rates_mps[:, 0])[:, rows]
        skew = self.nominal_skew + states[:, layout.skew, None] / self.speed_mps

        jacobian = np.zeros((len(states), len(rows), layout.size))
        by_position, directions = (
            (_FIRST_THEN_SECOND * each[:, :, rows]).swapaxes(1, 2)
            for each in (sight.direction_rates_per_s, sight.directions)
        )
        t = self.times_s[:, None, None]
        jacobian[..., layout.position] = by_position
        jacobian[..., layout.velocity] = directions + by_position * t
        jacobian[..., layout.acceleration] = (directions + by_position * t / 2) * t
        jacobian[..., clock] = by_clock.T
        return states[:, clock] @ by_clock + (1 + skew) * difference_mps, jacobian


@dataclass(frozen=True)
class MeasurementModel:
    """Blocks of measurements, stacked. Its arrays have an entry for each row."""

    blocks: tuple[MeasurementBlock, ...]
    beacons: Beacons
    speed_mps: float
    clock_noise: ClockNoise
    budget: Floats
    """The observations' `error_budget`."""

    @classmethod
    def of(
        cls,
        observations: Sequence[Observation],
        settings: Settings,
        epoch_s: float = 0.0,
        nominal: NominalClock = NominalClock(),  # noqa: B008 (immutable)
    ) -> Self:
        """The model of the TDOAs and FDOAs, for a state that holds at `epoch_s`."""
        speed_mps = SPEED_OF_LIGHT_MPS / settings.refractive_index
        beacons = Beacons.of(observations, epoch_s, speed_mps)
        clock_noise, times_s = ClockNoise.of_pair(settings.oscillator), beacons.times_s
        tdoas_s, sigmas_s = np.array([(each.tdoa_s, each.tdoa_sigma_s) for each in observations]).T
        tdoas_m = speed_mps * (tdoas_s - nominal.offset_s - nominal.skew * times_s)
        variances = (speed_mps * sigmas_s.clip(min=MODEL.min_tdoa_sigma_s)) ** 2
        tdoas = Tdoas(
            np.arange(len(observations)), times_s, tdoas_m, variances, speed_mps, nominal.skew
        )

        rows, rates, sigmas = delay_rates(observations)
        rates_mps = speed_mps * (rates - nominal.skew)
        variances = sigmas.clip(min=MODEL.min_rate_sigma) ** 2
        variances += clock_noise.dwell_rate_variance(durations_s(observations)[rows])
        variances *= speed_mps**2
        fdoas = Fdoas(rows, times_s[rows], rates_mps, variances, speed_mps, nominal.skew)
        return cls((tdoas, fdoas), beacons, speed_mps, clock_noise, error_budget(observations))

    @cached_property
    def observations(self) -> Integers:
        return np.concatenate([each.observations for each in self.blocks])

    @cached_property
    def derivatives(self) -> Integers:
        return np.concatenate([np.full(len(b.measured), b.derivative) for b in self.blocks])

    @cached_property
    def times_s(self) -> Floats:
        return np.concatenate([each.times_s for each in self.blocks])

    @cached_property
    def measured(self) -> Floats:
        return np.concatenate([each.measured for each in self.blocks])

    @cached_property
    def variances(self) -> Floats:
        return np.concatenate([each.variances for each in self.blocks])

    @property
    def multipath_variances(self) -> Floats:
        """The part of `variances` that multipath causes."""
        return self._by_row(self.budget[0])

    @property
    def tuner_variances(self) -> Floats:
        return self._by_row(self.budget[1])

    @cached_property
    def is_tdoa(self) -> Mask:
        return np.asarray((self.observations >= 0) & (self.derivatives == 0))

    @cached_property
    def is_fdoa(self) -> Mask:
        return np.asarray((self.observations >= 0) & (self.derivatives == 1))

    @cached_property
    def covariance(self) -> Floats:
        """R: each row's own noise, and the clocks' wander, which the TDOAs and FDOAs share."""
        elapsed_s = (self.times_s - min(self.times_s.min(), 0.0)) * (self.observations >= 0)
        covariance = self.speed_mps**2 * self.clock_noise.covariance(elapsed_s, self.derivatives)
        covariance[np.diag_indices_from(covariance)] += self.variances
        return covariance

    def predict(self, layout: StateLayout, states: Floats) -> tuple[Floats, Floats]:
        """h(x) and its Jacobian, for each of a stack of states."""
        errors = {b: states[:, layout[b]] for b in layout.blocks if isinstance(b, Bias)}
        moved_m = sum(bias.displacements_m(self.beacons, each) for bias, each in errors.items())
        places_m = self.beacons.positions_m[None] + moved_m
        sight = lines_of_sight(self.beacons, places_m, layout, states, self.speed_mps)
        parts = [each.predict(layout, states, sight) for each in self.blocks if len(each.measured)]
        predicted, jacobian = (np.concatenate(each, axis=1) for each in zip(*parts, strict=True))
        at = Linearisation(
            self.beacons, self.observations, self.derivatives, layout, states, jacobian
        )
        for bias, each in errors.items():
            jacobian[..., layout[bias]] = columns = bias.jacobian(at)
            predicted += bias.added(columns, each)
        return predicted, jacobian

    def _by_row(self, sigmas: Floats) -> Floats:
        rows = self.speed_mps * sigmas[self.observations, self.derivatives]
        return np.where(self.observations >= 0, rows**2, 0.0)


def delay_rates(observations: Sequence[Observation]) -> tuple[Integers, Floats, Floats]:
    """The indices of the observations that have an FDOA, with their tau' and its sigma."""
    rows = [
        (index, -each.fdoa_hz / (each.frequency_hz + each.fdoa_hz), sigma_hz / each.frequency_hz)
        for index, each in enumerate(observations)
        if each.fdoa_hz is not None and each.frequency_hz and (sigma_hz := each.fdoa_sigma_hz)
    ]
    table = np.array(rows).reshape(-1, 3)
    return table[:, 0].astype(int), table[:, 1], table[:, 2]
