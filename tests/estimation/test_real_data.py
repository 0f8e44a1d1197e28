"""Against recordings and measurements that others made."""

import numpy as np
import pytest

from support.multipath_trials import Score, plain_peak
from support.real_data import (
    KIWISDR_GEOMETRY_S,
    SHARED_AIR_ROUNDS,
    error_m,
    kiwisdr_tdoa_s,
    locate_air,
    locate_scene,
    solve_locards,
)


@pytest.fixture(scope="module")
def scene(real_data):
    return locate_scene(real_data)


def test_another_emulators_scene_is_located_within_twice_its_bounds(scene):
    fix, truth = scene
    assert (fix.status, fix.time) == ("ok", "2026-03-01T12:00:00.000000Z")
    for agent, true in zip(fix.agents, truth["agents"], strict=True):
        assert error_m(agent, true) < 2 * true["position_bound_m"]
        slip = np.subtract(agent.velocity_enu_mps, true["velocity_enu"])
        assert np.linalg.norm(slip) < 2 * true["velocity_bound_mps"]
    assert fix.clock.offset_s == pytest.approx(truth["clock"]["offset_s"], abs=2e-8)
    assert fix.clock.skew_ppm == pytest.approx(truth["clock"]["skew_ppm"], abs=5e-4)


def test_every_observation_of_the_scene_is_within_four_sigmas(scene):
    fix, truth = scene
    for found, true in zip(fix.beacons, truth["beacons"], strict=True):
        rate = -true["fdoa_hz"] / (true["frequency"] + true["fdoa_hz"])
        tdoa_s = true["tdoa_s"] + rate * (found.at_s - true["at_s"])
        assert abs(found.tdoa_s - tdoa_s) < 4 * found.tdoa_sigma_s
        assert abs(found.fdoa_hz - true["fdoa_hz"]) < 4 * found.fdoa_sigma_hz
        assert 0.9 < found.tdoa_sigma_s / true["tdoa_bound_s"] < 1.25
        assert 0.9 < found.fdoa_sigma_hz / true["fdoa_bound_hz"] < 1.1


@pytest.mark.parametrize(
    ("name", "limit_m"), [("open", 24), ("suburb", 50), ("town-standing", 100)]
)
def test_another_emulators_multipath_gives_ok_fixes_inside_their_ellipses(real_data, name, limit_m):
    score = Score.of(*locate_air(real_data, name))
    assert score.ok
    assert not score.is_wrong
    assert score.errors_m.max() < limit_m
    with plain_peak():
        assert score.errors_m.max() < Score.of(*locate_air(real_data, name)).errors_m.max()


@pytest.mark.parametrize("name", SHARED_AIR_ROUNDS)
def test_another_emulators_shared_frequencies_give_ok_fixes(real_data, name):
    score = Score.of(*locate_air(real_data, name))
    assert score.ok
    assert not score.is_wrong
    assert score.errors_m.max() < 80


@pytest.mark.parametrize(("receivers", "geometry_s"), KIWISDR_GEOMETRY_S.items())
def test_kiwisdr_pairs_are_within_20_microseconds_of_geometry(real_data, receivers, geometry_s):
    assert kiwisdr_tdoa_s(real_data, receivers) == pytest.approx(geometry_s, abs=20e-6)


@pytest.mark.parametrize("name", ["21km.csv", "153km.csv", "199km.csv"])
def test_locards_receivers_are_found_within_100_m(real_data, name):
    fix, truth = solve_locards(real_data, name)
    assert fix.status == "ok"
    assert max(map(error_m, fix.agents, truth["agents"])) < 100
    assert fix.clock.skew_ppm == pytest.approx(truth["imposed_skew_ppm"], abs=1e-3)


def test_locards_receivers_20_m_apart_are_not_ok(real_data):
    fix, _ = solve_locards(real_data, "20m.csv")
    assert fix.status != "ok"
    assert "apart" in fix.reason
