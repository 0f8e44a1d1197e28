"""The bound over an area, for two agents a given distance apart."""

from dataclasses import dataclass

import numpy as np
import pymap3d

from soop_estimation.arrays import Floats
from soop_estimation.bounds.exact import RoundBound
from soop_estimation.bounds.link import Link
from soop_estimation.bounds.report import agent_ids
from soop_estimation.models.earth import geodetic_of, to_ecef, to_geodetic
from soop_estimation.models.state import PAIR
from soop_protocol.values.base import Place
from soop_protocol.values.site import Site

# The pair is the same turned half round, so three bearings stand for six.
_BEARINGS = np.radians([0.0, 60.0, 120.0])
_SAMPLES = 24
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_ROWS_AT_ONCE = 700  # Larger batches leave the cache, and cost a page fault for each page.


@dataclass(frozen=True)
class Area:
    """A disc in which the agents' midpoint lies; or, with an anchor, the other agent."""

    centre: Place
    """Its height is the agents', unless the site gives that."""
    radius_m: float
    separation_m: float

    def samples_m(self) -> Floats:
        """Points east and north of the centre, spread evenly as a sunflower's seeds are."""
        turn = np.arange(_SAMPLES if self.radius_m else 1)
        reach_m = self.radius_m * np.sqrt((turn + 0.5) / len(turn))
        return reach_m[:, None] * _heading(turn * _GOLDEN_ANGLE)

    def states(self, site: Site, points_m: Floats) -> Floats:
        """The agents about each point on each bearing, as [point, bearing, state]."""
        half_m = self.separation_m / 2 * _heading(_BEARINGS)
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


def errors_m(site: Site, link: Link, states: Floats) -> Floats:
    """The position bound at each point, as an RMS over the bearings and the unplaced agents."""
    round_ = RoundBound(link.observations(site), site, agent_ids(site))
    flat = states.reshape(-1, PAIR.size)
    step = max(_ROWS_AT_ONCE // len(round_.problem.observations), 1)
    squares = [
        round_.position_squares_m2(round_.rows(flat[at : at + step]))
        for at in range(0, len(flat), step)
    ]
    by_point = np.concatenate(squares).reshape(states.shape[:2]).mean(axis=1)
    errors: Floats = np.sqrt(by_point / (1 if site.anchor else 2))
    return errors


def error_map_m(site: Site, link: Link, area: Area, east_m: Floats, north_m: Floats) -> Floats:
    """`errors_m` on a grid about the area's centre, as [north, east]."""
    points_m = np.stack(np.meshgrid(east_m, north_m), axis=-1)
    errors = errors_m(site, link, area.states(site, points_m.reshape(-1, 2)))
    return errors.reshape(points_m.shape[:2])


def _heading(bearings: Floats) -> Floats:
    return np.column_stack([np.sin(bearings), np.cos(bearings)])
