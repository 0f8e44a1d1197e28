import math
from pathlib import Path

import numpy as np
import pymap3d
import pytest
import tomli_w

from soop_beacon_emu.clock import ClockSpec
from soop_beacon_emu.instants import WORLD_EPOCH_NS, Instants
from soop_beacon_emu.offline import emulate_round
from soop_beacon_emu.path import AgentPath
from soop_beacon_emu.scenario import load_scenario
from soop_protocol.values.errors import InputError
from tests.beacon_emu.worlds import agent, beacon, world

ROOT = Path(__file__).resolve().parents[2]


def write(folder, encoding="utf-8", **keys):
    document = {"agent": [agent("a"), agent("b")], "beacon": [beacon()]} | keys
    (folder / "world.toml").write_text(tomli_w.dumps(document), encoding)
    return folder / "world.toml"


def test_the_default_agents_drive_gently_3_km_apart_inside_the_towers():
    scenario = load_scenario(None)
    lap = Instants.at(WORLD_EPOCH_NS, np.arange(1801.0))
    first_m, second_m = tracks_m = np.array([each.ecef_m(lap) for each in scenario.agents])
    velocities = np.diff(tracks_m, axis=1)
    accelerations = np.linalg.norm(np.diff(velocities, axis=1), axis=-1)
    assert np.linalg.norm(second_m - first_m, axis=-1) == pytest.approx(3000, abs=100)
    assert np.linalg.norm(velocities, axis=-1) == pytest.approx(12, abs=2)
    assert np.linalg.norm(velocities[1] - velocities[0], axis=-1).min() > 5
    assert accelerations.max() < 0.04
    assert scenario.site().acceleration_mps2 == pytest.approx(accelerations.max() / 2**0.5, 0.01)
    assert tracks_m[:, 0] == pytest.approx(tracks_m[:, -1], abs=1e-3)
    for each in scenario.beacons:
        ranges_m = np.linalg.norm(tracks_m - scenario.emission(each.id, 0).ecef_m, axis=-1)
        assert 5e3 < ranges_m.min() < ranges_m.max() < 20e3


def test_every_seed_keeps_the_default_clocks_tens_of_ppm_and_several_ms_apart():
    clocks = [emulate_round(load_scenario(None, seed), 0).clock for seed in range(40)]
    assert len(set(clocks)) == 40
    assert all(20 < each.skew_ppm < 60 and 0.002 < each.offset_s < 0.008 for each in clocks)


def test_a_drawn_clock_has_mean_rate_one_and_an_offset_within_10_ms():
    rng = np.random.default_rng(0)
    clocks = [ClockSpec(skew_sigma_ppm=30).draw(rng, 0, 1.0) for _ in range(2000)]
    skews_ppm = [clock.skew_ppm for clock in clocks]
    assert (np.mean(skews_ppm), np.std(skews_ppm)) == pytest.approx((0, 30), abs=2)
    assert 0.0099 < max(abs(clock.offset_s) for clock in clocks) <= 0.01


@pytest.mark.parametrize("lat", [0, -33.9, 90])
def test_a_straight_path_keeps_its_height_and_doubles_back_without_a_jump(lat):
    path = AgentPath(lat=lat, lon=180, alt=900, velocity_mps=(30, -40), turn_after_s=10)
    track_m = path.ecef_m(Instants.at(WORLD_EPOCH_NS + 10**17, np.arange(81.0)))
    assert np.linalg.norm(np.diff(track_m, axis=0), axis=-1) == pytest.approx(50, abs=1e-3)
    assert pymap3d.ecef2geodetic(*track_m.T)[2] == pytest.approx(900, abs=1e-3)
    assert math.dist(track_m[0], track_m[40]) < 1e-3


def test_a_state_gives_the_paths_velocity_east_and_north():
    straight = AgentPath(lat=50, lon=8, alt=100, velocity_mps=(3, -4))
    loop = AgentPath(lat=50, lon=8, alt=100, loop={"radius_m": 100, "lap_s": 10 * math.tau})
    assert straight.state("a", WORLD_EPOCH_NS).velocity_enu_mps == pytest.approx((3, -4, 0), 1e-5)
    assert loop.state("a", WORLD_EPOCH_NS).velocity_enu_mps == pytest.approx((10, 0, 0), abs=1e-4)


