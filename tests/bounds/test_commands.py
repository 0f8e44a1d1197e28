import json
import sys

import pytest
from typer.testing import CliRunner

from soop_console.cli.app import app
from soop_formats import read_site, write_site
from soop_protocol import InputError
from tests.bounds.sites import EXAMPLE, towers, with_beacons

BOUND = ("bound", "--site", EXAMPLE, "--at", "47.0,7.99", "--at", "47.01,8.03")
PLAN = ("plan", "--site", EXAMPLE, "--separation", "3km", "--at", "47,8")


def soopnav(*arguments, status=0):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.stdout


def result_of(*arguments, status=0):
    return json.loads(soopnav(*arguments, "--json", status=status))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_twenty_decibels_more_is_a_tenth_of_the_error():
    quiet, loud = (
        result_of(*BOUND, "--static", "--oscillator", "ideal", "--snr-db", snr_db)["agents"][0]
        for snr_db in (30, 50)
    )
    assert quiet["position_rms_m"] == pytest.approx(10 * loud["position_rms_m"], rel=1e-3)
    assert quiet["velocity_rms_mps"] == 0


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        ((*BOUND[:5], "--at", "47.0,7.99"), "singular"),
        ((*BOUND[:5], "--at", "47.0,7.99", "--kind", "paper"), "singular"),
        ((*BOUND, "--kind", "printed"), "indefinite"),
    ],
)
def test_no_bound_is_null_with_a_reason_and_exit_status_3(arguments, status):
    found = result_of(*arguments, status=3)
    assert found["status"] == status
    assert found["agents"][0] == {"id": "a", "position_rms_m": None, "velocity_rms_mps": None}
    assert found["reason"][:40] in soopnav(*arguments, status=3)


def test_an_anchor_needs_only_the_other_place():
    anchor = ("--anchor", "a=47.0,7.99,430")
    assert result_of(*BOUND[:3], *BOUND[5:], *anchor) == result_of(*BOUND, *anchor)


def test_a_written_plan_is_what_bound_then_judges():
    found = result_of(*PLAN, "--no-picture", "--beacons", 6, "--write", "best.toml")
    dwells_s = [each["dwell"] for each in found["beacons"]]
    assert found["gain"] == found["nearest_error_m"] / found["error_m"] > 1
    assert read_site("best.toml").agent_alt_m == (430, 430)
    again = ("bound", "--site", "best.toml", *BOUND[3:])
    assert [each["dwell_s"] for each in result_of(*again)["beacons"]] == dwells_s
    assert {each["dwell_s"] for each in result_of(*again, "--dwell", "50ms")["beacons"]} == {0.05}


@pytest.mark.slow
def test_names_stay_text_in_the_table_and_the_map(tmp_path):
    name, site = r"[/x]$\nosuch{$<b>", towers(6)
    renamed = site.beacons[0].model_copy(update={"id": name})
    write_site("odd.toml", with_beacons(site, (renamed, *site.beacons[1:])))
    arguments = ("--site", "odd.toml", "--separation", 3000, "--points", 8, "--picture", "m.svg")
    assert name in soopnav("plan", *arguments)
    assert r"[/x]$\nosuch{$&lt;b&gt;" in (tmp_path / "m.svg").read_text()


def test_too_few_beacons_give_no_plan_and_no_site_file(tmp_path):
    found = result_of(*PLAN, "--no-picture", "--beacons", 4, "--write", "best.toml", status=3)
    assert (found["error_m"], found["written"]) == (None, None)
    assert "need 5 towers" in found["reason"]
    assert list(tmp_path.iterdir()) == []


def test_a_map_that_is_named_says_how_to_get_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match=r"soopnav\[plots\].*--no-picture"):
        soopnav(*PLAN, "--picture", "map.png")


def test_a_plan_with_no_levels_and_no_environment_warns_that_it_is_for_free_space():
    plain, suburb = (
        result_of(*PLAN, "--no-picture", *flags) for flags in ((), ("--environment", "suburb"))
    )
    assert "for free space" in plain["warnings"][-1]
    assert suburb["expected_error_m"] > 10 * plain["expected_error_m"]
    assert suburb["warnings"] == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (BOUND[:5], "--at: give it twice"),
        ((*BOUND[:6], "47"), "--at: cannot read"),
        ((*BOUND[:6], "97,8"), "--at: lat"),
        ((*BOUND, "--velocity", "1,2"), "--velocity"),
        ((*BOUND, "--snr-db", "1e9"), "SNR"),
        (PLAN[:3], "--separation"),
        ((*PLAN, "--radius", "-1"), "--radius"),
        ((*PLAN, "--beacons", 15), "1 to 14"),
        ((*PLAN, "--budget", "0.1"), "0.208 s at least"),
        ((*PLAN, "--budget", "80"), "too long"),
        ((*PLAN, "--picture", "map.doc"), "--picture"),
        ((*PLAN, "--write", EXAMPLE), "name a new file"),
        (
            (*PLAN, "--beacons", 5, "--no-picture", "--write", EXAMPLE / "x.toml"),
            "cannot be written",
        ),
    ],
)
def test_bad_input_is_refused_with_a_remedy(arguments, message):
    with pytest.raises(InputError, match=message):
        soopnav(*arguments)
