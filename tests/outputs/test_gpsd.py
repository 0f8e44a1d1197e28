"""Debian's gpsd as the client."""

import asyncio
import itertools
import json
import math
import os
import re
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import pytest

from soop_agent.outputs.broadcast import Broadcast, ListenAddress
from soop_agent.outputs.nmea_server import NmeaServer
from soop_console.nodes.agent_config import AgentConfig
from soop_console.nodes.agent_outputs import open_outputs
from soop_formats.fix_log import read_fixes
from support.brokers import free_port
from support.processes import TIMEOUT_S, need, running
from tests.outputs.fixes import fix, state

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]


@pytest.fixture
def gpsd():
    program = shutil.which("gpsd", path=os.environ.get("PATH", "") + os.pathsep + "/usr/sbin")
    need(program, "gpsd")

    @contextmanager
    def reports_from(source):
        port = free_port()
        flags = "-N", "-n", "-b", "-S", port, source
        with (
            running(*flags, program=program, stderr=subprocess.DEVNULL),
            connect(port) as client,
            client.makefile() as stream,
        ):
            client.sendall(b'?WATCH={"enable":true,"json":true}\n')
            yield positions(stream)

    return reports_from


def connect(port):
    deadline = time.monotonic() + TIMEOUT_S
    while time.monotonic() < deadline:
        with suppress(ConnectionRefusedError):
            return socket.create_connection(("127.0.0.1", port), TIMEOUT_S)
        time.sleep(0.02)
    pytest.fail("gpsd did not start")


def positions(stream):
    deadline = time.monotonic() + TIMEOUT_S
    for report in map(json.loads, stream):
        assert time.monotonic() < deadline, f"the awaited report never came; the last: {report}"
        if report["class"] == "TPV":
            yield report


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def test_gpsd_reports_an_agents_fix_and_the_loss_of_its_peer(gpsd, mosquitto_url, tmp_path):
    env, log = {"SOOPNAV_BROKER": mosquitto_url}, tmp_path / "fixes.jsonl"
    agent = "agent", "--radio=emulator:", "--json"
    with ExitStack() as stack:
        _, a, b = (
            stack.enter_context(running(*command, env=env, stdout=subprocess.DEVNULL))
            for command in (
                ["beacon"],
                [*agent, "--id=a"],
                [*agent, "--id=b", "--nmea=0", "--log", log],
            )
        )
        source = next(line for line in b.stderr if "serving NMEA" in line).split()[-1]
        reports = stack.enter_context(gpsd(source))
        seen = {}
        while len(seen) < 3:
            if (report := next(reports))["mode"] == 3 and "epx" in report:
                seen[seconds(report["time"])] = report
        a.kill()
        lost = next(report for report in reports if report["mode"] == 1)
        assert "lat" not in lost
        assert b.poll() is None

    fixes = [one for one in read_fixes(log) if one.status == "ok"]  # b was killed too
    for time_s, report in seen.items():
        (match,) = (one for one in fixes if abs(seconds(one.time) - time_s) < 0.011)
        (own,) = (state for state in match.best_agents if state.id == "b")
        east, north, _ = own.velocity_enu_mps
        assert (report["lat"], report["lon"]) == pytest.approx((own.lat_deg, own.lon_deg), abs=2e-8)
        assert report["altHAE"] == pytest.approx(own.alt_m, abs=0.006)
        assert report["speed"] == pytest.approx(math.hypot(east, north), abs=0.002)
        turn = report["track"] - math.degrees(math.atan2(east, north))
        assert math.remainder(turn, 360) == pytest.approx(0, abs=0.006)
        for axis, name in enumerate(("epx", "epy", "epv")):
            if variance := own.position_cov_enu_m2[axis][axis]:
                assert report[name] == pytest.approx(1.96 * math.sqrt(variance), abs=0.002)


async def test_gpsd_takes_a_position_but_no_date_from_a_clock_that_says_1970(gpsd):
    def first_fix(address):
        with gpsd(f"tcp://{address}") as reports:
            return next(report for report in reports if report["mode"] == 3)

    async with NmeaServer(
        Broadcast(ListenAddress("127.0.0.1", 0), "NMEA"), "b", interval_s=1
    ) as server:
        watching = asyncio.create_task(asyncio.to_thread(first_fix, server.transport.address))
        for second in range(3600):
            server.send(fix(time=f"1970-01-01T00:{second // 60:02d}:{second % 60:02d}Z"))
            if (await asyncio.wait([watching], timeout=0.05))[0]:
                break
    report = await watching
    assert report["lat"] == 52
    assert "time" not in report


async def test_the_guides_gpsd_outlives_restarts_of_either_in_any_order(gpsd):
    config, port = AgentConfig.read(ROOT / "deploy" / "agent.toml"), free_port()
    source = re.search(r'DEVICES="(udp:[^"]+)"', (ROOT / "docs/how-to/pi.md").read_text())[1]
    assert source == f"udp://{config.nmea_udp}"
    config, seconds = AgentConfig(id="b", nmea_udp=port), itertools.count()

    async def reach(reports, on_fix, lat):
        """Send fixes at this latitude until gpsd reports one."""
        arrives = partial(any, (report.get("lat") == lat for report in reports))
        watching = asyncio.create_task(asyncio.to_thread(arrives))
        while not (await asyncio.wait([watching], timeout=0.05))[0]:
            moment = datetime.fromtimestamp(1.8e9 + next(seconds), UTC)
            on_fix(fix(time=f"{moment:%Y-%m-%dT%H:%M:%S}Z", agents=(state("b", lat=lat),)))
        assert await watching

    agent = partial(open_outputs, config, config.options(), lambda _: None)
    with gpsd(f"udp://127.0.0.1:{port}") as reports:
        for lat in (50, 51):
            async with agent() as on_fix:
                await reach(reports, on_fix, lat)
    async with agent() as on_fix:
        for lat in (52, 53):
            on_fix(fix())
            with gpsd(f"udp://127.0.0.1:{port}") as reports:
                await reach(reports, on_fix, lat)
