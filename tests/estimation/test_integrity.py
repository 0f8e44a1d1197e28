"""Fault detection, exclusion and error bounds of a single round."""

import re

import numpy as np
import pytest

from soop_estimation import solve
from soop_estimation.integrity.error_bounds import Mixture, curved_covariance, overbound
from soop_estimation.integrity.search import FaultSearch, Hypothesis
from soop_estimation.integrity.single_round import RoundEstimator
from soop_estimation.models.problem import Problem
from soop_estimation.models.state import PAIR
from soop_estimation.solving import gauss_newton
from soop_protocol import Anchor, Settings
from soop_protocol.values.ellipse import CHI_SQUARE_999, ellipse_95
from support.geometry import IDEAL, WAVE_MPS, World, random_world, with_errors
from support.wrong_tower import STANDING, trial

slow = pytest.mark.slow


def stations(seed, count, long_m=100):
    """Eight towers in turn, standing agents and TDOAs alone. The fourth tower's are long."""
    rng = np.random.default_rng(seed)
    world = random_world(rng, speed_mps=0)
    world.towers = world.towers[np.arange(count) % 8]
    observations = world.observations(rng, sigma_m=1, fdoa=False, every_s=0.02)
    return world, [with_errors(o, long_m * (n % 8 == 3)) for n, o in enumerate(observations)]


@pytest.mark.parametrize("count", [31, 32, 33, 200, pytest.param(2000, marks=slow)])
def test_a_wrong_tower_is_named_and_left_out_however_many_stations_it_has(count):
    world, observations = stations(1, count)
    fix = solve(observations, STANDING)
    assert fix.status == "ok"
    assert [not each.used for each in fix.beacons] == [n % 8 == 3 for n in range(count)]
    right = solve([o for n, o in enumerate(observations) if n % 8 != 3], STANDING)
    assert world.errors_m(fix.agents) == pytest.approx(world.errors_m(right.agents), abs=2)
    assert max(world.distances_squared(fix.agents)) < CHI_SQUARE_999
    (warning,) = fix.warnings
    assert warning.startswith("the tower of t1")
    assert float(warning.split("its TDOA is ")[1].split()[0]) == pytest.approx(100, abs=5)


def test_one_wrong_station_leaves_the_rest_of_its_tower_in_use():
    _, observations = stations(2, 32, long_m=0)
    observations[11] = with_errors(observations[11], 100)
    fix = solve(observations, STANDING)
    assert [each.id for each in fix.beacons if not each.used] == ["t11"]
    assert fix.beacons[11].tdoa_residual_s * WAVE_MPS == pytest.approx(100, abs=5)


def test_the_order_of_the_rows_does_not_change_the_fix():
    world, observations = stations(3, 40)
    shuffled = [observations[n] for n in np.random.default_rng(0).permutation(40)]
    one, other = solve(observations, STANDING), solve(shuffled, STANDING)
    assert world.errors_m(one.agents) == pytest.approx(world.errors_m(other.agents), abs=0.05)
    assert one.warnings == other.warnings


@slow
@pytest.mark.parametrize(("towers", "count", "seeds"), [(8, 8, 80), (8, 32, 60), (8, 200, 20)])
def test_with_eight_towers_one_wrong_the_fix_is_nearly_always_ok_and_right(towers, count, seeds):
    # Eight TDOAs with no FDOAs leave too little to tell which tower is wrong, so those drive.
    outcomes = [trial(towers, count, 2 * n + 1 if count == 8 else n) for n in range(seeds)]
    ok = [each for each in outcomes if each.status == "ok"]
    assert len(ok) >= 0.9 * seeds
    assert sum(each.chi_square > CHI_SQUARE_999 for each in ok) <= 1
    assert sum(each.named for each in ok) >= 0.9 * len(ok)


@pytest.mark.parametrize(
    "table",
    [(6, 6, n) for n in (28, 53, 96, 9037)] + [(6, 24, n) for n in (89, 9075, 9077, 9190)],
    ids=str,
)
def test_six_towers_one_wrong_are_not_ok_at_a_place_that_fits_by_luck(table):
    outcome = trial(*table)
    assert outcome.status != "ok" or outcome.chi_square < CHI_SQUARE_999


