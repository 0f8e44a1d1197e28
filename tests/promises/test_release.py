"""Against the release's own code, taken from the repository's history."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from soop_formats import read_site, write_site
from support.processes import finish, json_lines, running
from tests.conformance.test_specification import holds
from tests.promises.interface import RELEASED
from tests.promises.readings import READINGS, STORED

RELEASE = "c73b45c"
ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("agent", "beacon_emu", "broker", "console", "estimation", "formats", "protocol")
ROUNDS = 3
BUDGET_BYTES = 64_000

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def released_python(tmp_path_factory):
    """A function that starts Python with the release's packages in place of these."""
    folder = tmp_path_factory.mktemp("release")
    try:
        archive = subprocess.check_output(["git", "archive", RELEASE, *PACKAGES], cwd=ROOT)
    except (OSError, subprocess.CalledProcessError):
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"commit {RELEASE} is not in this checkout; run `git fetch --unshallow`")
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    env = {"PYTHONPATH": os.pathsep.join(str(folder / name) for name in PACKAGES)}

    def start(*arguments):
        return running(*arguments, program=sys.executable, env=env, cwd=ROOT)

    for name in PACKAGES:
        origin = f"import importlib.util as u; print(u.find_spec('soop_{name}').origin)"
        assert output(start("-c", origin)).startswith(str(folder))
    return start


def current_python(*arguments):
    return running(*arguments, program=sys.executable)


def output(started):
    with started as process:
        result = finish(process)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_interfaces_baseline_is_the_releases(released_python):
    code = "from tests.promises.interface import *; print(as_text(offered()), end='')"
    assert output(released_python("-c", code)) == RELEASED.read_text("utf-8")


def test_the_readings_are_the_releases(released_python):
    code = "from tests.promises.readings import *; print(as_text(), end='')"
    assert output(released_python("-c", code)) == READINGS.read_text("utf-8")


def read_by(python, log):
    code = (
        "import pathlib, sys; from soop_formats.fix_log import read_fixes\n"
        "for fix in read_fixes(pathlib.Path(sys.argv[1])): print(fix.model_dump_json())"
    )
    return json_lines(output(python("-c", code, log)))


def test_the_release_ignores_fields_that_a_fix_gains(released_python, tmp_path):
    fix = json.loads((STORED / "track.jsonl").read_text())
    longer = fix | {"note": 1, "track": fix["track"] | {"reason": "why", "warnings": ["what"]}}
    (tmp_path / "log.jsonl").write_text(json.dumps(longer))
    assert read_by(released_python, tmp_path / "log.jsonl") == [fix]


def test_the_release_reads_a_site_that_uses_no_newer_key(released_python, tmp_path):
    site = read_site(STORED / "site.toml")
    write_site(tmp_path / "site.toml", site)
    code = (
        "import sys; from soop_formats import read_site; from soop_protocol import Site\n"
        "print(read_site(sys.argv[1]) == Site.model_validate_json(sys.argv[2]))"
    )
    started = released_python("-c", code, tmp_path / "site.toml", site.model_dump_json())
    assert output(started).strip() == "True"


@pytest.mark.parametrize("thin", [False, True], ids=["full-link", "thin-link"])
@pytest.mark.parametrize("released_id", ["a", "b"], ids=["release-leads", "release-follows"])
def test_a_released_agent_pairs_with_a_current_one(
    released_python, released_id, thin, mosquitto_url, tmp_path
):
    pythons = {"a": current_python, "b": current_python, released_id: released_python}
    command = "-m", "soop_console"
    flags = ["--radio=emulator:", f"--broker={mosquitto_url}", f"--rounds={ROUNDS}", "--json"]
    flags += [f"--link-budget={BUDGET_BYTES}B"] if thin else []
    with ExitStack() as stack:
        # The leader's version runs the beacons, so each version hears the other's.
        stack.enter_context(pythons["a"](*command, "beacon", f"--broker={mosquitto_url}"))
        agents = [
            stack.enter_context(
                python(*command, "agent", f"--id={name}", f"--log={tmp_path / name}", *flags)
            )
            for name, python in pythons.items()
        ]
        results = [finish(agent) for agent in agents]
    assert [result.returncode for result in results] == [0, 0], results

    leader, follower = (json_lines(result.stdout) for result in results)
    assert [fix["round"] for fix in leader] == [fix["round"] for fix in follower] == [1, 2, 3]
    # The first round may begin before the beacons are on the air.
    for one, other in zip(leader[1:], follower[1:], strict=True):
        assert (one["status"], other["status"]) == ("ok", "ok"), (one["reason"], other["reason"])
        assert one["time"] == other["time"]
        assert thin or all(each["used"] for each in one["beacons"]), "the emulated signals differ"
        for first, second in zip(one["agents"], other["agents"], strict=True):
            place = pytest.approx((second["lat"], second["lon"]), abs=2e-4)
            assert (first["lat"], first["lon"]) == place
    assert [fixes[-1]["sent_bytes"] <= BUDGET_BYTES for fixes in (leader, follower)] == [thin] * 2

    current_id, written = ("b", follower) if released_id == "a" else ("a", leader)
    assert holds(written, read_by(released_python, tmp_path / current_id))
