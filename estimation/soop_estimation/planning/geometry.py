"""The position error that a set of towers gives, with all of them and without the most needed.

It keeps only the TDOAs, as if all were taken at once, so that many sets can be tried together.
"""

from collections.abc import Mapping

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.bounds.link import DwellBound
from soop_estimation.bounds.report import agent_ids
from soop_estimation.models.problem import Problem
from soop_estimation.models.state import PAIR
from soop_estimation.planning.parameters import MULTIPATH_ERRORS, PLANNING
from soop_estimation.planning.reception import Heard, Reception, exact_observation
from soop_protocol.values.site import Site

_LOOSE_M = 10e3
"""A prior that lets sets which are too small for a fix be ranked."""


class TowerGeometry:
    """Each tower's TDOA as a linear function of the horizontal positions and the clock offset."""

    def __init__(self, site: Site, reception: Reception, states: Floats) -> None:
        self.states = states
        beacons = site.beacons
        observations = [exact_observation(each, 0.0, DwellBound(1, 1)) for each in beacons]
        problem = Problem.of(observations, site, agent_ids(site))
        towers = problem.model.beacons.towers
        _, firsts, labels = np.unique(towers, return_index=True, return_inverse=True)
        self._tower_of = dict(zip((each.id for each in beacons), labels.tolist(), strict=True))
        axes, jacobian = PAIR.position[:, :2], problem.predict(states.reshape(-1, PAIR.size))[1]
        self._rows = jacobian[:, firsts][..., [*axes[problem.free[axes]], PAIR.offset]]
        blocked_m = PLANNING.shared_error_ratio * MULTIPATH_ERRORS[reception.environment].decoded_m
        listing_m = np.array([reception.listing_errors_m[beacons[n].id] for n in firsts])
        self._shared_m2 = blocked_m**2 + listing_m**2

    def weights(self, heard: Mapping[str, Heard]) -> Floats:
        """The information on each tower's TDOA. The chance counts twice, for a margin."""
        weights = np.zeros(len(self._shared_m2))
        for name, each in heard.items():
            weights[self._tower_of[name]] += (each.chance / each.tdoa_sigma_m) ** 2
        return weights

    def squares_m2(self, weights: Floats) -> tuple[Floats, Floats]:
        """By row of weights and state, the sum of the variances; and that less a tower, at worst.

        To lose a tower with the row h adds |P h|^2 / (1 - h' P h), by Sherman and Morrison.
        """
        used = np.flatnonzero(weights.any(axis=0))
        weights = weights[:, used] / (1 + weights[:, used] * self._shared_m2[used])
        rows = np.sqrt(weights)[:, None, :, None] * self._rows[:, used]
        covariances = np.linalg.inv(rows.mT @ rows + np.eye(rows.shape[-1]) / _LOOSE_M**2)
        gains = rows @ covariances
        growths = np.sum(gains[..., :-1] ** 2, axis=-1) / (1 - np.vecdot(gains, rows)).clip(1e-12)
        squares = np.trace(covariances[..., :-1, :-1], axis1=-2, axis2=-1)
        return squares, squares + growths.max(axis=-1)
