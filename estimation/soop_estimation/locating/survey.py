"""A site whose towers stand where a drive with GNSS has put them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pymap3d

from soop_estimation.arrays import Floats
from soop_protocol.values.base import Place
from soop_protocol.values.gnss import LearntTower, LearntTowers
from soop_protocol.values.site import Beacon, Site

_UNDETERMINED = 0.5
"""A direction that keeps this share of its listed sigma was not determined."""
_SAFETY = 1.5
"""The towers' errors are correlated, and a site can state only each one's own."""


class SurveyedTower(NamedTuple):
    beacons: tuple[str, ...]
    east_m: float
    north_m: float
    """From its listed place."""
    position_sigma_m: float
    """The sigma of both axes that would disturb the drive's TDOAs as much as its true errors do."""
    worst_sigma_m: float
    undetermined_deg: tuple[float, ...]
    """The bearings, from 0 to 180, along which the drive taught little."""


def surveyed(
    site: Site, learnt: LearntTowers, drive: Sequence[Sequence[Place]]
) -> tuple[Site, list[SurveyedTower]]:
    """Move each tower that was learnt. `drive` has both agents' places in each round."""
    places = np.array([[(a.lat_deg, a.lon_deg, a.alt_m) for a in each] for each in drive])
    covariance, towers = np.array(learnt.covariance_m2), []
    moved: dict[str, Beacon] = {}
    for number, tower in enumerate(learnt.towers):
        own = [
            b
            for b in site.fixed_beacons
            if (b.lat_deg, b.lon_deg) == (tower.lat_deg, tower.lon_deg)
        ]
        axes = slice(2 * number, 2 * number + 2)
        towers.append(found := _summary(tower, covariance[axes, axes], places, own))
        lat, lon, _ = pymap3d.enu2geodetic(
            tower.east_m, tower.north_m, 0, tower.lat_deg, tower.lon_deg, 0
        )
        changes = {"lat_deg": round(float(lat), 7), "lon_deg": round(float(lon), 7)}
        changes["position_sigma_m"] = round(found.position_sigma_m, 1)
        moved |= {each.id: each.model_copy(update=changes) for each in own}
    beacons = tuple(moved.get(each.id, each) for each in site.beacons)
    return site.model_copy(update={"beacons": beacons}), towers


def _summary(
    tower: LearntTower, covariance: Floats, places: Floats, beacons: Sequence[Beacon]
) -> SurveyedTower:
    """A TDOA changes by g . e for an error e, g being the difference of the two lines of sight.

    position_sigma^2 = sum of g' P g / sum of g' g
    """
    origin = tower.lat_deg, tower.lon_deg, beacons[0].alt_m
    sights = np.stack(pymap3d.geodetic2enu(*np.moveaxis(places, 2, 0), *origin), axis=-1)
    sights /= np.linalg.norm(sights, axis=-1, keepdims=True)
    slopes = (sights[:, 1] - sights[:, 0])[:, :2]
    felt_m = float(np.sqrt(np.vdot(slopes @ covariance, slopes) / np.vdot(slopes, slopes)))
    variances, directions = np.linalg.eigh(covariance)
    is_loose = variances > (_UNDETERMINED * tower.position_sigma_m) ** 2
    bearings_deg = np.degrees(np.arctan2(*directions))[is_loose] % 180
    return SurveyedTower(
        tuple(each.id for each in beacons),
        tower.east_m,
        tower.north_m,
        min(_SAFETY * felt_m, tower.position_sigma_m),
        float(variances[-1] ** 0.5),
        tuple(bearings_deg[::-1].tolist()),
    )
