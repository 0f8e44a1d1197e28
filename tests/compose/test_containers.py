"""The committed docker-compose.yml in real containers. One `up` serves every fault."""

import json
import os
import time

import pytest
from websockets.sync.client import connect

from soop_beacon_emu.scenario import load_scenario
from soop_console.testbed.services import compose_file
from tests.compose.awkward import BEACON_IDS, write_scenario
from tests.compose.images import base_image, run, succeeds
from tests.compose.monitor import FixMonitor, is_right
from tests.compose.project import Project, built_project, wait_until
from tests.compose.tools import compose_commands

pytestmark = [pytest.mark.slow, pytest.mark.compose]

RESUME_S = 10.0


@pytest.fixture(scope="module")
def testbed(tmp_path_factory):
    if not (succeeds("docker", "info") and compose_commands()):
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("no Docker engine answers, or Compose is not installed")
    folder = tmp_path_factory.mktemp("source")
    project = built_project(folder)
    try:
        project.compose("up", "--detach")
        yield project
    finally:
        (folder / "containers.log").write_text(project.compose("logs", "--timestamps"))
        project.compose("down", "--timeout", "2")


@pytest.fixture(scope="module")
def listening(testbed):
    with FixMonitor(testbed.port) as monitor:
        yield monitor


@pytest.fixture
def monitor(listening):
    """Each test starts with fixes coming, and must leave no wrong one behind."""
    both_fix(listening, time.time())
    yield listening
    assert listening.wrong_fixes() == []


def both_fix(monitor, start_s, suits=lambda fix: True):
    """The seconds until each agent has published an `ok` fix of a round recorded after then."""

    def firsts_s():
        suitable = [received for received in monitor.ok_since(start_s) if suits(received.fix)]
        first_s = {received.fix.solved_by: received.at_s for received in reversed(suitable)}
        return len(first_s) == 2 and first_s.values()

    return max(wait_until(firsts_s, "fix from both agents")) - start_s


def repair(monitor, *command, suits=lambda fix: True):
    """Run the Docker command, and hold the fixes to their deadline from the moment it is given."""
    start_s = time.time()
    run("docker", *command)
    took_s = both_fix(monitor, start_s, suits)
    # On a machine with more work than cores, the containers get only their share.
    limit_s = RESUME_S * max(1.0, os.getloadavg()[0] / os.cpu_count())
    print(f"\nfixes resumed in {took_s:.1f} s (limit {limit_s:.0f} s)")
    assert took_s < limit_s


def break_for(seconds, monitor, *command):
    run("docker", *command)
    broken_s = time.time()
    time.sleep(seconds)
    assert monitor.ok_since(broken_s) == []


def used(fix):
    return {beacon.id for beacon in fix.beacons if beacon.used}


def shows_a_fresh_fix(snapshot):
    return snapshot["fix"] and snapshot["fix"]["status"] == "ok" and not snapshot["stale"]


def test_up_gives_fixes_on_every_beacon(monitor):
    both_fix(monitor, time.time(), lambda fix: len(used(fix)) == 8)


def test_a_fix_twenty_metres_out_would_be_called_wrong(monitor):
    fix = monitor.ok_since(0)[-1].fix
    moved = [agent.model_copy(update={"lat_deg": agent.lat_deg + 2e-4}) for agent in fix.agents]
    assert is_right(fix, fix.agents)
    assert not is_right(fix, moved)


def test_no_container_has_root_a_mount_or_a_public_port(testbed):
    containers = testbed.containers()
    assert len(containers) == 12
    for each in containers.values():
        users = run("docker", "top", each["Id"], "-o", "uid,pid").split()[2::2]
        assert users
        assert "0" not in users
        assert each["Mounts"] == []
    ports = [each["NetworkSettings"]["Ports"] for each in containers.values()]
    bound = [binding for each in ports for bindings in each.values() for binding in bindings]
    assert sorted((each["HostIp"], int(each["HostPort"])) for each in bound) == sorted(
        ("127.0.0.1", port) for port in (testbed.port, testbed.web_port)
    )


def test_a_stopped_beacon_leaves_the_fix_and_returns_when_started(testbed, monitor):
    container = testbed.id_of("beacon-south-dab")
    run("docker", "stop", container)
    stopped_s = time.time()
    both_fix(monitor, stopped_s)
    assert not any("south-dab" in used(received.fix) for received in monitor.ok_since(stopped_s))
    assert testbed.containers()["beacon-south-dab"]["State"]["ExitCode"] == 0
    repair(monitor, "start", container, suits=lambda fix: "south-dab" in used(fix))


@pytest.mark.parametrize("service", ["agent-a", "agent-b"])
def test_fixes_resume_after_an_agent_is_killed(testbed, monitor, service):
    container = testbed.id_of(service)
    break_for(1, monitor, "kill", container)
    repair(monitor, "start", container)


def test_fixes_resume_after_the_broker_restarts(testbed, monitor):
    container = testbed.id_of("broker")
    break_for(3, monitor, "stop", container)
    repair(monitor, "start", container)


def test_fixes_resume_after_an_agent_is_cut_off(testbed, monitor):
    container = testbed.id_of("agent-b")
    # The worst moment: TCP has just tried again, and by itself would not for another 13 s.
    break_for(14, monitor, "network", "disconnect", testbed.network, container)
    repair(monitor, "network", "connect", testbed.network, container)


def test_fixes_resume_after_an_agent_is_paused_for_30_s(testbed, monitor):
    container = testbed.id_of("agent-a")
    break_for(30, monitor, "pause", container)
    wait_until(lambda: testbed.health()["agent-b"] == "unhealthy", "unhealthy peer", every_s=1)
    repair(monitor, "unpause", container)


def test_the_map_has_outlived_the_faults(testbed, monitor):
    with connect(f"ws://127.0.0.1:{testbed.web_port}/live", proxy=None) as page:
        boards = map(json.loads, page)
        wait_until(lambda: shows_a_fresh_fix(next(boards)), "fix on the map", 30)


def test_every_container_is_healthy_in_the_end(testbed, monitor):
    wait_until(lambda: set(testbed.health().values()) == {"healthy"}, "health", every_s=1)
    assert all(each["RestartCount"] == 0 for each in testbed.containers().values())
    print(
        f"\n{sum(received.fix.status != 'none' for received in monitor.fixes)} fixes met the truth"
    )


def test_awkward_ids_and_recordings_reach_their_containers_under_each_compose(testbed, tmp_path):
    scenario = load_scenario(write_scenario(tmp_path))
    (tmp_path / "docker-compose.yml").write_text(compose_file(scenario, testbed.folder))
    for command in compose_commands():
        start_one_beacon(Project(tmp_path, base_image(), command))


def start_one_beacon(project):
    print("\n" + project.compose("version").splitlines()[0])
    try:
        project.compose("up", "--detach", "broker", "beacon-home-x")
        wait_until(lambda: f"on the air: {BEACON_IDS[0]}" in project.compose("logs"), "beacon", 60)
        assert not any(each["RW"] for each in project.containers()["beacon-home-x"]["Mounts"])
    finally:
        project.compose("down", "--timeout", "2")
