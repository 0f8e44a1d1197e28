"""How far out a site's towers may be, where it does not say."""

from collections.abc import Sequence, Set

import numpy as np

from soop_estimation.locating.solve import solve_at
from soop_estimation.models.biases import tower_errors
from soop_estimation.models.problem import Problem
from soop_estimation.solving.linear import LinearFit, augmented
from soop_estimation.tracking.parameters import TRACKING
from soop_protocol.values.observation import Observation
from soop_protocol.values.site import Settings

Places = Set[tuple[float, float]]
"""Latitudes and longitudes, in degrees."""


def with_sigma(
    observations: Sequence[Observation], towers: Places, sigma_m: float
) -> list[Observation]:
    """The observations, with this `position_sigma_m` for those of some towers."""
    doubt = {"position_sigma_m": sigma_m}
    return [
        each.model_copy(update=doubt) if (each.lat_deg, each.lon_deg) in towers else each
        for each in observations
    ]


def sigma_upper_bound_m(
    observations: Sequence[Observation], towers: Places, settings: Settings, agents: tuple[str, str]
) -> float | None:
    """An upper bound on some towers' common sigma s, or None if the round has no solution.

    It is a quantile of the marginal likelihood of the residuals r, under a log-uniform prior:

        -2 ln p(r | s) = r' C^-1 r + ln det C,   C = R + J P J' + s^2 G G'

    G is the Jacobian by the towers' places. GNSS has no part in this, so that a false position
    cannot make room for itself.
    """
    sigmas_m = np.geomspace(*TRACKING.unstated_tower_sigmas_m, 16)
    observations = with_sigma(observations, towers, sigmas_m[-1])
    fix = solve_at(observations, settings, agents, 0.0)
    if not (fix.agents and fix.clock):
        return None
    problem = Problem.of(observations, settings, agents)
    layout, model = problem.layout, problem.model
    (predicted,), (jacobian,) = problem.predict(problem.state_of(fix.agents, fix.clock)[None])

    axes = layout.indices(b for b in tower_errors(layout) if (b.lat_deg, b.lon_deg) in towers)
    priors = np.tile(problem.prior_sigma, (len(sigmas_m), 1))
    priors[:, axes] = sigmas_m[:, None] / sigmas_m[-1]
    whitener = np.linalg.inv(np.linalg.cholesky(model.covariance))
    residuals = np.tile(whitener @ (model.measured - predicted), (len(sigmas_m), 1))
    fits = LinearFit.of(augmented(whitener @ jacobian * priors[:, None], residuals))
    costs = fits.chi_square + fits.log_information
    below = np.cumsum(np.exp((costs.min() - costs) / 2))
    bound_m = sigmas_m[np.searchsorted(below, TRACKING.unstated_tower_quantile * below[-1])]
    return float(round(bound_m))
