import numpy as np
import pytest

from soop_agent.recorder import Recorder
from soop_formats.recordings import read_recording
from soop_formats.sites import read_site
from soop_protocol.errors import InputError
from soop_protocol.recording import Recording, Snippet
from tests.agent.rig import SMALL_SITE, pair
from tests.protocol.simulator import SITE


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
    Recorder(tmp_path, SITE).save(1, recording("a", 10**18))
    for recorder in [Recorder(tmp_path, SMALL_SITE), Recorder(tmp_path, SMALL_SITE)]:
        recorder.save(1, recording("a", 2 * 10**18))
    (old_round,), (old_site,) = tmp_path.glob("earlier/*001"), tmp_path.glob("earlier/*.toml")
    assert read_recording(old_round / "a.sigmf-meta").start_ns == 10**18
    assert read_recording(tmp_path / "round-000001/a.sigmf-meta").start_ns == 2 * 10**18
    assert (read_site(old_site), read_site(tmp_path / "site.toml")) == (SITE, SMALL_SITE)


def test_ids_with_dots_keep_their_own_files(tmp_path):
    Recorder(tmp_path, SITE).save(1, recording("pi.1", 0), recording("pi.2", 0))
    assert read_recording(tmp_path / "round-000001/pi.1.sigmf-meta").agent == "pi.1"


def test_a_folder_that_cannot_be_made_is_refused_at_the_start(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot record in"):
        Recorder(tmp_path / "file" / "rounds", SITE)
