"""The bound over an area, for two agents a given distance apart."""

import math
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
import pymap3d

from soop_estimation.arrays import Floats
from soop_estimation.bounds.exact import RoundBound
from soop_estimation.bounds.report import agent_ids
from soop_estimation.models.earth import geodetic_of, to_ecef, to_geodetic
from soop_estimation.models.state import PAIR
from soop_protocol.values.base import Place
from soop_protocol.values.observation import Observation
from soop_protocol.values.site import Site

# The pair is the same turned half round, so three bearings stand for six.
_BEARINGS_DEG = (0.0, 60.0, 120.0)
_SAMPLES = 24
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_ROWS_AT_ONCE = 700  # Larger batches leave the cache, and cost a page fault for each page.


class ErrorModel(Protocol):
    def observations(self, site: Site) -> list[Observation]:
        """Those of a round on a site, of which only the sigmas are read."""


@dataclass(frozen=True)
class Area:
    """A disc in which the agents' midpoint lies; or, with an anchor, the other agent."""

    centre: Place
    """Its height is the agents', unless the site gives that."""
    radius_m: float
    separation_m: float
    bearings_deg: tuple[float, ...] = _BEARINGS_DEG
    """From the first agent to the second."""

    @classmethod
    def between(cls, first: Place, second: Place, radius_m: float) -> Self:
        """Of two agents at these places."""
        east_m, north_m = east_north_m((second,), first)[0].tolist()
        lat, lon, _ = pymap3d.enu2geodetic(
            east_m / 2, north_m / 2, 0, first.lat_deg, first.lon_deg, 0
        )
        centre = Place(lat_deg=lat, lon_deg=lon, alt_m=(first.alt_m + second.alt_m) / 2)
        bearing_deg = math.degrees(math.atan2(east_m, north_m))
        return cls(centre, radius_m, math.hypot(east_m, north_m), (bearing_deg,))

    def agents(self, site: Site) -> list[Place]:
        """The two agents about the centre, on the first bearing."""
        return _places(self.states(site, np.zeros((1, 2)))[0, 0])

    def places(self, site: Site) -> list[Place]:
        """Everywhere that `states` puts an agent."""
        return list(dict.fromkeys(_places(self.states(site, self.samples_m()))))

    def samples_m(self) -> Floats:
        """Points east and north of the centre, spread evenly as a sunflower's seeds are."""
        turn = np.arange(_SAMPLES if self.radius_m else 1)
        reach_m = self.radius_m * np.sqrt((turn + 0.5) / len(turn))
        return reach_m[:, None] * _heading(turn * _GOLDEN_ANGLE)

    def states(self, site: Site, points_m: Floats) -> Floats:
        """The agents about each point on each bearing, as [point, bearing, state]."""
        half_m = self.separation_m / 2 * _heading(np.radians(self.bearings_deg))
        apart_m = np.zeros((1, 2, 2)) if site.anchor else np.stack([-half_m, half_m], axis=1)
        east_m, north_m = np.moveaxis(points_m[:, None, None] + apart_m, -1, 0)
        lat, lon, _ = pymap3d.enu2geodetic(
            east_m, north_m, 0 * east_m, self.centre.lat_deg, self.centre.lon_deg, 0
        )
        states = np.zeros((*east_m.shape[:2], PAIR.size))
        states[..., PAIR.position[:, 0]] = np.radians(lon).reshape(east_m.shape)
        states[..., PAIR.position[:, 1]] = np.radians(lat).reshape(east_m.shape)
        states[..., PAIR.position[:, 2]] = site.agent_alt_m or self.centre.alt_m
        if anchor := site.anchor:
            states[..., PAIR.position[agent_ids(site).index(anchor.id)]] = geodetic_of([anchor])[0]
        return states


def east_north_m(places: tuple[Place, ...], centre: Place) -> Floats:
    lat, lon = np.array([(each.lat_deg, each.lon_deg) for each in places]).T
    east, north, _ = pymap3d.geodetic2enu(lat, lon, 0 * lat, centre.lat_deg, centre.lon_deg, 0)
    return np.column_stack([east, north])


def middle_of(site: Site) -> tuple[float, float]:
    """The latitude and longitude of the beacons' centroid."""
    middle_m = to_ecef(geodetic_of(site.fixed_beacons) * [1, 1, 0]).mean(axis=0)
    lon_deg, lat_deg = np.degrees(to_geodetic(middle_m)[:2]).tolist()
    return lat_deg, lon_deg


def errors_m(site: Site, model: ErrorModel, states: Floats) -> Floats:
    """`rms_errors_m` of a round on this site."""
    return rms_errors_m(RoundBound(model.observations(site), site, agent_ids(site)), states)


def rms_errors_m(round_: RoundBound, states: Floats) -> Floats:
    """The position bound at each point, as an RMS over the bearings and the unplaced agents."""
    flat = states.reshape(-1, PAIR.size)
    step = max(_ROWS_AT_ONCE // len(round_.problem.observations), 1)
    squares = [
        round_.position_squares_m2(round_.rows(flat[at : at + step]))
        for at in range(0, len(flat), step)
    ]
    by_point = np.concatenate(squares).reshape(states.shape[:2]).mean(axis=1)
    errors: Floats = np.sqrt(by_point / (1 if round_.problem.is_anchored else 2))
    return errors


def error_map_m(
    site: Site, model: ErrorModel, area: Area, east_m: Floats, north_m: Floats
) -> Floats:
    """`errors_m` on a grid about the area's centre, as [north, east]."""
    points_m = np.stack(np.meshgrid(east_m, north_m), axis=-1)
    errors = errors_m(site, model, area.states(site, points_m.reshape(-1, 2)))
    return errors.reshape(points_m.shape[:2])


def _places(states: Floats) -> list[Place]:
    rows = states[..., PAIR.position].reshape(-1, 3).tolist()
    return [
        Place(lat_deg=math.degrees(lat), lon_deg=math.degrees(lon), alt_m=alt_m)
        for lon, lat, alt_m in rows
    ]


def _heading(bearings: Floats) -> Floats:
    return np.column_stack([np.sin(bearings), np.cos(bearings)])
