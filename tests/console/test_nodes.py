import json
import time
from contextlib import ExitStack, nullcontext
from pathlib import Path

import pytest
from typer.testing import CliRunner

from soop_beacon_emu.scenario import load_scenario
from soop_console.cli.app import app
from soop_console.nodes import agent_runner
from soop_console.nodes.radio_url import EmulatorUrl, parse_radio_url
from soop_protocol.values.errors import InputError
from support.processes import finish, json_lines, run, running
from support.reliability.nodes import SMALL_SCENARIO

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "agent.toml"
CHEAP = {
    "SOOPNAV_SCENARIO": str(SMALL_SCENARIO),
    "SOOPNAV_RADIO": str(EmulatorUrl(SMALL_SCENARIO, None)),
}


def next_ok_fix(agent, within=15):
    fixes = (json.loads(agent.stdout.readline()) for _ in range(within))
    return next(fix for fix in fixes if fix["status"] == "ok")


@pytest.mark.slow
def test_four_commands_give_fixes_and_sigterm_ends_each_cleanly():
    with ExitStack() as stack:
        broker = stack.enter_context(running("broker", "--json", env={"SOOPNAV_PORT": "0"}))
        env = {"SOOPNAV_BROKER": json.loads(broker.stdout.readline())["url"]}
        b, a, beacons = (
            stack.enter_context(running(*command, env=env))
            for command in (
                ("agent", "--config", EXAMPLE, "--id=b", "--json"),
                ("agent", "--config", EXAMPLE),
                ("beacon",),
            )
        )
        assert next_ok_fix(b)["solved_by"] == "b"
        assert a.stdout.readline().split()[:4] == ["round", "agent", "status", "position"]
        for node in (a, b, beacons, broker):
            node.terminate()
            assert finish(node).returncode == 0


@pytest.mark.slow
def test_a_node_does_not_say_that_it_waits_for_a_broker_that_is_there(mosquitto_url):
    with running("beacon", "--wait", "--broker", mosquitto_url) as beacon:
        assert "waiting" not in beacon.stderr.readline()


@pytest.mark.slow
def test_nodes_may_wait_for_the_broker_and_outlive_its_restart(broker_process):
    broker_process.kill()
    env = {"SOOPNAV_BROKER": broker_process.url, "SOOPNAV_WAIT": "1", "SOOPNAV_JSON": "1"}
    env |= CHEAP
    agent = "agent", "--interval=0.3"
    with (
        running("beacon", env=env),
        running(*agent, "--id=a", env=env) as a,
        running(*agent, "--id=b", env=env),
    ):
        assert "waiting for the broker" in a.stderr.readline()
        broker_process.start()
        assert "has answered" in a.stderr.readline()
        before = next_ok_fix(a)
        broker_process.kill()
        time.sleep(1)
        broker_process.start()
        # Up to three rounds were under way at the kill, so the fourth crossed the new broker.
        after = [next_ok_fix(a) for _ in range(4)]
        assert after[-1]["time"] > before["time"]


@pytest.mark.slow
def test_too_few_beacons_end_in_status_three_with_a_reason(mosquitto_url):
    named = [beacon.id for beacon in load_scenario(SMALL_SCENARIO).beacons[:2]]
    env = {"SOOPNAV_BROKER": mosquitto_url} | CHEAP
    agent = "agent", "--rounds=1", "--json", "--max-delay=0.01"
    with running("beacon", *named, env=env), running(*agent, "--id=a", env=env):
        result = run(*agent, "--id=b", env=env)
    last = json_lines(result.stdout)[-1]
    assert result.returncode == 3
    assert last["reason"]
    assert [beacon["id"] for beacon in last["beacons"] if beacon["tdoa_s"] is not None] == named


@pytest.mark.slow
@pytest.mark.parametrize("command", [["beacon"], ["agent", "--id=a", "--radio=emulator:"]])
def test_a_node_with_no_broker_says_so_in_one_line(command, unanswered_url):
    result = run(*command, "--broker", unanswered_url)
    assert result.returncode == 2
    (line,) = result.stderr.splitlines()
    assert unanswered_url in line


@pytest.fixture
def configure(tmp_path, monkeypatch):
    """Runs `agent` as far as the round loop, and returns the options and the site it would get."""
    given = []

    async def run_agent(options, site, *_, gnss):
        given.extend([options, site])

    monkeypatch.setattr(agent_runner, "open_radio", lambda *_: nullcontext())
    monkeypatch.setattr(agent_runner, "run_agent", run_agent)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def configure(text, *flags, env=None, encoding="utf-8"):
        config = tmp_path / "agent.toml"
        config.write_text(text, encoding=encoding)
        command = ["agent", "--config", str(config), *flags]
        CliRunner().invoke(app, command, env=env, catch_exceptions=False)
        return given[-2:]

    return configure


BASE = 'id = "a"\nradio = "emulator:"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_flag_beats_a_variable_which_beats_the_file(configure, tmp_path, encoding):
    text = """
        network = "file"
        interval_s = 5
        dwell_s = 0.032
        record = "rounds"
        agent_alt = 1
        max_error_m = 1
        acceleration = 1
        static = true
    """
    env = {
        "SOOPNAV_NETWORK": "variable",
        "SOOPNAV_INTERVAL": "6",
        "SOOPNAV_AGENT_ALT": "2",
        "SOOPNAV_MAX_ERROR": "2",
    }
    flags = "--interval=7", "--agent-alt=-3,3", "--moving"
    options, site = configure(BASE + text, *flags, env=env, encoding=encoding)
    assert (options.dwell_s, options.network, options.interval_s) == (0.032, "variable", 7)
    assert (site.acceleration_mps2, site.max_error_m, site.agent_alt_m) == (1, 2, (-3, 3))
    assert not site.static
    assert options.record_dir == tmp_path / "rounds"


def test_settings_that_the_config_leaves_out_stay_as_the_site_has_them(configure, tmp_path):
    beacon = 'id = "x"\nlat = 1\nlon = 2\nalt = 3\nfrequency = 1e8\nbandwidth = 2e5'
    (tmp_path / "site.toml").write_text(f"agent_alt = 9\nstatic = true\n[[beacon]]\n{beacon}")
    _, site = configure(BASE + 'site = "site.toml"\nstatic = false', "--rounds=1")
    assert (site.agent_alt_m, site.static, len(site.beacons)) == ((9, 9), False, 1)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ('radio = "emulator:"', [], "id is missing"),
        ('id = "a"', [], "radio is missing"),
        (BASE + 'brokr = "x"', [], "agent.toml.*did you mean 'broker'"),
        (BASE + "dwell_s = -1", [], "agent.toml: dwell_s is -1"),
        (BASE, ["--dwell=-1"], "--dwell"),
        (BASE, ["--radio=hackrf:"], "'hackrf:' is not known"),
        (BASE, ["--radio=emulator:absent.toml"], "absent.toml: no such file"),
        (BASE, ["--broker=http://pi"], "mqtt://HOST:PORT"),
    ],
)
def test_a_bad_setting_is_named(configure, text, flags, message):
    with pytest.raises(InputError, match=message):
        configure(text, *flags)


@pytest.mark.parametrize("name", [None, "a b.toml", "100%?seed=4", "/x/#y.toml"])
@pytest.mark.parametrize("seed", [None, 0, 7])
@pytest.mark.parametrize("environment", [None, "tdl-a"])
def test_any_file_name_survives_in_a_radio_url(name, seed, environment):
    url = EmulatorUrl(name and Path(name), seed, environment)
    assert parse_radio_url(str(url)) == url
