import json
import os
import signal
import sys
from dataclasses import replace

import numpy as np
import psutil
import pymap3d
import pytest
from typer.testing import CliRunner

from soop_beacon_emu.offline import emulate_round
from soop_beacon_emu.scenario import load_scenario
from soop_console.cli.app import app
from soop_formats import write_recording, write_site
from soop_protocol import InputError
from support.processes import finish, run, running
from support.reliability.nodes import wait_for
from tests.formats.makers import noise, save_sigmf

RAW = ("--sample-rate", "1e6", "--frequency", "100MHz")
PLACES = ((-33.90, -70.60, -5.0), (-33.93, -70.55, 20.0))


def soopnav(*arguments):
    """The command in this process, which is quicker; bad input raises."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def result_of(*arguments, status=0):
    done = soopnav(*arguments, "--json")
    assert done.exit_code == status, done.output
    [line] = done.stdout.splitlines()
    return json.loads(line)


def heard(first_sample, seed):
    """32 ms of one broadcast at 1 MS/s, with a receiver's own noise."""
    return noise(65_536)[first_sample : first_sample + 32_768] + noise(32_768, seed) / 4


@pytest.fixture
def raw_pair(tmp_path):
    """The second hears everything 100 samples later."""
    heard(100, 1).tofile(tmp_path / "a.cf32")
    heard(0, 2).tofile(tmp_path / "b.cf32")
    return tmp_path / "a.cf32", tmp_path / "b.cf32"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A folder with site.toml, x/rec and y/rec, and the round that they hold."""
    folder, emulated = tmp_path_factory.mktemp("round"), emulate_round(load_scenario(None))
    write_site(folder / "site.toml", emulated.site)
    for name, recording in zip("xy", emulated.recordings, strict=True):
        write_recording(folder / name / "rec", replace(recording, agent="rec"))
    return (folder / "x" / "rec", folder / "y" / "rec", "--site", folder / "site.toml"), emulated


def save_observations(path, count=12, origin_s=0):
    """Exact TDOAs of a ring of beacons at two still agents whose clocks are 2 ms apart."""
    agents = [np.array(pymap3d.geodetic2ecef(*place)) for place in PLACES]
    lines = ["time_s,beacon,lat,lon,alt,tdoa_s,tdoa_sigma_s"]
    for n in range(count):
        reach = 0.1 + 0.03 * (n % 5)
        place = (-33.9 + reach * np.cos(2.4 * n), -70.6 + reach * np.sin(2.4 * n), 300.0)
        first_m, second_m = (np.linalg.norm(pymap3d.geodetic2ecef(*place) - a) for a in agents)
        tdoa_s = 0.002 + (second_m - first_m) * 1.0003 / 299_792_458
        lines.append(",".join(map(str, (origin_s + n / 8, f"t{n}", *place, tdoa_s, 1e-9))))
    path.write_text("\n".join(lines))
    return path


def test_measure_prints_one_line_of_json(raw_pair):
    result = result_of("measure", *raw_pair, *RAW)
    assert list(result)[:8] == [
        *("detected", "reason", "at_s", "tdoa_s"),
        *("tdoa_sigma_s", "fdoa_hz", "fdoa_sigma_hz", "snr_db"),
    ]
    assert result["tdoa_s"] == pytest.approx(100e-6, abs=2e-8)


def test_measure_prints_units_for_people(raw_pair):
    done = soopnav("measure", *reversed(raw_pair), *RAW)
    [tdoa] = [line.split() for line in done.stdout.splitlines() if line.startswith("TDOA")]
    assert (float(tdoa[1]), tdoa[2], tdoa[4]) == (pytest.approx(-100, abs=0.02), "±", "µs")


def test_measure_exits_3_with_a_reason_when_nothing_is_common(raw_pair):
    noise(32_768, 9).tofile(raw_pair[1])
    result = result_of("measure", *raw_pair, *RAW, "--max-skew", "1", status=3)
    assert (result["detected"], result["tdoa_s"]) == (False, None)
    assert "no common signal" in result["reason"]


def test_measure_gives_the_full_clock_difference_at_a_time_in_the_first_file(tmp_path):
    """The second's clock is an hour and 3 ms ahead; it declares the hour, and starts 16 ms late."""
    hour = {"soopnav:declared_offset_ns": 3600 * 10**9}
    first = save_sigmf(tmp_path / "a", heard(0, 1), [{"datetime": "2026-03-01T12:00:00Z"}])
    late = [{"datetime": "2026-03-01T13:00:00.019Z"}]
    second = save_sigmf(tmp_path / "b", heard(16_000, 2), late, **hour)
    result = result_of("measure", first, second, "--max-delay", "4ms")
    assert result["tdoa_s"] == pytest.approx(3600.003, abs=2e-8)
    assert result["at_s"] == pytest.approx((0.016 + 0.032768) / 2, abs=0.002)


def test_measure_takes_the_dwell_that_holds_the_frequency(saved):
    arguments, emulated = saved
    beacon = emulated.site.beacons[3]
    result = result_of("measure", *arguments[:2], "--frequency", beacon.frequency_hz)
    assert result["at_s"] > emulated.recordings[0].snippets[3].start_s
    true_s = emulated.true_tdoa_s(beacon.id, result["at_s"])
    assert result["tdoa_s"] == pytest.approx(true_s, abs=5 * result["tdoa_sigma_s"])


