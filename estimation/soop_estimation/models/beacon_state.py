"""A moving beacon during one dwell: where it is, and what its motion can do to the signal."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.models import earth
from soop_estimation.models.ephemeris import NoPositionError, Orbit, Table, ephemeris_of
from soop_protocol.values.base import Place
from soop_protocol.values.constants import NS_PER_S, SPEED_OF_LIGHT_MPS
from soop_protocol.values.observation import Motion
from soop_protocol.values.site import AnyBeacon, Beacon, MovingBeacon, Site

MAX_BASELINE_M = 60e3
LEAST_ELEVATION_DEG = 5.0
"""Lower down, the air bends a satellite's wave by more than the model knows."""

_NEAREST_M = 300.0
_SEAM_SIGMAS, _SEAM_S = 4.0, 0.1
_PLACE = {"lat_deg", "lon_deg", "alt_m", "position_sigma_m"}


@dataclass(frozen=True)
class BeaconState:
    """Times count from the first agent's first sample. Rates are parts of the speed of light."""

    beacon: MovingBeacon
    ephemeris: Table | Orbit
    since_s: float
    """The ephemeris's own time at time zero."""
    doppler: float
    """About how far it shifts the carrier at both agents."""
    max_rate: float
    """The most that it can add to the TDOA's rate, wherever the agents are."""
    max_doppler_rate_per_s: float
    """The same for the rate of that rate."""

    def place_and_motion(self, time_s: float) -> dict[str, Any]:
        beacon, ephemeris, since_s = self.beacon, self.ephemeris, self.since_s + time_s
        place_m, velocity_mps, change_mps2 = ephemeris.kinematics(since_s)
        sigma_m, sigma_mps = beacon.path_sigma_m, beacon.velocity_sigma_mps
        sigma_m = ephemeris.usual_sigma_m(since_s) if sigma_m is None else sigma_m
        motion = Motion(
            velocity_mps=velocity_mps.tolist(),
            acceleration_mps2=change_mps2.tolist(),
            path_sigma_m=sigma_m,
            velocity_sigma_mps=sigma_m / ephemeris.errors_last_s
            if sigma_mps is None
            else sigma_mps,
            in_orbit=isinstance(ephemeris, Orbit),
        )
        lon, lat, alt_m = earth.to_geodetic(place_m).tolist()
        place = {"lat_deg": np.degrees(lat), "lon_deg": np.degrees(lon), "alt_m": alt_m}
        return place | {"motion": motion}


def position_fields(
    beacon: AnyBeacon, beacon_state: BeaconState | None, time_s: float
) -> dict[str, Any]:
    """The fields of an observation that say where its beacon is; none, if that is not known."""
    if beacon_state:
        return beacon_state.place_and_motion(time_s)
    return beacon.model_dump(include=_PLACE)


def beacon_state_of(
    beacon: AnyBeacon,
    site: Site,
    start_ns: int,
    span_s: tuple[float, float],
    near: Place | None = None,
) -> BeaconState | None:
    """None for a fixed beacon. Raises `NoPositionError` for one that cannot be used in this span.

    `near` is roughly where the agents are, where that is known better than the site tells.
    """
    if isinstance(beacon, Beacon):
        return None
    if not start_ns:
        raise NoPositionError("it moves, and the recordings do not state their time of day")
    ephemeris = ephemeris_of(beacon.trajectory)
    since_s = _ephemeris_time_s(beacon, ephemeris, start_ns, span_s, site.time_sigma_s)
    ephemeris.check(since_s + span_s[0], since_s + span_s[1])
    place_m, velocity_mps, change_mps2 = ephemeris.kinematics(since_s + sum(span_s) / 2)
    height_m = float(earth.to_geodetic(place_m)[2])
    if not -11e3 < height_m < 49.5e6:
        raise NoPositionError(
            f"its path swings to a height of {height_m / 1e3:.0f} km; check its rows"
        )

    closing_mps, range_m = 0.0, height_m - 10e3
    if near := near or _neighbourhood(site):
        closing_mps, range_m = _seen_from(near, place_m, velocity_mps, isinstance(ephemeris, Orbit))
    # The two lines of sight differ by this angle at most.
    range_m = max(range_m, _NEAREST_M)
    parallax = min(MAX_BASELINE_M / range_m, 2.0)
    speed_mps, pull_mps2 = np.linalg.norm([velocity_mps, change_mps2], axis=1).tolist()
    return BeaconState(
        beacon,
        ephemeris,
        since_s,
        doppler=closing_mps / SPEED_OF_LIGHT_MPS,
        max_rate=parallax * speed_mps / SPEED_OF_LIGHT_MPS,
        max_doppler_rate_per_s=parallax
        * (pull_mps2 + 2 * speed_mps**2 / range_m)
        / SPEED_OF_LIGHT_MPS,
    )


def _neighbourhood(site: Site) -> Place | None:
    """Roughly where the agents are: at the anchor, or amid the towers."""
    if site.anchor or not (towers := site.fixed_beacons):
        return site.anchor
    lon, lat = np.radians([(each.lon_deg, each.lat_deg) for each in towers]).T
    middle_m = earth.to_ecef(np.column_stack([lon, lat, 0 * lat])).mean(axis=0)
    lon_deg, lat_deg = np.degrees(earth.to_geodetic(middle_m)[:2]).tolist()
    return Place(lat_deg=lat_deg, lon_deg=lon_deg, alt_m=0)


def _ephemeris_time_s(
    beacon: MovingBeacon,
    ephemeris: Table | Orbit,
    start_ns: int,
    span_s: tuple[float, float],
    time_sigma_s: float,
) -> float:
    since_ns = start_ns - ephemeris.start_ns
    if beacon.repeat_s is None:
        return since_ns / NS_PER_S
    begin_s = (
        (since_ns + round(span_s[0] * NS_PER_S)) % round(beacon.repeat_s * NS_PER_S) / NS_PER_S
    )
    end_s, margin_s = begin_s + span_s[1] - span_s[0], _SEAM_S + _SEAM_SIGMAS * time_sigma_s
    if beacon.tle and not margin_s < begin_s <= end_s < beacon.repeat_s - margin_s:
        raise NoPositionError("its pass is starting again, as repeat_s says")
    return begin_s - span_s[0]


def _seen_from(
    near: Place, place_m: Floats, velocity_mps: Floats, in_orbit: bool
) -> tuple[float, float]:
    """How fast the beacon closes on the site, and the least range to an agent there."""
    here = np.array([*np.radians([near.lon_deg, near.lat_deg]), near.alt_m])
    toward = place_m - earth.to_ecef(here)
    range_m = float(np.linalg.norm(toward))
    toward /= max(range_m, _NEAREST_M)
    elevation_deg = 90 - np.degrees(np.arccos(np.clip(earth.enu_rotation(here)[2] @ toward, -1, 1)))
    if in_orbit and elevation_deg < LEAST_ELEVATION_DEG:
        side = "below" if elevation_deg < 0 else "above"
        raise NoPositionError(
            f"it is {abs(elevation_deg):.1f}° {side} the horizon, and is used from "
            f"{LEAST_ELEVATION_DEG:g}° above; wait for its pass"
        )
    return float(-toward @ velocity_mps), range_m - MAX_BASELINE_M
