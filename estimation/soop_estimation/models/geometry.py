"""The lines of sight from beacons to agents, with light time and the Earth's rotation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from soop_estimation.arrays import Complexes, Floats, Integers
from soop_estimation.models.earth import EARTH_ROTATION_PER_S, enu_rotation, geodetic_of, to_ecef
from soop_estimation.models.state import StateLayout
from soop_estimation.models.towers import towers_of
from soop_protocol.values.constants import SPEED_OF_LIGHT_MPS
from soop_protocol.values.observation import Motion, Observation

_STATIONARY = Motion(velocity_mps=(0, 0, 0), acceleration_mps2=(0, 0, 0))


@dataclass(frozen=True)
class BeaconMotion:
    """The motion of every observation's beacon, stationary or not, in Earth-fixed axes."""

    velocities_mps: Floats
    accelerations_mps2: Floats
    slowness_s_per_m: Floats
    """The time that each beacon's wave takes over a metre."""


@dataclass(frozen=True)
class Beacons:
    """Each observation's beacon at that observation's time."""

    ids: Sequence[str]
    times_s: Floats
    positions_m: Floats
    """Earth-centred."""
    places_deg: Complexes
    """Longitude plus i times latitude, as listed."""
    towers: Integers
    motion: BeaconMotion | None
    """None if every beacon is stationary."""

    @classmethod
    def of(cls, observations: Sequence[Observation], epoch_s: float, speed_mps: float) -> Self:
        """`speed_mps` is that of a wave in air."""
        positions_m, motion = to_ecef(geodetic_of(observations)), None
        if any(each.motion for each in observations):
            motions = [each.motion or _STATIONARY for each in observations]
            # Flat layers of air do not change a wave's speed along the ground: from orbit it is c.
            speeds_mps = [SPEED_OF_LIGHT_MPS if each.in_orbit else speed_mps for each in motions]
            motion = BeaconMotion(
                np.array([each.velocity_mps for each in motions]),
                np.array([each.acceleration_mps2 for each in motions]),
                1 / np.array(speeds_mps),
            )
        ids = [each.beacon for each in observations]
        times_s = np.array([each.time_s - epoch_s for each in observations])
        places_deg = np.array([complex(each.lon_deg, each.lat_deg) for each in observations])
        return cls(ids, times_s, positions_m, places_deg, towers_of(observations), motion)


class LinesOfSight(NamedTuple):
    """Arrays over state, agent and observation; the vectors also over east, north and up."""

    ranges_m: Floats
    range_rates_mps: Floats
    agent_range_rates_mps: Floats
    """The part of the range rate that the agent's own motion makes."""
    directions: Floats
    """The gradient of the range by the agent's position."""
    direction_rates_per_s: Floats
    """The gradient of the range rate by the agent's position."""


def lines_of_sight(
    beacons: Beacons, places_m: Floats, layout: StateLayout, states: Floats, speed_mps: float
) -> LinesOfSight:
    """The ranges and range rates of a stack of states. A range is a travel time times the speed.

    `places_m` are the beacons' Earth-centred positions under each state, or under all alike.
    """
    geodetic, times_s = states[:, layout.position], beacons.times_s[:, None]
    to_enu = enu_rotation(geodetic).mT
    initial_mps = states[:, layout.velocity][:, :, None]
    agent_mps = initial_mps + states[:, layout.acceleration][:, :, None] * times_s
    relative_m: Floats = (to_ecef(geodetic)[:, :, None] - places_m[:, None]) @ to_enu
    relative_m += (initial_mps + agent_mps) * (times_s / 2)
    relative_mps, in_air = agent_mps, np.ones_like(beacons.times_s)
    if motion := beacons.motion:
        relative_m, beacon_mps = _at_emission(beacons.positions_m, motion, relative_m, to_enu)
        relative_mps, in_air = agent_mps - beacon_mps, motion.slowness_s_per_m * speed_mps
    ranges_m = np.sqrt(np.vecdot(relative_m, relative_m)).clip(min=1e-3)
    directions = relative_m / ranges_m[..., None]
    rates_mps = np.vecdot(directions, relative_mps)
    across_mps = relative_mps - directions * rates_mps[..., None]
    return LinesOfSight(
        ranges_m * in_air,
        rates_mps * in_air,
        np.vecdot(directions, agent_mps),
        directions * in_air[:, None],
        across_mps * (in_air / ranges_m)[..., None],
    )


def _at_emission(
    positions_m: Floats, motion: BeaconMotion, relative_m: Floats, to_enu: Floats
) -> tuple[Floats, Floats]:
    """The light-time and Sagnac corrections: each agent's offset, and the beacon's velocity.

        offset_j = p_j - (p_b - w T_1 + a T_1^2 / 2 - (omega x p_b) T_j),   T_j = |offset_j| / v

    The wave left the beacon T_1 before the first agent heard it, and the Earth has turned since.
    """
    velocity_mps, acceleration_mps2 = motion.velocities_mps, motion.accelerations_mps2
    velocity_mps, acceleration_mps2 = velocity_mps @ to_enu, acceleration_mps2 @ to_enu
    rotation_mps = np.cross(EARTH_ROTATION_PER_S, positions_m) @ to_enu
    offsets_m, slowness = relative_m, motion.slowness_s_per_m[:, None]
    for _ in range(2):
        light_s = np.linalg.norm(offsets_m, axis=-1, keepdims=True) * slowness
        first_s = light_s[:, :1]
        travelled_m = (velocity_mps - acceleration_mps2 * first_s / 2) * first_s
        offsets_m = relative_m + travelled_m + rotation_mps * light_s
    velocity_mps = velocity_mps - acceleration_mps2 * first_s
    # A wave from a beacon that approaches is heard faster than it was sent.
    approach = np.vecdot(offsets_m, velocity_mps)[:, :1, :, None] * slowness**2
    return offsets_m, velocity_mps / (1 - approach / first_s.clip(min=1e-12))