def test_a_fit_follows_a_curved_valley_to_the_solution_without_the_wrong_tower():
    assert trial(7, 7, 9044).status == "ambiguous"


def test_a_wrong_fdoa_leaves_its_tdoa_in_use():
    rng = np.random.default_rng(4)
    observations = random_world(rng, towers=9).observations(rng)
    observations[5] = with_errors(observations[5], 0, 3)
    fix = solve(observations, IDEAL)
    assert all(each.used for each in fix.beacons)
    assert [each.id for each in fix.beacons if each.reason] == ["t5"]
    assert fix.beacons[5].fdoa_residual_hz == pytest.approx(-3 * 500e6 / WAVE_MPS, rel=0.05)


@pytest.mark.parametrize(("agent", "step_m"), [("a", 15_000), ("b", -15_000)])
def test_lost_samples_are_solved_for_and_name_their_agent(agent, step_m):
    rng = np.random.default_rng(5)
    world = random_world(rng, towers=9)
    observations = [
        with_errors(o, step_m * (n >= 4)) for n, o in enumerate(world.observations(rng))
    ]
    fix = solve(observations, IDEAL)
    assert re.match(
        rf"agent {agent} lost 50\.?\d? µs of samples by the dwell on t4", fix.warnings[0]
    )
    assert all(each.used and abs(each.tdoa_residual_s) < 5e-9 for each in fix.beacons)
    assert max(world.distances_squared(fix.agents)) < CHI_SQUARE_999


def test_a_long_table_with_heavy_tails_is_about_as_good_as_its_core():
    rng = np.random.default_rng(6)
    world, errors_m = random_world(rng, towers=150, speed_mps=0), []
    clean = world.observations(sigma_m=1, fdoa=False)
    for _ in range(4):
        noisy = [with_errors(each, 2 * rng.standard_t(2)) for each in clean]
        fix = solve(noisy, STANDING)
        assert "less weight" in " ".join(fix.warnings)
        assert max(world.distances_squared(fix.agents)) < CHI_SQUARE_999
        errors_m.append(np.linalg.norm(world.errors_m(fix.agents), axis=1))
    core_m = 2 * np.sqrt(np.trace(solve(clean, STANDING).agents[0].position_cov_enu_m2))
    assert np.sqrt(np.mean(np.square(errors_m))) < 2 * core_m


def test_the_linear_test_of_a_fault_predicts_what_its_fit_costs():
    rng = np.random.default_rng(7)
    observations = random_world(rng).observations(rng)
    observations[2] = with_errors(observations[2], 6)
    estimator = RoundEstimator(Problem.of(observations, IDEAL, ("a", "b")))
    parent = min(estimator.fit([Hypothesis()], []), key=lambda each: each.cost)
    signatures = parent.whitener @ estimator.modes.signatures
    log_odds, _ = estimator.modes.test(frozenset(), parent.linear, signatures)
    # All but the first step of the clock, which is only another offset.
    for fault in (*range(16), *range(17, 24)):
        child = estimator.fit([Hypothesis(frozenset([fault]))], [parent])[0]
        assert parent.cost - child.cost == pytest.approx(2 * log_odds[fault], abs=0.5, rel=0.05)
    assert log_odds.argmax() == 4


def test_the_ellipse_allows_for_a_fault_that_the_other_towers_cannot_check():
    """Five bearings, with two towers on each of four. The fifth alone can hide any error."""
    rng = np.random.default_rng(8)
    world = random_world(rng, towers=5, speed_mps=0)
    world.towers = np.vstack([world.towers, world.towers[1:] * [1.05, 1.05, 1]])
    settings = STANDING.model_copy(update={"max_error_m": 1e5})
    observations = world.observations(rng, fdoa=False)
    observations[0] = with_errors(observations[0], 30)
    fix = solve(observations, settings)
    assert all(each.used for each in fix.beacons)
    assert np.abs(world.errors_m(fix.agents)).max() > 30
    assert max(world.distances_squared(fix.agents)) < CHI_SQUARE_999


