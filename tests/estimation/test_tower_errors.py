"""Towers that are not quite where they are listed."""

import numpy as np
import pymap3d
import pytest

from soop_estimation import solve
from soop_estimation.locating.solve import solve_at
from soop_estimation.locating.tower_sigma import sigma_upper_bound_m
from soop_estimation.models.problem import Problem
from soop_estimation.models.state import PAIR
from soop_protocol import Settings
from soop_protocol.values.ellipse import CHI_SQUARE_999
from support.geometry import random_world
from tests.estimation.jacobians import STATE_SCALES

SIGMA_M = 60.0
AGENTS = "a", "b"


def moved(observation, east_m, north_m):
    lat, lon, _ = pymap3d.enu2geodetic(
        east_m, north_m, 0, observation.lat_deg, observation.lon_deg, 0
    )
    return observation.model_copy(update={"lat_deg": lat, "lon_deg": lon})


def with_sigma(observations):
    return [each.model_copy(update={"position_sigma_m": SIGMA_M}) for each in observations]


def test_a_towers_unknowns_do_what_moving_all_its_beacons_does():
    rng = np.random.default_rng(3)
    first, *others = random_world(rng).observations()
    on_mast = [first, first.model_copy(update={"beacon": "second", "time_s": 0.9})]
    problem = Problem.of([*with_sigma(on_mast), *others], Settings(), AGENTS)
    assert problem.layout.size == PAIR.size + 2
    state = PAIR.advance(problem.prior_mean[: PAIR.size], STATE_SCALES * rng.normal(size=PAIR.size))
    listed, shifted = problem.predict(np.array([[*state, 0, 0], [*state, 4, -3]]))[0]
    elsewhere = [moved(each, 4 * SIGMA_M, -3 * SIGMA_M) for each in on_mast]
    there = Problem.of([*elsewhere, *others], Settings(), AGENTS, nominal=problem.nominal)
    change = there.predict(state[None])[0][0] - listed
    assert np.abs(change).max() > 3
    assert shifted - listed == pytest.approx(change, abs=0.02)


def test_with_its_sigma_a_misplaced_list_excludes_no_tower_and_the_ellipse_holds():
    chi_squares = []
    for seed in range(10):
        world = random_world(rng := np.random.default_rng(seed))
        listed = [moved(each, *rng.normal(0, SIGMA_M, 2)) for each in world.observations(rng)]
        fix = solve(with_sigma(listed), Settings(agent_alt=40))
        assert fix.status == "ok"
        assert all(each.used for each in fix.beacons)
        found, (lat, lon, alt) = fix.agents[0], np.transpose(world.geodetic(world.agents))[0]
        error_m = np.array(
            pymap3d.geodetic2enu(found.lat_deg, found.lon_deg, alt, lat, lon, alt)[:2]
        )
        covariance = np.array(found.position_cov_enu_m2)[:2, :2]
        chi_squares.append(error_m @ np.linalg.solve(covariance, error_m))
    assert max(chi_squares) < CHI_SQUARE_999
    assert np.mean(chi_squares) > 0.5


@pytest.mark.parametrize(("true_m", "most_m"), [(0, 60), (30, 300), (150, 300)])
def test_an_unstated_sigma_is_bounded_from_the_residuals(true_m, most_m):
    bounds_m = []
    for seed in range(9):
        world = random_world(rng := np.random.default_rng(seed))
        listed = [moved(each, *rng.normal(0, true_m, 2)) for each in world.observations(rng)]
        towers = {(each.lat_deg, each.lon_deg) for each in listed}
        bounds_m.append(sigma_upper_bound_m(listed, towers, Settings(agent_alt=40), AGENTS))
    assert sorted(bounds_m)[1] >= true_m
    assert np.median(bounds_m) <= most_m


def test_assignments_with_different_towers_share_one_error_bound():
    observations = with_sigma(random_world(np.random.default_rng(1)).observations())
    fix = solve_at(observations, Settings(agent_alt=40), AGENTS, 0.0, [(0.3, observations[1:])])
    assert fix.status == "ok"
