"""The `soopnav` commands of the README and of the Pi guide, as they stand there."""

import json
import re
import shlex
import shutil
import socket
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import pytest

from support.processes import finish, json_lines, run, running
from support.town_trials import OFCOM
from tests.planning.town import write_lists

ROOT = Path(__file__).parents[2]
GUIDE = ROOT / "docs" / "how-to" / "pi.md"
ROUNDS = 4

pytestmark = pytest.mark.slow


def commands(page):
    blocks = "".join(re.findall(r"```sh\n(.*?)```", page.read_text("utf-8"), re.S))
    lines = (shlex.split(line, comments=True) for line in blocks.replace("\\\n", "").splitlines())
    return [words[1:] for words in lines if words[:1] == ["soopnav"]]


def succeed(*arguments):
    done = run(*arguments)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


# London's networks take so long to emulate that a busy machine misses the capture's deadline.
@pytest.mark.parametrize(
    "is_real", [False, pytest.param(True, marks=pytest.mark.realtime)], ids=["invented", "real"]
)
def test_three_commands_lead_from_the_lists_to_fixes_on_the_map(is_real, request, tmp_path):
    write_lists(tmp_path)
    for name in OFCOM if is_real else ():
        shutil.copyfile(request.getfixturevalue("real_data") / "transmitters" / name, name)
    importing, planning, demo = commands(ROOT / "README.md")
    assert commands(GUIDE)[:3] == [importing, planning, demo]
    succeed(*importing)
    assert "expect a median error" in succeed(*planning)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with running(*demo, f"--web-port={port}", "--rounds=2", "--json") as process:
        first = process.stdout.readline()
        assert first, process.stderr.read()
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/") as page:
            assert b"soopnav" in page.read()
        assert json.loads(first)["status"] == "ok"
        assert finish(process).returncode == 0


@pytest.mark.realtime
def test_the_pi_guide_gives_the_rover_fixes_on_emulated_dongles(tmp_path, mosquitto_url):
    write_lists(tmp_path)
    importing, _, demo, scan, planning, doctor = commands(GUIDE)
    succeed(*importing)
    # Free space costs the two servers least, which leaves them room beside the two agents.
    world = "--site=all.toml", *demo[3:7], "--static", "--environment=ideal", "--port=0", "--json"
    with ExitStack() as stack:
        servers = [
            stack.enter_context(running("emulate-radio", *world, "--agent", n)) for n in "ab"
        ]
        urls = [json.loads(each.stdout.readline())["url"] for each in servers]
        assert "Heard 15 of 15" in succeed(*(urls[0] if "rtl_sdr:" in w else w for w in scan))
        assert "* is from a scan" in succeed(*planning)

        for name, url in zip("ab", urls, strict=True):
            config = (ROOT / "deploy" / "agent.toml").read_text()
            for theirs, ours in {
                'id = "a"': f'id = "{name}"',
                "rtl_sdr:": url,
                "mqtt://soop-a.local:1883": mosquitto_url,
                "/var/lib/soopnav/fixes": name,
                "\nnmea": "\n# nmea",
            }.items():
                assert theirs in config
                config = config.replace(theirs, ours)
            Path(f"{name}.toml").write_text(config)
        findings = json_lines(run(*doctor[:-1], "a.toml", "--json").stdout)
        statuses = {each["check"]: each["status"] for each in findings}
        assert [statuses[each] for each in ("broker", "radio", "clipping", "beacons")] == ["ok"] * 4

        starts = (running("agent", f"--config={n}.toml", f"--rounds={ROUNDS}") for n in "ab")
        for agent in [stack.enter_context(each) for each in starts]:
            finish(agent)
    # On a starved machine a round fails with a reason, as it would on hardware.
    fixes = json_lines(Path("b.jsonl").read_text())
    rovers = [each["agents"][1] for each in fixes if each["status"] == "ok"]
    assert rovers, [each["reason"] for each in fixes]
    for each in rovers:
        assert (each["lat"], each["lon"]) == pytest.approx((51.5194, -0.1063), abs=3e-4)