def test_the_site_is_true_to_the_world_unless_settings_say_otherwise():
    site = world([{**beacon(waveform=" DAB"), "bandwidth": None}], second={"alt": 9}).site()
    assert (site.agent_alt_m, site.beacons[0].bandwidth_hz) == ((500, 9), 1.536e6)
    site = world(known_heights=False, settings={"oscillator": "tcxo", "acceleration": 2}).site()
    assert (site.agent_alt_m, site.oscillator, site.acceleration_mps2) == (None, "tcxo", 2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_reads_the_same_in_any_encoding_and_order_of_agents(tmp_path, encoding):
    clean = load_scenario(write(tmp_path))
    assert load_scenario(write(tmp_path, encoding, agent=[agent("b"), agent("a")])) == clean


def test_a_recording_is_found_beside_the_scenario_and_sets_the_bandwidth(tmp_path):
    (tmp_path / "x.cu8").write_bytes(np.random.default_rng(0).bytes(20_000))
    replayed = beacon(waveform="replay", recording={"path": "x.cu8", "sample_rate_hz": 1e6})
    del replayed["bandwidth"]
    scenario = load_scenario(write(tmp_path, beacon=[replayed]))
    assert scenario.transmitter("one", 0).waveform.bandwidth_hz == 800e3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"beacon": [beacon(lat=200)]}, r"beacon 1 \('one'\), lat is 200"),
        ({"beacon": [beacon(), beacon()]}, "2 have the id 'one'"),
        ({"beacon": [beacon(waveform="am")]}, "waveform is 'am'.*'fm'"),
        ({"beacon": [beacon(waveform="lte")]}, "lte needs a bandwidth"),
        ({"beacon": [beacon(frequency=98.7)]}, "frequency is 98.7.*hertz"),
        ({"beacon": [beacon(snr_bd=3)]}, "did you mean 'snr_db'"),
        ({"beacon": [beacon(waveform="replay")]}, "give both or neither"),
        ({"beacon": [beacon(waveform="replay", recording="no.cu8")]}, "no.cu8: no such file"),
        ({"beacon": [beacon(waveform="replay", recording="x.cu8")]}, "recording.sample_rate_hz"),
        ({"beacon": [beacon(str(n), bandwidth=20e6) for n in range(7)]}, "140 MHz, over the"),
        ({"beacon": [beacon(str(n)) for n in range(257)]}, "at most 256"),
        ({"beacon": [beacon(waveform="replay", recording="x\0")]}, "zero character"),
        ({"agent": [agent("a")]}, r"give two \[\[agent\]\]"),
        ({"agent": [agent("a", velocity_mps=[2e3, 0]), agent("b")]}, "over the limit of 1000"),
        ({"agent": [agent("a/b"), agent("b")]}, "id is 'a/b'"),
        ({"agent": [agent("a", radio={"swap": True}), agent("b")]}, "swap"),
        ({"agent": [agent("a", manoeuvre={"duration_s": 9}), agent("b")]}, "raise every_s"),
        ({"multipath": {"delay_s": [0.1, 5]}}, "delay_s"),
        ({"dwell_s": math.nan}, "dwell_s is nan"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_cause(tmp_path, keys, message):
    (tmp_path / "x.cu8").write_bytes(bytes(200))
    with pytest.raises(InputError, match=rf"world\.toml: .*{message}"):
        load_scenario(write(tmp_path, **keys))


def test_an_unknown_id_is_refused_with_the_choices():
    with pytest.raises(InputError, match="no agent 'c'; use one of 'a', 'b'"):
        world().receiver("c", 0)


@pytest.mark.parametrize("name", ["scenario.toml", "faults.toml"])
def test_the_example_scenarios_load(name):
    assert emulate_round(load_scenario(ROOT / "examples" / name)).site.beacons


def test_a_bare_word_names_a_built_in_scenario_unless_a_file_has_that_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    city = load_scenario("city")
    assert (city.site().oscillator, city.guard_s, len(city.beacons)) == ("tcxo", 0.2, 10)
    assert all(len(rays) > 1 for rays in city.receiver("a", 0).rays.values())
    with pytest.raises(InputError, match=r"town: .*default, city, networks"):
        load_scenario("town")
    write(tmp_path).rename("city")
    assert len(load_scenario("city").beacons) == 1