def test_warnings_go_to_standard_error_beside_the_json(tmp_path, raw_pair):
    timed = save_sigmf(tmp_path / "t", heard(100, 1), [{"datetime": "2026-03-01T12:00:00Z"}])
    done = run("measure", timed, raw_pair[1], *RAW, "--json")
    [warning] = json.loads(done.stdout)["warnings"]
    assert "has no time" in warning
    assert (done.returncode, done.stderr) == (0, f"warning: {warning}\n")


def test_locate_tells_two_recordings_of_one_name_apart(saved):
    arguments, emulated = saved
    fix = result_of("locate", *arguments)
    assert [agent["id"] for agent in fix["agents"]] == ["rec-1", "rec-2"]
    for agent, truth in zip(fix["agents"], emulated.truth, strict=True):
        assert (agent["lat"], agent["lon"]) == pytest.approx(
            (truth.lat_deg, truth.lon_deg), abs=3e-4
        )


def test_a_flag_overrides_the_site_and_a_fix_that_is_not_ok_exits_3(saved):
    fix = result_of("locate", *saved[0], "--max-error", "0.01", status=3)
    assert fix["status"] != "ok"
    assert fix["reason"]


@pytest.mark.parametrize("origin_s", [0, 1_772_366_400])
def test_solve_takes_negative_heights_and_any_origin_of_time(tmp_path, origin_s):
    table = save_observations(tmp_path / "seen.csv", origin_s=origin_s)
    fix = result_of("solve", table, "--static", "--oscillator", "IDEAL", "--agent-alt", "-5,20")
    for agent, place in zip(fix["agents"], PLACES, strict=True):
        assert (agent["lat"], agent["lon"]) == pytest.approx(place[:2], abs=1e-5)
        assert agent["alt"] == pytest.approx(place[2], abs=0.01)
    assert fix["clock"]["offset_s"] == pytest.approx(0.002, abs=1e-8)


def test_an_anchor_may_lie_south_and_west(tmp_path):
    table = save_observations(tmp_path / "seen.csv")
    done = soopnav(
        "solve", table, "--static", "--agent-alt", "-5,20", "--anchor", "a=-33.9,-70.6,-5"
    )
    rows = {words[0]: words[1:] for line in done.stdout.splitlines() if (words := line.split())}
    assert (rows["Fix:"], rows["Latitude"][0]) == (["ok"], "-33.9000000°")
    assert rows["Horizontal"][:2] == ["given", "±"]


def test_too_few_observations_give_no_fix_and_exit_3(tmp_path):
    fix = result_of("solve", save_observations(tmp_path / "seen.csv", count=2), status=3)
    assert (fix["status"], fix["agents"]) == ("none", [])


@pytest.mark.parametrize(
    ("command", "flag", "value", "cause"),
    [
        ("solve", "--agent-alt", "1,2,3", "more than two"),
        ("solve", "--agent-alt", "nan", "cannot read"),
        ("solve", "--anchor", "a=1,2", "ID=LAT,LON,ALT"),
        ("solve", "--anchor", "a=200,2,3", "lat is 200"),
        ("solve", "--oscillator", "quartz", "'crystal'"),
        ("solve", "--acceleration", "-1", "greater than or equal to 0"),
        ("measure", "--max-delay", "0", "greater than 0"),
        ("measure", "--frequency", "98.7", "98.7MHz"),
        ("measure", "--sample-rate", "-2e6", "above zero"),
        ("measure", "--bandwidth", "200", "200kHz"),
    ],
)
def test_a_bad_flag_is_named(raw_pair, command, flag, value, cause):
    files = (*raw_pair, *RAW) if command == "measure" else ("seen.csv",)
    with pytest.raises(InputError, match=f"^{flag}: .*{cause}"):
        soopnav(command, *files, flag, value)


def test_bad_input_is_one_harmless_line_and_exit_2(tmp_path):
    done = run("solve", tmp_path / "[red]\x1b[2J\n.csv", "--json")
    assert (done.returncode, done.stdout) == (2, "")
    [line] = done.stderr.splitlines()
    assert r"[red]\x1b[2J\n.csv: no such file" in line


def test_an_ascii_terminal_still_gets_the_fix(tmp_path):
    table = save_observations(tmp_path / "seen.csv")
    done = run("solve", table, "--static", "--agent-alt=-5,20", env={"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, done.stdout.splitlines()[0]) == (0, "Fix: ok")


def test_ctrl_c_ends_a_command_quietly(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    # Opening the pipe returns once the command is reading it.
    with running("solve", tmp_path / "pipe") as process, (tmp_path / "pipe").open("w"):
        # Python sleeps through a signal that comes just before its read blocks.
        wait_for(lambda: psutil.Process(process.pid).status() == psutil.STATUS_SLEEPING, "its read")
        process.send_signal(signal.SIGINT)
        done = finish(process)
    assert (done.returncode, done.stdout, done.stderr.strip()) == (130, "", "")


def test_the_package_runs_as_a_module_and_tells_its_version():
    done = run("-m", "soop_console", "--version", program=sys.executable)
    assert (done.returncode, done.stdout[:10]) == (0, "soopnav 0.")
