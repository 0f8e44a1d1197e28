"""Unknowns for errors that several measurements share. Most add to the rows in proportion."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from soop_estimation.arrays import Floats, Integers, Mask
from soop_estimation.models.earth import enu_rotation
from soop_estimation.models.geometry import Beacons
from soop_estimation.models.parameters import MODEL
from soop_estimation.models.state import Block, StateLayout
from soop_protocol.values.observation import Observation


@dataclass(frozen=True)
class Linearisation:
    """The rows of a measurement model, and their Jacobian by the agents at a stack of states."""

    beacons: Beacons
    observations: Integers
    derivatives: Integers
    layout: StateLayout
    states: Floats
    jacobian: Floats

    def rows_of(self, beacon: str) -> Mask:
        """The rows that measure a beacon."""
        return np.array([*(each == beacon for each in self.beacons.ids), False])[self.observations]

    @cached_property
    def by_beacon(self) -> dict[str, Floats]:
        """The Jacobians by a beacon's Earth-fixed position and velocity at time zero.

        To move a beacon is to move all the agents the other way.
        """
        rotations = enu_rotation(self.states[:, self.layout.position])
        return {
            name: -(self.jacobian[..., axes].swapaxes(1, 2) @ rotations).sum(axis=1)
            for name, axes in (
                ("position", self.layout.position),
                ("velocity", self.layout.velocity),
            )
        }


@dataclass(frozen=True)
class Bias(Block, ABC):
    """A block of errors with zero mean."""

    @abstractmethod
    def jacobian(self, at: Linearisation) -> Floats:
        """What one unit of each unknown adds to each row, as [state, row, unknown]."""

    def displacements_m(self, beacons: Beacons, errors: Floats) -> Floats | float:
        """How far each of a stack of errors moves the beacons: [state, observation, axis]."""
        return 0.0

    def added(self, jacobian: Floats, errors: Floats) -> Floats | float:
        """What each of a stack of errors adds to the rows, beyond moving the beacons."""
        rows: Floats = np.vecdot(jacobian, errors[:, None])
        return rows


@dataclass(frozen=True)
class BeaconBias(Bias):
    """An error in a beacon's TDOAs (derivative 0), in metres, or its FDOAs (1), in m/s."""

    beacon: str
    derivative: int
    size = 1

    def jacobian(self, at: Linearisation) -> Floats:
        rows: Mask = at.rows_of(self.beacon) & (at.derivatives == self.derivative)
        return rows[None, :, None].astype(float)


@dataclass(frozen=True)
class EphemerisError(Bias):
    """An error in where beacons are, counted in its own sigmas."""

    sigma: float = field(compare=False)
    correlation_s: float = field(compare=False)


@dataclass(frozen=True)
class TimeOfDayError(EphemerisError):
    """An error in the time of day, which moves every beacon along its trajectory."""

    size = 1

    def jacobian(self, at: Linearisation) -> Floats:
        if (motion := at.beacons.motion) is None:
            return np.zeros((1, len(at.observations), 1))
        rows, by_position = at.observations, at.by_beacon["position"]
        # A velocity error has acted since time zero, but a late clock's acts at once.
        by_velocity = at.by_beacon["velocity"] - by_position * at.beacons.times_s[rows, None]
        by_time: Floats = np.vecdot(by_position, motion.velocities_mps[rows])
        by_time += np.vecdot(by_velocity, motion.accelerations_mps2[rows])
        return self.sigma * (by_time * (rows >= 0))[..., None]


@dataclass(frozen=True)
class TrajectoryError(EphemerisError):
    """An error in a moving beacon's position or velocity, in Earth-fixed axes."""

    beacon: str
    quantity: Literal["position", "velocity"]
    steady: bool
    size = 3

    def jacobian(self, at: Linearisation) -> Floats:
        return self.sigma * at.rows_of(self.beacon)[:, None] * at.by_beacon[self.quantity]


@dataclass(frozen=True)
class TowerError(EphemerisError):
    """An error east and north in a fixed tower's listed place, which all its beacons share.

    It moves the tower, and does not add in proportion: 300 m across a range of 3 km is 15 m more.
    """

    lat_deg: float
    lon_deg: float
    size = 2

    def displacements_m(self, beacons: Beacons, errors: Floats) -> Floats:
        moved_m: Floats = self._is_here(beacons)[:, None] * (errors @ self._axes_m.T)[:, None]
        return moved_m

    def added(self, jacobian: Floats, errors: Floats) -> float:
        return 0.0

    def jacobian(self, at: Linearisation) -> Floats:
        rows = np.append(self._is_here(at.beacons), False)[at.observations]
        columns = np.zeros((len(at.states), len(rows), self.size))
        columns[:, rows] = at.by_beacon["position"][:, rows] @ self._axes_m
        return columns

    def _is_here(self, beacons: Beacons) -> Mask:
        return np.asarray(beacons.places_deg == complex(self.lon_deg, self.lat_deg))

    @cached_property
    def _axes_m(self) -> Floats:
        return self.sigma * enu_rotation(np.radians([self.lon_deg, self.lat_deg, 0]))[:2].T


@dataclass(frozen=True)
class GnssError(EphemerisError):
    """The slow part of an agent's GNSS error, east and north. No beacon's row has it."""

    agent: int
    size = 2

    @classmethod
    def of(cls, agent: int) -> "GnssError":
        return cls(1.0, MODEL.gnss_error_s, agent)

    def jacobian(self, at: Linearisation) -> Floats:
        return np.zeros((1, len(at.observations), self.size))


def tower_errors(layout: StateLayout) -> list[TowerError]:
    """Those that a layout has."""
    return [each for each in layout.blocks if isinstance(each, TowerError)]


def ephemeris_errors(
    observations: Sequence[Observation], time_sigma_s: float, *, over_rounds: bool = False
) -> list[EphemerisError]:
    """The errors of the time of day, of each moving beacon's trajectory and of each tower's place.

    A position's sigma does not say how much of its error is steady, and how much wanders at the
    velocity's sigma. That matters only `over_rounds`, where each is allowed for in full.
    """
    motions = {each.beacon: each.motion for each in observations if each.motion}
    steady_s = MODEL.steady_error_s
    errors: list[EphemerisError] = [TimeOfDayError(time_sigma_s, steady_s)] if motions else []
    for beacon, motion in motions.items():
        sigma_m, sigma_mps = motion.path_sigma_m, motion.velocity_sigma_mps
        wander_s = max(sigma_m / sigma_mps, MODEL.min_correlation_s) if sigma_mps else steady_s
        errors.append(TrajectoryError(sigma_m, steady_s, beacon, "position", steady=True))
        errors.append(TrajectoryError(sigma_mps, wander_s, beacon, "velocity", steady=False))
        if over_rounds and wander_s < steady_s:
            errors.append(TrajectoryError(sigma_m, wander_s, beacon, "position", steady=False))
    towers_m: dict[tuple[float, float], float] = {}
    for each in observations:
        place = each.lat_deg, each.lon_deg
        towers_m[place] = max(each.position_sigma_m, towers_m.get(place, 0.0))
    errors += [TowerError(sigma_m, steady_s, *place) for place, sigma_m in towers_m.items()]
    return [each for each in errors if each.sigma]
