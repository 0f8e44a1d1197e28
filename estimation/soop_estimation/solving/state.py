"""The unknowns of a solve, as one vector.

Each agent has longitude, latitude and height, then velocity and acceleration in its own
east-north-up frame. The clock's terms are in metres of light travel, and relative to a first
guess, so that they are as small as the rest. Steps and covariances are in metres throughout.
"""

import numpy as np
import pymap3d

from soop_estimation.arrays import Floats

POSITION = np.array([[0, 1, 2], [9, 10, 11]])
VELOCITY = POSITION + 3
ACCELERATION = POSITION + 6
OFFSET, SKEW, DRIFT, SCALE = 18, 19, 20, 21
SIZE = 22
EARTH_RADIUS_M = 6_371_000.0

_WGS84 = pymap3d.Ellipsoid.from_name("wgs84")


def to_ecef(places: Floats) -> Floats:
    """Earth-centred metres from (..., [lon, lat, alt]) in radians and metres."""
    lon, lat, alt = places[..., 0], places[..., 1], places[..., 2]
    return np.stack(pymap3d.geodetic2ecef(lat, lon, alt, _WGS84, deg=False), axis=-1)


def to_places(ecef_m: Floats) -> Floats:
    lat, lon, alt = pymap3d.ecef2geodetic(*ecef_m.reshape(-1, 3).T, _WGS84, deg=False)
    return np.column_stack([lon, lat, alt]).reshape(ecef_m.shape)


def frames(places: Floats) -> Floats:
    """The rotation from Earth-centred to east-north-up axes at each place."""
    sin, cos = np.sin(places[..., :2]), np.cos(places[..., :2])
    rotation = np.zeros((*places.shape, 3))
    rotation[..., 0, 0], rotation[..., 0, 1] = -sin[..., 0], cos[..., 0]
    rotation[..., 1, 0], rotation[..., 2, 0] = -sin[..., 1] * cos[..., 0], cos[..., 1] * cos[..., 0]
    rotation[..., 1, 1], rotation[..., 2, 1] = -sin[..., 1] * sin[..., 0], cos[..., 1] * sin[..., 0]
    rotation[..., 1, 2], rotation[..., 2, 2] = cos[..., 1], sin[..., 1]
    return rotation


def advance(states: Floats, steps: Floats) -> Floats:
    """States moved by steps whose positions are metres east, north and up."""
    lat, alt = states[..., POSITION[:, 1]], states[..., POSITION[:, 2]]
    squared = _WGS84.eccentricity**2
    flat = 1 - squared * np.sin(lat) ** 2
    across_m = _WGS84.semimajor_axis / np.sqrt(flat)
    scaled = steps.copy()
    scaled[..., POSITION[:, 0]] /= (across_m + alt) * np.cos(lat)
    scaled[..., POSITION[:, 1]] /= across_m * (1 - squared) / flat + alt
    return states + scaled


def difference(states: Floats, origin: Floats) -> Floats:
    """About the step that leads from `origin` to each state, on a round Earth."""
    apart = states - origin
    turn = (apart[..., POSITION[:, 0]] + np.pi) % (2 * np.pi) - np.pi
    apart[..., POSITION[:, 0]] = EARTH_RADIUS_M * turn * np.cos(states[..., POSITION[:, 1]])
    apart[..., POSITION[:, 1]] *= EARTH_RADIUS_M
    return apart
