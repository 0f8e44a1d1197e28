"""The TDOAs in a plane, which is quick enough to fit a thousand assignments at once.

    tdoa = offset + |second - tower| - |first - tower|

A state is the first agent's east and north, the second's, and the clocks' offset, all in metres.
A point is east + i north.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from soop_estimation.arrays import Complexes, Floats, Integers
from soop_estimation.integrity.assignment.parameters import ASSIGNMENT
from soop_estimation.integrity.assignment.paths import Decisions
from soop_estimation.models import earth
from soop_estimation.models.parameters import MODEL
from soop_protocol.values.base import Place
from soop_protocol.values.site import Settings

_ANCHOR_SIGMA_M = 1.0
_LINEAR_RADII = 0.01
"""Within a step this short, a range bends by under a metre."""
_SIGNS = np.array([-1.0, 1.0])[:, None]
_Prior = tuple[float, Floats, Floats]
"""A weight, a mean and a covariance."""


class Expected(NamedTuple):
    """Where earlier rounds put the agents."""

    places: Sequence[Place]
    sigma_m: float


class Fit(NamedTuple):
    """Arrays by hypothesis."""

    states: Floats
    covariances: Floats
    log_likelihoods: Floats
    """Marginal, by Laplace's approximation."""


class Plane:
    """The towers, and a prior of the state that is a sum of Gaussians."""

    def __init__(
        self,
        decisions: Decisions,
        settings: Settings,
        agents: tuple[str, str],
        expected: Expected | None,
    ) -> None:
        towers = decisions.towers
        towers_m = earth.to_ecef(earth.geodetic_of(towers))
        centre = earth.to_geodetic(towers_m.mean(axis=0)) * [1, 1, 0]
        self._origin_m, self._to_enu = earth.to_ecef(centre), earth.enu_rotation(centre)
        self._towers_m = self._local_m(towers)
        lowest_m = min(each.alt_m for each in towers)
        self._heights_m = np.array(settings.agent_alt_m or (lowest_m, lowest_m), float)
        points_m = self._towers_m[:, :2] @ np.array([1, 1j])
        groups_m = _likely_heard(points_m, decisions.heard_count)
        self._radius_m = min(map(_radius_m, groups_m))
        self.is_free = np.array(
            [not settings.anchor or each != settings.anchor.id for each in agents]
        )

        usual_m, wide_m = (decisions.spread_m * each for each in ASSIGNMENT.baseline_spreads)
        if anchor := settings.anchor:
            self._heights_m[~self.is_free] = anchor.alt_m
            priors = [
                self._near(1 - ASSIGNMENT.wide_prior, [anchor, anchor], usual_m, usual_m),
                self._near(ASSIGNMENT.wide_prior, [anchor, anchor], wide_m, wide_m),
            ]
        else:
            starts = np.r_[0, ASSIGNMENT.ring_radii * np.exp(1j * np.pi * np.arange(6) / 3)]
            share = (1 - ASSIGNMENT.wide_prior) / (len(groups_m) * len(starts))
            priors = [
                _about(share, group_m, at, ASSIGNMENT.ring_sigma_radii, usual_m)
                for group_m in groups_m
                for at in starts
            ]
            priors.append(
                _about(ASSIGNMENT.wide_prior, points_m, 0j, ASSIGNMENT.wide_sigma_radii, wide_m)
            )
        if expected:
            odds = ASSIGNMENT.expected_odds
            priors = [priors[-1], self._near(odds, expected.places, expected.sigma_m, wide_m)]
        weights, self.means, self.covariances = map(np.array, zip(*priors, strict=True))
        self.log_weights = np.log(weights / weights.sum())
        self._precisions = np.linalg.inv(self.covariances)
        self._log_determinants = np.linalg.slogdet(self.covariances)[1]

    def predict(self, states: Floats, towers: Integers) -> tuple[Floats, Floats]:
        """Each state's TDOAs of some towers, and their Jacobian."""
        east_m, north_m, ranges_m = self._sight(states, towers)
        jacobian = np.ones((*ranges_m[:, 0].shape, 5))
        scale = _SIGNS / ranges_m
        jacobian[..., 0:4:2], jacobian[..., 1:4:2] = (east_m * scale).mT, (north_m * scale).mT
        return states[:, -1:] + ranges_m[:, 1] - ranges_m[:, 0], jacobian

    def path_losses_db(self, states: Floats, towers: Integers) -> Floats:
        """The mean over both agents, less a constant."""
        decades = np.log10(self._sight(states, towers)[2]).mean(axis=1)
        losses_db: Floats = ASSIGNMENT.path_loss_db_per_decade * decades
        return losses_db

    def fit(
        self, states: Floats, priors: Integers, towers: Integers, tdoas_m: Floats, weights: Floats
    ) -> Fit:
        """Gauss-Newton from each state, under its prior. Unused TDOAs have no weight."""
        means, precisions = self.means[priors], self._precisions[priors]
        for _ in range(2):
            predicted_m, jacobian = self.predict(states, towers)
            residuals_m, pull_m = tdoas_m - predicted_m, means - states
            weighted = jacobian.mT * weights[:, None]
            covariances = np.linalg.inv(weighted @ jacobian + precisions)
            steps = np.matvec(
                covariances, np.matvec(weighted, residuals_m) + np.matvec(precisions, pull_m)
            )
            lengths = np.abs(steps[:, :4]).max(axis=1, keepdims=True) / self._radius_m
            states = states + steps / np.maximum(lengths, 1)
            if lengths.max() < _LINEAR_RADII:
                break
        # What the last step leaves to first order, since a curved valley takes more steps.
        residuals_m, pull_m = residuals_m - np.matvec(jacobian, steps), pull_m - steps
        chi_squares = np.vecdot(weights, residuals_m**2) + np.vecdot(
            pull_m, np.matvec(precisions, pull_m)
        )
        volumes = np.linalg.slogdet(covariances)[1] - self._log_determinants[priors]
        scales = np.log(weights / (2 * np.pi), out=np.zeros_like(weights), where=weights > 0)
        return Fit(states, covariances, (volumes + scales.sum(axis=1) - chi_squares) / 2)

    def _sight(self, states: Floats, towers: Integers) -> tuple[Floats, Floats, Floats]:
        """East, north and range from the towers, by state, agent and tower."""
        east_m, north_m, up_m = np.moveaxis(self._towers_m[np.atleast_2d(towers)][:, None], -1, 0)
        own_east_m, own_north_m = states[:, 0:4:2, None], states[:, 1:4:2, None]
        drop_m = (own_east_m**2 + own_north_m**2) / (2 * earth.EARTH_RADIUS_M)
        east_m, north_m = own_east_m - east_m, own_north_m - north_m
        up_m = self._heights_m[:, None] - drop_m - up_m
        return east_m, north_m, np.sqrt(east_m**2 + north_m**2 + up_m**2 + 1)

    def _local_m(self, places: Sequence[Place]) -> Floats:
        local_m: Floats = (
            earth.to_ecef(earth.geodetic_of(places)) - self._origin_m
        ) @ self._to_enu.T
        return local_m

    def _near(
        self, weight: float, places: Sequence[Place], sigma_m: float, offset_m: float
    ) -> _Prior:
        """Each agent near a place of its own."""
        sigmas_m = np.repeat(np.where(self.is_free, sigma_m, _ANCHOR_SIGMA_M), 2)
        mean_m = np.r_[self._local_m(places)[:, :2].ravel(), 0]
        return weight, mean_m, np.diag(np.r_[sigmas_m, offset_m] ** 2)


def _about(
    weight: float, points_m: Complexes, middle: complex, sigma: float, baseline_m: float
) -> _Prior:
    """Both agents about a common middle. It and its sigma are in radii of these towers."""
    radius_m = _radius_m(points_m)
    middle_m = points_m.mean() + radius_m * middle
    agents = (radius_m * sigma) ** 2 + (baseline_m / 2) ** 2 * _SIGNS * _SIGNS.T
    mean_m = np.array([middle_m.real, middle_m.imag, middle_m.real, middle_m.imag, 0])
    return weight, mean_m, linalg.block_diag(np.kron(agents, np.eye(2)), baseline_m**2)


def _likely_heard(points_m: Complexes, count: int) -> Complexes:
    """One or two groups of so many towers: those closest together, and those in the middle.

    The agents are among the towers that they hear, and a site may list many more.
    """
    about_m = np.r_[points_m, points_m.mean()]
    groups = np.sort(np.argsort(np.abs(about_m[:, None] - points_m), axis=1)[:, :count])
    closest = int(np.argmin(points_m[groups].std(axis=1)))
    return points_m[np.unique(groups[[closest, -1]], axis=0)]


def _radius_m(points_m: Complexes) -> float:
    return max(float(points_m.std()), MODEL.min_radius_m)
