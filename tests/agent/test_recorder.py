import asyncio
import errno
import threading

import numpy as np
import pytest

from soop_agent import recorder
from soop_agent.recorder import Recorder
from soop_formats import recorded_runs
from soop_formats.recorded_runs import RoundFolder
from soop_formats.recordings import read_recording
from soop_formats.sites import read_site
from soop_protocol.values.errors import InputError
from soop_protocol.values.recording import Recording, Snippet
from support.simulator import SITE
from tests.agent.rig import SMALL_SITE, pair, until


def recording(agent, start_ns):
    return Recording(agent, (Snippet(np.ones(8, np.complex64), 1e6, 1e8),), start_ns)


async def test_a_failing_disk_stops_recording_and_not_the_rounds(mosquitto_url, tmp_path, caplog):
    for blocked in ("round-000001", "round-000002"):
        (tmp_path / blocked).touch()
    (tmp_path / "earlier").touch()
    for fixes in await pair(mosquitto_url, rounds=3, record_dir=tmp_path):
        assert [len({beacon.id for beacon in fix.beacons}) for fix in fixes] == [2, 2, 2]
    assert caplog.text.count("not recording") == 2  # once for each agent
    assert sorted(path.name for path in (tmp_path / "round-000003").iterdir()) == [
        f"{agent}.sigmf-{part}" for agent in "ab" for part in ("data", "meta")
    ]


def test_a_later_run_in_a_shared_folder_loses_nothing_of_an_earlier_one(tmp_path):
    RoundFolder(tmp_path, SITE).write(1, recording("a", 10**18))
    folders = [RoundFolder(tmp_path, SMALL_SITE) for _ in range(2)]
    for folder in folders:
        folder.open()
    for folder in folders:
        folder.write(1, recording("a", 2 * 10**18))
    (old_round,), (old_site,) = tmp_path.glob("earlier/*001"), tmp_path.glob("earlier/*.toml")
    assert read_recording(old_round / "a.sigmf-meta").start_ns == 10**18
    assert read_recording(tmp_path / "round-000001/a.sigmf-meta").start_ns == 2 * 10**18
    assert (read_site(old_site), read_site(tmp_path / "site.toml")) == (SITE, SMALL_SITE)


@pytest.mark.parametrize(("site", "left"), [(SMALL_SITE, 0), (SITE, 1)], ids=["other", "same"])
def test_only_rounds_of_the_same_beacons_stay_beside_the_site(tmp_path, site, left):
    RoundFolder(tmp_path, SITE).write(7, recording("a", 10**18))
    RoundFolder(tmp_path, site.model_copy(update={"static": True})).open()
    assert len(list(tmp_path.glob("round-*"))) == left
    assert len(list(tmp_path.glob("earlier/*round-000007"))) == 1 - left


def test_ids_with_dots_keep_their_own_files(tmp_path):
    RoundFolder(tmp_path, SITE).write(1, recording("pi.1", 0), recording("pi.2", 0))
    assert read_recording(tmp_path / "round-000001/pi.1.sigmf-meta").agent == "pi.1"


async def test_a_folder_that_cannot_be_made_is_refused_at_the_start(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot record in"):
        async with Recorder(tmp_path / "file" / "rounds", SITE):
            pass


@pytest.fixture
def hang(monkeypatch):
    """Makes one of the recorder's writes block, until the event that it returns is set."""
    release = threading.Event()

    def hang(name):
        write = getattr(recorded_runs, name)
        monkeypatch.setattr(recorded_runs, name, lambda *given: release.wait() and write(*given))
        return release

    yield hang
    release.set()


@pytest.mark.parametrize("write", ["write_site", "write_recording"])
async def test_a_disk_that_hangs_holds_up_no_round(
    write, hang, mosquitto_url, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(recorder, "OPENING_S", 0.1)
    monkeypatch.setattr(recorder, "LAST_WRITES_S", 0.1)
    hang(write)
    for fixes in await pair(mosquitto_url, rounds=3, record_dir=tmp_path):
        assert [len({beacon.id for beacon in fix.beacons}) for fix in fixes] == [2, 2, 2]
    assert caplog.text.count("the last rounds may be missing") == 2


async def test_what_waits_for_a_disk_is_bounded_and_recording_resumes(
    hang, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(recorder, "MAX_WAITING_BYTES", 2 * 64)
    release, rounds = hang("write_recording"), iter(range(1, 10**6))
    async with Recorder(tmp_path, SITE) as recording_to:
        for _ in range(5):
            recording_to.save(next(rounds), recording("a", 0))
        release.set()
        async with asyncio.timeout(60):
            while "recording again" not in caplog.text:
                await asyncio.sleep(0.2)
                recording_to.save(last := next(rounds), recording("a", 0))
    saved = {int(path.parent.name[-6:]) for path in tmp_path.glob("*/a.sigmf-meta")}
    assert saved & {1, 2, 3, 4, 5, last} == {1, 2, last}
    assert caplog.text.count("not recording from round 3") == 1


async def test_a_disk_that_is_full_at_the_start_is_used_once_it_has_room(
    tmp_path, monkeypatch, caplog
):
    def no_room(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as full:
        full.setattr("os.fsync", no_room)
        async with Recorder(tmp_path, SITE) as recording_to:
            recording_to.save(1, recording("a", 0))
            await until(lambda: "not recording from round 1" in caplog.text)
            full.undo()
            recording_to.save(2, recording("a", 0))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["round-000002", "site.toml"]