def test_with_no_tower_to_spare_the_fix_says_that_it_cannot_check_them():
    rng = np.random.default_rng(7)
    world = random_world(rng, towers=3, speed_mps=0)
    lat, lon, alt = world.geodetic(world.agents[0])
    anchor = Anchor(id="a", lat_deg=lat, lon_deg=lon, alt_m=alt)
    fix = solve(world.observations(rng), IDEAL.model_copy(update={"anchor": anchor}))
    assert fix.status == "ok"
    assert ellipse_95(fix.agents[1].position_cov_enu_m2).semi_major < 3
    assert fix.warnings == ("with no tower to spare, a wrong one would go unnoticed",)


@pytest.mark.parametrize("weight", [0.0005, 0.005, 0.05, 0.5])
@pytest.mark.parametrize(("shift_m", "sigma_m"), [(50, 1), (0, 30), (5, 5)])
def test_an_overbound_leaves_out_the_integrity_risk_and_is_no_larger(weight, shift_m, sigma_m):
    rng = np.random.default_rng(9)
    offsets = np.array([[0, 0, 0], [shift_m, 0, 0]], float)
    sigmas = np.array([[1, 2, 1], [sigma_m, 2, 1]], float)
    covariances = np.array([np.diag(each**2) for each in sigmas])
    weights = np.array([1 - weight, weight])
    (bound,) = overbound(weights, offsets[:, None], covariances[:, None])
    points = offsets[:, :2] + sigmas[:, :2] * rng.normal(size=(40_000, 2, 2))

    def outside(covariance):
        distances = np.vecdot(points, points @ np.linalg.inv(covariance[:2, :2]))
        return np.mean(distances > CHI_SQUARE_999, axis=0) @ weights

    assert outside(bound) < 0.0036
    assert np.array_equal(bound, covariances[0]) or outside(bound / 2) > 0.003


def test_agents_on_the_line_of_the_towers_are_not_blamed_on_the_clocks():
    world = random_world(np.random.default_rng(84), towers=7)
    world.towers[:] = np.outer(np.linspace(-15e3, 15e3, 7), [1, 0, 0]) + np.array([0, 0, 40])
    world.agents[:, 1] = 0
    fix = solve(world.observations(sigma_m=1e-4), IDEAL.model_copy(update={"static": True}))
    assert fix.status != "ok"
    assert "clock" not in fix.reason


