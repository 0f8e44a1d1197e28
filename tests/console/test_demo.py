import os
import pty
import re
import signal
from contextlib import suppress

import psutil
import pytest

from soop_console.demo.score import EstimateError
from soop_protocol.values.fix import Fix
from support.demo_output import checked_fix
from support.processes import finish, json_lines, run, running, survivors
from support.reliability.nodes import SMALL_SCENARIO

slow = pytest.mark.slow
DEMO = "demo", "--scenario", SMALL_SCENARIO


def children_at_first_fix(demo):
    assert demo.stdout.readline(), demo.stderr.read()
    children = psutil.Process(demo.pid).children(recursive=True)
    assert len(children) == 3
    return children


def test_both_agents_are_right_from_round_one_and_the_record_gives_the_same_fix(tmp_path):
    stray = {"SOOPNAV_SITE": "another-node's.toml"}
    demo = run("demo", "--rounds=2", "--json", "--record=-saved", cwd=tmp_path, env=stray)
    assert demo.returncode == 0, demo.stderr
    fixes = {
        (checked.fix.round, checked.fix.solved_by): checked
        for checked in map(checked_fix, demo.stdout.splitlines())
    }
    assert sorted(fixes) == [(1, "a"), (1, "b"), (2, "a"), (2, "b")]
    for checked in fixes.values():
        assert checked.fix.status == "ok"
        assert [beacon.used for beacon in checked.fix.beacons] == [True] * 8
        assert [state.id for state in checked.truth] == ["a", "b"]
        assert checked.error.position_m < 15
        assert checked.error.velocity_mps < 0.6

    saved = tmp_path / "-saved"
    pair = [saved / "round-000002" / f"{agent}.sigmf-meta" for agent in "ab"]
    again = Fix.model_validate_json(
        run("locate", "--json", "--site", saved / "site.toml", *pair).stdout
    )
    live = fixes[2, "b"].fix
    assert (again.status, again.time) == ("ok", live.time)
    for offline, online in zip(again.agents, live.agents, strict=True):
        assert EstimateError.of(offline, online).position_m < 0.5
        assert EstimateError.of(offline, online).velocity_mps < 0.02

    replayed = Fix.model_validate(json_lines(run("replay", "--json", saved).stdout)[-1]).track
    assert replayed.rounds == live.track.rounds == 2
    assert EstimateError.of(replayed.agents[0], live.track.agents[0]).position_m < 0.01


@pytest.mark.parametrize(
    ("stop", "status"),
    [
        (signal.SIGKILL, -signal.SIGKILL),
        pytest.param(signal.SIGINT, 0, marks=slow),
        pytest.param(signal.SIGTERM, 0, marks=slow),
    ],
    ids=["kill", "ctrl-c", "term"],
)
def test_a_signal_to_the_launcher_leaves_no_process(stop, status):
    with running(*DEMO) as demo:
        children = children_at_first_fix(demo)
        demo.send_signal(stop)
        result = finish(demo)
    assert survivors(children) == []
    assert result.returncode == status
    assert ("RMS error" in result.stdout) == (status == 0)


@slow
def test_a_closed_pipe_ends_the_demo_quietly():
    with running(*DEMO, "--json") as demo:
        children = children_at_first_fix(demo)
        demo.stdout.close()
        assert demo.wait(60) == 0
        assert "Error" not in demo.stderr.read()
    assert survivors(children) == []


@slow
@pytest.mark.parametrize(("flag", "name"), [("--id=b", "agent b"), ("beacon", "beacons")])
def test_a_child_that_dies_is_named_and_ends_the_demo(flag, name):
    with running(*DEMO, "--json") as demo:
        children = children_at_first_fix(demo)
        next(child for child in children if flag in child.cmdline()).kill()
        result = finish(demo)
    assert survivors(children) == []
    assert result.returncode == 1
    assert f"{name} died of signal 9" in result.stderr


@slow
def test_input_that_an_agent_refuses_is_the_demos_bad_input(tmp_path):
    (tmp_path / "file").touch()
    result = run(*DEMO, "--record", tmp_path / "file")
    assert result.returncode == 2
    assert re.search(r"^error: agent .: cannot record in .*file", result.stderr, re.MULTILINE)


@slow
def test_a_missing_broker_is_one_line(unanswered_url):
    result = run(*DEMO, "--broker", unanswered_url)
    assert (result.returncode, result.stdout) == (2, "")
    (line,) = result.stderr.splitlines()
    assert f"no broker answers at {unanswered_url}" in line


@slow
def test_two_demos_share_a_broker(mosquitto_url, sure_scenario):
    command = "demo", "--scenario", sure_scenario, "--rounds=2", "--json", "--broker", mosquitto_url
    with running(*command, "--seed=1") as one, running(*command, "--seed=2") as other:
        runs = [json_lines(finish(demo).stdout) for demo in (one, other)]
    for fixes in runs:
        assert [fix["status"] for fix in fixes] == ["ok"] * 4
    assert runs[0][0]["beacons"] != runs[1][0]["beacons"]


@slow
def test_a_terminal_gets_a_live_table_and_its_cursor_back(sure_scenario):
    screen, terminal = pty.openpty()
    shown = b""
    env = {"TERM": "xterm", "COLUMNS": "80", "LINES": "24"}
    with running(
        "demo", "--scenario", sure_scenario, "--rounds=1", stdout=terminal, env=env
    ) as demo:
        os.close(terminal)
        with suppress(OSError):  # How a terminal says that its last writer has gone.
            while data := os.read(screen, 4096):
                shown += data
        os.close(screen)
        assert finish(demo).returncode == 0
    assert shown.rfind(b"\x1b[?25h") > shown.rfind(b"\x1b[?25l") >= 0
    text = re.sub(r"\x1b\[[?\d;]*[a-zA-Z]", "", shown.decode())
    assert re.search(r"round +agent +status +position +error m +95% m +skew ppm", text)
    assert re.search(r"1 +b +ok +-?\d+\.\d{6}, -?\d+\.\d{6} +\d+\.\d\d +\d+\.\d\d +[-+]\d", text)
    assert "2 of 2 fixes ok; RMS error" in text
