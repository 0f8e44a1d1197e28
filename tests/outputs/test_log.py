import asyncio
import fcntl
import json
import logging
import os
import resource
import subprocess
import threading

import pytest

from soop_agent.outputs import log_writer, write_queue
from soop_agent.outputs.log_writer import LogWriter
from soop_console.demo.score import CheckedFix
from soop_console.nodes.agent_config import AgentConfig
from soop_console.nodes.agent_outputs import open_outputs
from soop_console.nodes.health import HealthFile
from soop_formats.fix_log import append_fix, check_appendable, read_fixes
from soop_protocol.values.errors import InputError
from support.processes import running
from support.reliability.nodes import SMALL_SCENARIO
from tests.outputs.fixes import fix, lines, state

FIRST_RELEASE_LINE = (
    '{"round":7,"solved_by":"a","time":"2026-03-01T12:00:07.000000Z","status":"ok","agents":'
    '[{"lat":51.5,"lon":-0.1,"alt":40.0,"id":"a","velocity_enu_mps":[1,2,0],'
    '"position_cov_enu_m2":[[1,0,0],[0,1,0],[0,0,1]],'
    '"velocity_cov_enu_m2ps2":[[1,0,0],[0,1,0],[0,0,1]]}],"track":null}'
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fixes.jsonl"


def rounds(path):
    return [one.round for one in read_fixes(path)]


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.002)


@pytest.mark.parametrize("before", [[], [1]])
@pytest.mark.parametrize("torn", ['{"ro', lines(fix(2))[:200], "\0" * 2000])
async def test_a_torn_last_line_costs_only_itself(path, before, torn):
    path.write_text(lines(*map(fix, before)) + torn)
    async with LogWriter(path) as writer:
        writer.send(fix(3))
        await until(lambda: path.read_text().endswith("\n"))
    assert rounds(path) == [*before, 3]


async def test_a_full_disk_warns_once_and_logging_resumes(path, caplog, monkeypatch):
    path.write_text(lines(fix(1)) + " " * 10**6 + "\n")
    tried = []

    def append_and_tell(path, one):
        try:
            append_fix(path, one)
        finally:
            tried.append(one.round)

    monkeypatch.setattr(log_writer, "append_fix", append_and_tell)
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    async with LogWriter(path) as writer:
        resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 100, usual[1]))
        try:
            for number in (2, 3, 4):
                writer.send(fix(number))
            await until(lambda: 4 in tried)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        writer.send(fix(5))
        await until(lambda: 5 in tried)
    assert caplog.text.count("not writing") == 1
    assert rounds(path) == [1, 5]


async def test_a_hung_disk_holds_up_nothing_and_its_backlog_is_bounded(path, caplog, monkeypatch):
    disk, written = threading.Event(), []
    monkeypatch.setattr(log_writer, "append_fix", lambda _, one: written.append(disk.wait(60)))
    monkeypatch.setattr(write_queue, "MAX_WAITING_FIXES", 3)
    async with LogWriter(path) as writer:
        for number in range(20):
            writer.send(fix(number))
        assert not written
        disk.set()
    assert len(written) <= 4
    assert caplog.text.count("too slow") == 1


@pytest.mark.parametrize("before", ["", 'id = "a"\n'])
async def test_a_disk_that_hangs_at_the_start_is_checked_once_it_answers(path, before, monkeypatch):
    path.write_text(before)
    disk = threading.Event()
    monkeypatch.setattr(log_writer, "OPENING_S", 0.01)
    monkeypatch.setattr(
        log_writer, "check_appendable", lambda p: disk.wait(60) and check_appendable(p)
    )
    async with LogWriter(path) as writer:
        writer.send(fix(1))
        disk.set()
    assert path.read_text() == (before or lines(fix(1)))


async def test_a_health_file_that_hangs_holds_up_no_other_output(tmp_path, monkeypatch):
    disk, shown, touched = threading.Event(), [], []
    monkeypatch.setattr(HealthFile, "touch", lambda _: touched.append(disk.wait(60)))
    config = AgentConfig(id="a", health_file=tmp_path / "healthy")
    async with open_outputs(config, config.options(), shown.append) as on_fix:
        on_fix(fix(1))
        await until(lambda: shown)
        assert not touched
        disk.set()
    assert touched == [True]


@pytest.mark.slow
def test_rounds_go_on_while_standard_output_and_error_hang(path, mosquitto_url):
    reading, full = os.pipe()
    os.write(full, bytes(fcntl.fcntl(full, fcntl.F_GETPIPE_SZ)))
    flags = f"--radio=emulator:{SMALL_SCENARIO}", "--interval=0", "--broker", mosquitto_url
    with (
        os.fdopen(reading),
        os.fdopen(full, "w") as hung,
        running("beacon", "--scenario", SMALL_SCENARIO, "--broker", mosquitto_url),
        running("agent", "--id=a", *flags, stdout=subprocess.DEVNULL),
        running("agent", "--id=b", *flags, "--log", path, stdout=hung, stderr=hung),
    ):
        asyncio.run(until(lambda: path.exists() and path.read_text().count("\n") >= 4))
    assert rounds(path)[:4] == [1, 2, 3, 4]


async def test_a_log_that_is_moved_away_starts_anew(path):
    async with LogWriter(path) as writer:
        writer.send(fix(1))
        await until(lambda: path.stat().st_size)
        older = path.rename(path.with_suffix(".1"))
        writer.send(fix(2))
        await until(lambda: path.exists() and path.stat().st_size)
    assert (rounds(older), rounds(path)) == ([1], [2])


async def test_other_files_are_not_logged_to(path):
    path.write_text('id = "a"\n')
    for wrong, why in [(path, "something else"), (path.parent, "folder"), (path / "x", "cannot")]:
        with pytest.raises(InputError, match=why):
            await LogWriter(wrong).__aenter__()
    assert path.read_text() == 'id = "a"\n'


def test_old_newer_and_demo_lines_are_read(path, caplog):
    newer = json.loads(lines(fix(8))) | {"weather": "fine"}
    newer["agents"][0]["colour"] = "red"
    demo = CheckedFix(fix(9), (state(),)).to_json()
    path.write_text("\n".join([FIRST_RELEASE_LINE, json.dumps(newer), demo]))
    old, *rest = read_fixes(path)
    assert (old.round, old.agents[0].lat_deg, rest) == (7, 51.5, [fix(8), fix(9)])
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_log_saved_on_windows_reads_the_same(path, encoding):
    fixes = [fix(1), fix(2, "none", reason="Genève is off the air")]
    path.write_text(lines(*fixes) + "\n", encoding, newline="\r\n")
    assert list(read_fixes(path)) == fixes


def test_damaged_lines_are_counted_in_one_warning(path, caplog):
    path.write_text(lines(fix(1), fix(2, time="noon")) + "[1]\n" + lines(fix(3)))
    assert rounds(path) == [1, 3]
    (warning,) = caplog.messages
    assert "2 line(s)" in warning
    assert "line 2: 'noon' is not a time" in warning


def test_the_config_takes_a_bare_port_and_a_log_beside_it(tmp_path):
    (tmp_path / "agent.toml").write_text('nmea = 10110\nlog = "fixes.jsonl"\n')
    config = AgentConfig.read(tmp_path / "agent.toml").with_flags(id="a")
    assert (config.nmea, config.log) == ("10110", tmp_path / "fixes.jsonl")
