"""A run's GNSS files, the file of learnt towers, and the commands that read them."""

import json
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pymap3d
import pytest

from soop_agent.learnt_file import LearntFile
from soop_beacon_emu.offline import emulate_round
from soop_beacon_emu.scenario import load_scenario
from soop_formats import read_site
from soop_formats.gnss_files import RecordedGnss, append_gnss, read_learnt
from soop_formats.recorded_runs import RoundFolder
from soop_protocol import Fix, GnssFix, InputError, Recording
from soop_protocol.values.gnss import LearntTowers
from support.processes import json_lines, run

NOON_NS = round(datetime(2026, 3, 1, 12, tzinfo=UTC).timestamp()) * 10**9
TYPED = """\
time,lat,lon,alt,sigma_m
2026-03-01T12:00:03Z,52.52000100,13.40500200,40.0,2
2026-03-01T12:00:01Z,52.52,13.405,40.0,2.5
2026-03-01T12:00:09Z,,,,
"""
VERSION_1 = (
    '{"version":1,"towers":[{"lat":52.6,"lon":13.4,"position_sigma_m":150.0,"east_m":-12.5,'
    '"north_m":80.0}],"covariance_m2":[[9.0,1.0],[1.0,400.0]]}'
)


def near(folder, after_s):
    return RecordedGnss(folder).added_to(Recording("a", (), NOON_NS + round(1e9 * after_s))).gnss


def test_a_round_gets_the_nearest_position_if_one_is_near(tmp_path):
    (tmp_path / "gnss-a.csv").write_text(TYPED)
    assert [near(tmp_path, s).sigma_m for s in (0, 1.9, 2.1, 5)] == [2.5, 2.5, 2, 2]
    assert near(tmp_path, 9) is None


def test_a_row_that_a_power_cut_tore_costs_only_itself(tmp_path):
    (tmp_path / "gnss-a.csv").write_text(TYPED + "2026-03-01T12:00:10Z,52.5")
    fix = GnssFix(lat=-33.123456789, lon=151.2, alt=12, time_ns=NOON_NS + 11 * 10**9, sigma_m=1.5)
    append_gnss(tmp_path, "a", fix)
    assert near(tmp_path, 10) == fix


@pytest.mark.parametrize("text", ["", "time,la", "time,lat,lon,alt,sigma_m\n"])
def test_a_file_with_no_row_yet_costs_no_run(tmp_path, text):
    (tmp_path / "gnss-a.csv").write_text(text)
    assert near(tmp_path, 0) is None


@pytest.mark.parametrize(
    ("text", "sigma_m"),
    [
        ("time,lat,lon\n{s},52.5,13.4", 5),
        ("time,lat,lon,alt,sigma_m\n{s},52.5,13.4,,3", 3),
        ("time,lat,lon,alt,sigma_m\n{s},52.5,13.4,0,0", 5),
        ("Time (ms),Latitude,Longitude,Accuracy (m),Speed\n{s}000,52.5,13.4,4,9", 4),
    ],
)
def test_another_loggers_file_needs_no_height_and_no_sigma(tmp_path, text, sigma_m):
    (tmp_path / "gnss-a.csv").write_text(text.format(s=NOON_NS // 10**9) + "\n")
    fix = near(tmp_path, 0)
    assert (fix.lat_deg, fix.lon_deg, fix.sigma_m) == (52.5, 13.4, sigma_m)


def test_milliseconds_and_a_file_that_serves_no_round_are_named(tmp_path, caplog):
    (tmp_path / "gnss-a.csv").write_text(TYPED)
    (gnss := RecordedGnss(tmp_path)).added_to(Recording("a", (), NOON_NS + 3600 * 10**9))
    gnss.warn_of_unused()
    assert "no row is within 2 s of a round" in caplog.text
    (tmp_path / "gnss-a.csv").write_text(f"time,lat,lon\n{NOON_NS // 10**6},52.5,13.4\n")
    with pytest.raises(InputError, match="time_ms"):
        near(tmp_path, 0)


def test_two_agents_that_share_a_folder_write_a_row_once(tmp_path):
    for second in (0, 0, 1, 1):
        fix = GnssFix(lat=1, lon=2, alt=3, time_ns=NOON_NS + second * 10**9, sigma_m=2)
        append_gnss(tmp_path, "a", fix)
    assert len(RecordedGnss(tmp_path).of("a")) == 2


def test_a_bad_row_is_named(tmp_path):
    (tmp_path / "gnss-a.csv").write_text(TYPED.replace(",2.5", ",-1"))
    with pytest.raises(InputError, match=r"gnss-a.csv, row 3.*sigma_m"):
        near(tmp_path, 0)


async def test_what_was_learnt_is_there_after_a_restart(tmp_path):
    learnt, path = LearntTowers.model_validate_json(VERSION_1), tmp_path / "new" / "learnt.json"
    async with LearntFile(path) as file:
        assert file.latest is None
        file.keep(learnt, at_once=False)
    assert json.loads(path.read_text()) == json.loads(VERSION_1)
    async with LearntFile(path) as file:
        assert file.latest == learnt


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"round": 1}', "not a file of learnt towers"),
        (VERSION_1.replace(":1,", ":2,"), "a later soopnav"),
        (VERSION_1.replace("[1.0,400.0]", "[1.0]"), "two rows and two columns"),
        (VERSION_1[:50], "truncated"),
    ],
    ids=range(4),
)
def test_another_file_is_refused(tmp_path, text, words):
    (tmp_path / "learnt.json").write_text(text)
    with pytest.raises(InputError, match=f"{words}.*to learn afresh"):
        read_learnt(tmp_path / "learnt.json")


def test_a_fix_with_no_gnss_has_no_such_field():
    assert "gnss" not in Fix(status="none").model_dump_json()


@pytest.mark.slow
def test_a_recorded_drive_is_replayed_with_its_gnss_and_surveyed(tmp_path):
    scenario, folder = load_scenario("jamming"), tmp_path / "run"
    recorder = RoundFolder(folder, scenario.site())
    for number, second in enumerate((1, 8, 15, 22, 29, 40, 58, 66, 74), start=1):
        recorder.write(number, *emulate_round(scenario, second).recordings)
    lines = json_lines(run("replay", folder, "--json").stdout)
    assert "".join(each["gnss"][1]["status"][0] for each in lines) == "uuuuuauuu"
    assert all(each["smoothed"]["status"] == "ok" for each in lines)

    assert run("replay", folder).stdout.count("GNSS absent") == 2

    result = run("survey", folder, "--write", tmp_path / "better.toml")
    assert (result.returncode, "along" in result.stdout) == (0, True)
    better, errors_m = read_site(tmp_path / "better.toml"), []
    for site in (scenario.site(), better):
        places = (
            ((b.lat_deg, b.lon_deg, 0), (t.lat_deg, t.lon_deg, 0))
            for b, t in zip(site.beacons, scenario.beacons, strict=True)
        )
        errors_m.append(np.linalg.norm([pymap3d.geodetic2enu(*b, *t)[:2] for b, t in places]))
    assert errors_m[1] < 0.75 * errors_m[0]
    assert max(each.position_sigma_m for each in better.beacons) < 100

    assert "own site" in run("survey", folder, "--write", folder / "site.toml").stderr
    plain = RoundFolder(tmp_path / "plain", scenario.site())
    plain.write(1, *(replace(each, gnss=None) for each in emulate_round(scenario).recordings))
    assert "record the drive with --gnss" in run("survey", tmp_path / "plain").stderr
