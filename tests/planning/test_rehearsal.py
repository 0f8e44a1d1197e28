"""A real site's emulated world, and the commands that run it."""

import json
import sys
from dataclasses import replace

import numpy as np
import pymap3d
import pytest
from typer.testing import CliRunner

from soop_beacon_emu.offline import emulate_round
from soop_console.cli.app import app
from soop_console.demo.rehearsal import Rehearsal
from soop_formats import read_site, write_site
from soop_protocol import InputError
from support.multipath_trials import Figures
from support.processes import json_lines, run
from support.town_trials import OFCOM, Town, planned, rehearsed
from tests.planning.town import (
    ALT_M,
    BASE,
    CENTRE,
    ROVER,
    beacon,
    network,
    site_of,
    television,
    write_lists,
)

AT = [f"--at={each.lat_deg},{each.lon_deg}" for each in (BASE, ROVER)]
ANCHOR = f"--anchor=a={CENTRE[0]},{CENTRE[1]},{ALT_M}"


def soopnav(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def apart_m(one, other):
    places = [(each.lat_deg, each.lon_deg, each.alt_m) for each in (one, other)]
    return np.linalg.norm(pymap3d.geodetic2enu(*places[0], *places[1]))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_each_kind_gets_its_waveform_and_a_network_sends_one_signal():
    others = [beacon(f"fm{n}", (90 * n, 9), "fm", 98 + n / 10, 100) for n in range(2)]
    site = site_of(*network(), *network(222.064), *television()[:1], *others)
    world = Rehearsal(site, (BASE, ROVER), "suburb").scenario(site.beacons)
    assert [each.waveform for each in world.beacons] == ["dab"] * 10 + ["dvbt", "fm", "fm"]
    assert len({each.network for each in world.beacons}) == 5
    assert len({each.send_delay_s for each in world.beacons[:10]}) == 10
    assert [each.tii for each in world.beacons] == [each.tii for each in site.beacons]
    assert world.beacon("fm0").waveform_seed != world.beacon("fm1").waveform_seed


def test_each_agent_records_a_beacon_at_its_own_expected_level():
    site = site_of(beacon("x", (48, 6), "fm", 98, 0.002))
    rehearsal = Rehearsal(site, (BASE, ROVER), "ideal")
    (expected_db,) = rehearsal.snrs_db(site.beacons)
    assert expected_db[1] - expected_db[0] > 4
    recordings = emulate_round(rehearsal.scenario(site.beacons)).recordings
    for recording, snr_db in zip(recordings, expected_db, strict=True):
        powers = np.abs(np.fft.fft(recording.snippets[0].samples)) ** 2
        noise = np.median(powers) / np.log(2) / 1.15  # the median also counts the signal's bins
        found = (powers.mean() / noise - 1) * 2.048e6 / 200e3
        assert 10 * np.log10(found) == pytest.approx(snr_db, abs=1.5)


def test_towers_stand_as_far_from_their_listed_places_as_the_list_errs():
    site = site_of(*television(position_sigma_m=50), *television(602, position_sigma_m=50))
    errors_m = []
    for seed in range(20):
        world = Rehearsal(site, (BASE, ROVER), "ideal", seed).scenario(site.beacons)
        assert [b.place for b in world.beacons[:5]] == [b.place for b in world.beacons[5:]]
        errors_m += map(apart_m, world.beacons[:5], site.beacons)
    assert np.sqrt(np.mean(np.square(errors_m)) / 2) == pytest.approx(50, rel=0.15)


@pytest.mark.parametrize("static", [False, True])
def test_the_agents_start_at_their_places_and_the_anchor_stands(static):
    site = site_of(*television(), static=static)
    rehearsal = Rehearsal(site, (ROVER, ROVER), "open", start_ns=1_800_000_123 * 10**9)
    agents = rehearsal.scenario(site.beacons).agents
    base, rover = (each.state(each.id, rehearsal.start_ns) for each in agents)
    assert max(apart_m(base, BASE), apart_m(rover, ROVER)) < 0.1
    speeds_mps = [np.linalg.norm(each.velocity_enu_mps) for each in (base, rover)]
    assert speeds_mps == pytest.approx([0, 0 if static else 7.85], abs=0.01)


def test_only_the_recorded_bands_of_a_whole_list_are_on_the_air():
    site = site_of(*network(), *television(), *television(602), *television(698, power_w=1e-3))
    rehearsal = Rehearsal(site, (BASE, ROVER), "suburb")
    assert len({each.frequency_hz for each in rehearsal.recorded()}) == 8
    assert len(rehearsal.in_real_time()) == len(site.beacons) - 3
    assert replace(rehearsal, site=site_of(*network())).recorded() == network()


@pytest.mark.parametrize("command", [["demo"], ["emulate-radio", "--agent=a"]])
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (AT, "--at is for a rehearsal; add --site"),
        (["--site=site.toml", AT[0]], "--at: give it twice"),
        (["--site=site.toml", *AT, "--scenario=city"], "give one of them"),
        (["--site=site.toml", *AT, "--environment=forest"], "no environment 'forest'"),
        (["--site=site.toml", *AT, "--antenna-height=-1"], "antenna's height"),
    ],
)
def test_bad_flags_are_refused_with_a_remedy(command, flags, message):
    write_site("site.toml", site_of(*television(), anchored=False))
    with pytest.raises(InputError, match=message):
        soopnav(*command, *flags)