def test_a_singular_matrix_is_called_singular(monkeypatch):
    def singular(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(gauss_newton.LinearFit, "of", singular)
    fix = solve(random_world(np.random.default_rng(10)).observations(), IDEAL)
    assert (fix.status, len(fix.beacons)) == ("none", 8)
    assert fix.reason.startswith("the geometry is singular")


def test_crystals_over_years_are_blamed_on_the_clocks():
    observations = random_world(np.random.default_rng(11)).observations()
    years = [
        o.model_copy(update={"time_s": o.time_s + 1e8 * bool(n)})
        for n, o in enumerate(observations)
    ]
    assert "the clocks wander too far" in solve(years, Settings(oscillator="crystal")).reason


@pytest.mark.parametrize(("mps2", "warnings"), [(0.5, 0), (6, 1)])
def test_an_acceleration_is_solved_for_and_named_only_beyond_its_setting(mps2, warnings):
    rng = np.random.default_rng(12)
    world = random_world(rng, towers=10, accelerations=np.array([[mps2, 0, 0], [0, 0, 0]]))
    fix = solve(world.observations(rng), IDEAL.model_copy(update={"acceleration_mps2": 0.5}))
    assert len(fix.warnings) == warnings
    assert all("braked or turned" in each for each in fix.warnings)
    assert fix.agents[0].velocity_enu_mps == pytest.approx(world.velocities[0], abs=0.2)


@pytest.mark.parametrize(("oscillator", "warnings"), [("crystal", 0), ("ocxo", 1)])
def test_a_clocks_drift_is_solved_for_and_named_only_beyond_its_class(oscillator, warnings):
    rng = np.random.default_rng(13)
    world = random_world(rng, towers=10)
    drifting = [with_errors(o, 10 * o.time_s**2, 20 * o.time_s) for o in world.observations(rng)]
    fix = solve(drifting, IDEAL.model_copy(update={"oscillator": oscillator}))
    assert len(fix.warnings) == warnings
    assert all(each.startswith("a clock drifts faster") for each in fix.warnings)
    assert max(world.distances_squared(fix.agents)) < CHI_SQUARE_999


def test_a_fault_moves_the_truth_against_the_estimates_error():
    slopes = np.eye(PAIR.size)[PAIR.velocity[0, :1]]
    mixture = Mixture.of(PAIR, np.zeros(PAIR.size), np.eye(PAIR.size), weight=0.5)
    faulty = mixture.with_faults(np.array([0.1]), 2 * slopes, np.array([3.0]), np.array([4.0]))
    assert faulty.weights == pytest.approx([0.5, 0.05])
    assert faulty.states[1] == pytest.approx(-6 * slopes[0])
    assert faulty.covariances[1].diagonal() == pytest.approx(1 + 16 * slopes[0])


def test_the_baselines_ellipse_is_honest_and_far_smaller_than_the_agents():
    distances = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        world = random_world(rng, apart_m=1000)
        fix = solve(world.observations(rng), IDEAL)
        covariance = np.array(fix.baseline.cov_enu_m2)[:2, :2]
        assert np.trace(covariance) < np.trace(fix.agents[0].position_cov_enu_m2) / 10
        error_m = np.diff(world.errors_m(fix.agents), axis=0)[0, :2]
        distances.append(error_m @ np.linalg.solve(covariance, error_m))
    assert 1 < np.mean(distances) < 3


def test_a_weak_fix_is_widened_by_the_curve_of_its_valley():
    """A point on a circle of radius r lies d^2 / 2r off its tangent, at a distance d along it."""
    world = random_world(np.random.default_rng(14), towers=3, speed_mps=0)
    world.agents[1, :2] = 0.85 * world.towers[0, :2] + 0.15 * world.towers[1, :2]
    lat, lon, alt = world.geodetic(world.agents[0])
    anchor = Anchor(id="a", lat_deg=lat, lon_deg=lon, alt_m=alt)
    sharp, loose = world.observations(sigma_m=0.1), world.observations(sigma_m=60)
    settings = IDEAL.model_copy(update={"anchor": anchor, "static": True})
    problem = Problem.of([*sharp[:2], loose[2]], settings, ("a", "b"))
    solution = FaultSearch(RoundEstimator(problem)).best.result
    axes = np.ix_(*[PAIR.position[1, :2]] * 2)
    across_m, along_m = np.sqrt(np.linalg.eigvalsh(solution.covariance[axes]))
    widened_m = np.sqrt(np.linalg.eigvalsh(curved_covariance(problem, solution)[axes]))
    assert widened_m[1] == pytest.approx(along_m, rel=0.1)
    assert 2 * across_m < widened_m[0] < along_m**2 / 2000


@pytest.mark.parametrize("seed", [0, 182, 203, 289])
def test_a_minimum_on_the_other_side_of_a_near_tower_is_not_missed(seed):
    """Three stations 280 m from the first agent, and the other towers 24 to 49 km away."""
    east_km = 0, -18, 0, -18, 0, -18, 38, 48, 20, 28, 25, 36, 2
    north_km = 0, 16, 0, 16, 0, 16, 15, -11, 27, 22, 6, 31, -41
    heights_m = 170, 640, 170, 560, 120, 650, 540, 290, 290, 320, 660, 250, 360
    towers = np.column_stack([east_km, north_km, heights_m]) * [1e3, 1e3, 1]
    agents = np.array([[-270.0, 70, 40], [-350, -1930, 40]])
    world = World(towers, agents, velocities=np.array([[0.0, 0, 0], [12, 8, 0]]))
    rng = np.random.default_rng(seed)
    observations = world.observations(rng, sigma_m=8, sigma_mps=0.7, every_s=0.2)
    fix = solve(observations, Settings(agent_alt_m=40, oscillator="tcxo"))
    assert fix.status == "ambiguous" or max(world.distances_squared(fix.agents)) < CHI_SQUARE_999
