"""Against recordings and measurements that others made."""

import json
from dataclasses import replace

import numpy as np
import pymap3d
import pytest

from soop_estimation import locate, measure, solve
from soop_formats.observations import read_observations
from soop_formats.recordings import read_recording
from soop_formats.sites import read_site
from soop_protocol import Settings


def error_m(agent, true):
    found = agent.lat_deg, agent.lon_deg, agent.alt_m
    return np.linalg.norm(pymap3d.geodetic2enu(*found, true["lat"], true["lon"], true["alt"]))


@pytest.fixture(scope="module")
def scene(real_data):
    folder = real_data / "scene"
    recordings = [read_recording(folder / f"{name}.sigmf-meta") for name in "ab"]
    fix = locate(read_site(folder / "site.toml"), *recordings)
    return fix, json.loads((folder / "truth.json").read_text())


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
    ("receivers", "geometry_s"),
    [(("HB9ODP", "JO51xl"), -423.4e-6), (("DF0KL", "F1JEK"), 1203.7e-6)],
)
def test_kiwisdr_pairs_are_within_20_microseconds_of_geometry(real_data, receivers, geometry_s):
    first, second = (
        read_recording(next((real_data / "kiwisdr").glob(f"*{name}*"))) for name in receivers
    )
    later = replace(second.snippets[0], start_s=(second.start_ns - first.start_ns) / 1e9)
    assert measure(first.snippets[0], later).tdoa_s == pytest.approx(geometry_s, abs=20e-6)


def solve_locards(real_data, name):
    truth = json.loads((real_data / "locards" / "truth.json").read_text())[name]
    heights = [agent["alt"] for agent in truth["agents"]]
    settings = Settings(static=True, oscillator="gpsdo", agent_alt_m=heights)
    return solve(read_observations(real_data / "locards" / name), settings), truth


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