def test_an_emulated_radio_gives_the_site_with_its_anchor_and_the_truth():
    write_site("all.toml", site_of(*television(), anchored=False, agent_alt=None))
    flags = "--site=all.toml", *AT, ANCHOR, "--write-site=told.toml", "--truth-at=2026-05-01T00:00Z"
    truth = json.loads(soopnav("emulate-radio", "--agent=b", *flags).stdout)
    assert read_site("told.toml") == site_of(*television(), anchor=read_site("told.toml").anchor)
    assert apart_m(read_site("told.toml").anchor, BASE) < 0.01
    assert apart_m(ROVER.model_validate(truth), ROVER) <= 300


def test_a_plan_needs_no_matplotlib_and_prints_what_to_expect(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    write_site("all.toml", site_of(*network(), *television(), anchored=False))
    flags = "plan", "--site=all.toml", ANCHOR, AT[1], "--environment=Town", "--write=site.toml"
    found = json.loads(soopnav(*flags, "--json").stdout)
    assert (found["picture"], found["environment"]) == (None, "town")
    assert found["round_s"] > 6 * 0.2
    text = soopnav(*flags).stdout
    assert f"expect a median error of {found['expected_error_m']:.2g} m" in text
    assert "Gain" not in text
    written = read_site("site.toml")
    assert (written.environment, written.anchor.id) == ("town", "a")
    assert sorted(each.name for each in tmp_path.iterdir()) == ["all.toml", "site.toml"]


@pytest.mark.slow
def test_two_agents_run_on_an_imported_site_that_no_plan_has_cut_down(tmp_path):
    write_lists(tmp_path)
    near = f"--near={CENTRE[0]},{CENTRE[1]}"
    assert run("site", "import", *OFCOM, near, "--radius=50", "-o", "all.toml").returncode == 0
    demo = run("demo", "--site=all.toml", *AT, ANCHOR, "--rounds=2", "--json")
    assert demo.returncode == 0, demo.stderr
    for fix in json_lines(demo.stdout):
        reasons = {each["id"]: each["reason"] for each in fix["beacons"]}
        assert (len(reasons), list(reasons.values()).count("not in the band of any dwell")) == (
            15,
            7,
        )
        rover, truth = (ROVER.model_validate(each["agents"][1]) for each in (fix, fix["truth"]))
        assert (fix["status"], apart_m(rover, truth) < 30) == ("ok", True)
        assert apart_m(truth, ROVER) <= 300


@pytest.mark.slow
@pytest.mark.parametrize("is_real", [False, True], ids=["invented", "real"])
def test_rehearsed_rounds_give_what_the_plan_expects(is_real, request, tmp_path):
    write_lists(tmp_path)
    lists = request.getfixturevalue("real_data") / "transmitters" if is_real else tmp_path
    town = Town("Reading", 51.4543, -0.9781, 45) if is_real else Town("Town", *CENTRE, ALT_M)
    plan = planned(town, True, lists, tmp_path)
    figures = Figures.of([rehearsed(plan, seed) for seed in range(8)])
    assert (figures.ok, figures.wrong) == (8, 0)
    assert 0.5 < figures.median_m / plan.plan["expected_error_m"] < 2


def test_likely_slips_are_named(caplog):
    centre = {"lat": CENTRE[0], "lon": CENTRE[1]}
    write_site("all.toml", site_of(*television(), anchored=False, centre=centre, agent_alt=64))
    plan = "plan", "--site=all.toml", "--no-picture"
    with pytest.raises(InputError, match="km from the site's centre; check the order"):
        soopnav(*plan, ANCHOR, f"--at={CENTRE[1]},{CENTRE[0]}")
    assert soopnav(*plan, ANCHOR, AT[1], "--radius=3").exit_code == 0
    assert "write 3km" in caplog.text
    assert "height is 15 m, and agent_alt is 64 m" in caplog.text
    assert (
        "more than 0 m apart" in json.loads(soopnav(*plan, AT[1], AT[1], "--json").stdout)["reason"]
    )
    slow = soopnav(*plan, ANCHOR, AT[1], "--min-dwell=5", "--json")
    assert "--min-dwell" in json.loads(slow.stdout)["reason"]
