import resource
import sys

import psutil
import pytest

from soop_formats.fix_log import read_fixes
from soop_formats.recordings import read_recording
from support.reliability.capacity import SNIPPET_BYTES, capacity
from support.reliability.nodes import SMALL_SCENARIO, Bench, wait_for
from support.reliability.slow_link import slow_link
from support.reliability.soak import kill_and_count, logged

pytestmark = pytest.mark.slow


@pytest.mark.skipif(sys.platform != "linux", reason="it sets the limits of another process")
def test_a_pair_survives_other_agents_a_full_disk_and_a_kill_and_then_ends_cleanly(tmp_path):
    """One test for all of these, since starting the processes is most of its cost."""
    log, recorded = tmp_path / "a.jsonl", tmp_path / "recorded"
    with Bench(tmp_path) as bench:
        a = bench.agent("a", f"--log={log}", "--interval=0.5")
        b = bench.agent("b", f"--record={recorded}", "--no-json")
        a.wait_for_ok_fixes(1)
        other_agents_log_why_they_wait(bench, a, tmp_path)
        a_full_disk_stops_only_the_recording(b, a)
        assert "waiting for a peer" not in a.messages + b.messages
        assert not [fix["reason"] for fix in a.fixes if not fix["sent_bytes"]]

        assert kill_and_count(a, log)["logged_then_lost"] == 0
        before = logged(log)
        restarted = bench.agent("a", f"--log={log}")
        restarted.wait_for_ok_fixes(1)
        for node in (restarted, b, bench.beacons):
            assert node.terminate() == 0
            assert "Traceback" not in node.messages

    rounds = [fix["round"] for fix in before + restarted.fixes]
    assert len(before) > 2
    assert logged(log)[: len(before)] == before
    assert set(rounds) <= {fix.round for fix in read_fixes(log)}
    assert not list(recorded.rglob("*.part"))
    for folder in recorded.glob("round-*"):
        assert [read_recording(path).agent for path in sorted(folder.glob("*-meta"))]


def other_agents_log_why_they_wait(bench, a, folder):
    with_c = folder / "with-c.toml"
    with_c.write_text(SMALL_SCENARIO.read_text().replace('id = "b"', 'id = "c"'))
    duplicate = bench.agent("b")
    duplicate.wait_for_message("also has the id b; give each its own")
    third = bench.agent("c", scenario=with_c)
    third.wait_for_message("agent a is paired with b; waiting until it is free")
    a.wait_for_message("agent c must wait, as a is paired with b")
    a.wait_for_ok_fixes(2)
    assert (duplicate.terminate(), third.terminate()) == (0, 0)
    assert duplicate.fixes == third.fixes == []


def a_full_disk_stops_only_the_recording(recording, peer):
    process = psutil.Process(recording.process.pid)
    usual = process.rlimit(resource.RLIMIT_FSIZE)
    process.rlimit(resource.RLIMIT_FSIZE, (40_000, usual[1]))  # under one recording's 49,152
    recording.wait_for_message("not recording from round")
    printed = recording.rounds
    peer.wait_for_ok_fixes(2)
    wait_for(lambda: recording.rounds > printed, "a fix with no room to record")
    process.rlimit(resource.RLIMIT_FSIZE, usual)
    recording.wait_for_message("recording again from round")


async def test_a_slow_link_gives_fixes(tmp_path, sure_scenario):
    result = await slow_link(tmp_path, rounds=2, scenario=sure_scenario)
    assert result["ok"] == [2, 2]


async def test_a_link_of_12_kb_a_second_is_measured_and_never_breaks(tmp_path):
    result = await slow_link(tmp_path, rounds=3, bytes_per_s=12e3, delay_s=0.02)
    assert (result["said_slow"], result["breaks"]) == ([True, True], 0)
    assert min(result["ok"]) >= 1


async def test_scripted_pairs_carry_a_real_rounds_frames_through_the_broker(tmp_path):
    (result,) = await capacity(tmp_path, steps=[2], seconds=1)
    assert result["mb_per_round"] == pytest.approx(2 * SNIPPET_BYTES / 1e6, rel=0.01)
    assert result["delivered"] == 1
