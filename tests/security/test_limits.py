import sys
from pathlib import Path

import msgpack
import pytest

from soop_beacon_emu import emission_tracker
from soop_beacon_emu.scenario import load_scenario
from soop_beacon_emu.waveforms.catalogue import build_waveform
from soop_broker.link import Received
from soop_protocol.session import events
from soop_protocol.session.states import State
from soop_protocol.values.recording import Dwell
from soop_protocol.wire import limits
from soop_protocol.wire.framing import FrameError, decode, encode
from soop_protocol.wire.messages import Hello
from soop_protocol.wire.topics import Topics
from support.processes import run
from support.simulator import RATE_HZ, TOPICS, Network
from tests.security.capped import HOSTILE


def hello_of(name):
    goodbye = decode(Network().start(name).endpoint.goodbye().payload, Hello)
    return encode(goodbye.model_copy(update={"online": True}))


def pair_with(type, change):
    """One round in which a's messages of that type are changed. Returns b."""
    network = Network()

    def tamper(message, payload):
        if (message.type, message.sender) != (type, "a"):
            return payload
        return encode(message.model_copy(update=change(message)))

    network.tamper = tamper
    _, b = (network.start(name, rounds=1, payload_bytes=1_000_000) for name in "ab")
    network.run(60, until=lambda: b.outcomes)
    return b


@pytest.mark.skipif(sys.platform != "linux", reason="the cap needs Linux")
def test_what_is_over_a_limit_is_refused_within_32_mib():
    result = run(
        "-m", "tests.security.capped", program=sys.executable, cwd=Path(__file__).parents[2]
    )
    assert result.stdout.splitlines() == [*HOSTILE, "wide emission"]


@pytest.mark.parametrize(
    ("count", "frequency_hz", "duration_s", "reason"),
    [
        (1, 433.92e6, 0.1, "no beacon"),
        (33, 100e6, 0.001, "4 a beacon"),
        (2, 100e6, 10, "samples"),
    ],
)
def test_a_leader_cannot_make_us_record_elsewhere_or_without_end(
    count, frequency_hz, duration_s, reason
):
    dwells = tuple(
        Dwell(frequency_hz=frequency_hz, start_s=n * duration_s, duration_s=duration_s)
        for n in range(count)
    )
    b = pair_with("propose", lambda _: {"dwells": dwells})
    assert reason in b.reasons[1]
    assert b.captures == []


@pytest.mark.parametrize(("ratio", "is_solved"), [(1, True), (10, True), (1.5, False), (17, False)])
def test_a_snippet_that_is_costly_to_resample_is_refused_at_its_offer(ratio, is_solved):
    """At 1.5 times our rate its 500,000 samples would span more than two dwells."""

    def faster(offer):
        update = {"sample_rate_hz": ratio * RATE_HZ}
        return {"snippets": tuple(each.model_copy(update=update) for each in offer.snippets)}

    b = pair_with("offer", faster)
    assert len(b.solved) == is_solved
    assert is_solved or "sample rate" in b.reasons[1]


async def test_a_beacon_that_keeps_changing_its_waveform_is_soon_ignored(monkeypatch, caplog):
    monkeypatch.setattr(emission_tracker, "_BUILDING_S", 3600)
    monkeypatch.setattr(emission_tracker, "SILENCE_S", 3600)
    scenario = load_scenario(None)
    sound, cached = scenario.emission(scenario.beacons[0].id, 0), build_waveform.cache_info()

    async def link():
        for seed in range(100):
            change = {"waveform": "noise", "bandwidth_hz": 100.0, "waveform_seed": seed}
            yield Received(TOPICS.emission(sound.id), encode(sound.model_copy(update=change)))

    heard = emission_tracker.EmissionTracker(scenario, TOPICS)
    await heard.listen(link())
    assert [each.emission.waveform_seed for each in heard.transmitters()] == [
        emission_tracker.MAX_FOREIGN_WAVEFORMS - 1
    ]
    assert build_waveform.cache_info() == cached
    assert caplog.text.count("too many unknown waveforms") == 1


def test_a_frame_signed_by_another_than_its_topic_is_dropped():
    b = Network().start("b")
    b.handle(events.Frame(TOPICS.hello("mallory"), hello_of("a"), 0))
    assert (b.endpoint.state, b.endpoint.dropped_frames) == (State.ALONE, 1)
    b.handle(events.Frame(TOPICS.hello("a"), hello_of("a"), 0))
    assert b.endpoint.dropped_frames == 1


def test_a_flood_of_malformed_frames_is_counted_in_a_few_lines_and_the_pair_goes_on():
    network = Network()
    _, b = (network.start(name, rounds=1) for name in "ab")
    for n in range(2000):
        b.handle(events.Frame(TOPICS.to("b", f"x{n % 500}"), b"\xc1", 0))
    network.finish()
    assert (b.endpoint.dropped_frames, len(b.solved), len(b.notices)) == (2000, 1, 17)
    assert "dropped 1,000" in b.notices[-1]


def test_frames_over_the_rate_are_dropped_until_the_next_second():
    network = Network()
    b = network.start("b")
    unknown = events.Frame(TOPICS.to("b", "a"), msgpack.packb({"type": "x", "version": 1}), 0)
    for _ in range(limits.MAX_FRAMES_PER_S + 7):
        b.handle(unknown)
    network.run(1)
    b.handle(unknown)
    assert (b.endpoint.dropped_frames, len(b.notices)) == (7, 1)


@pytest.mark.parametrize(
    "name", ["..", "../a", "a/b", "a\\b", "#", "+", "$SYS", "a\0", "a\n", "C:a"]
)
def test_an_id_cannot_escape_a_topic_or_name_a_path(name):
    topic = Topics(name).to(name, name)
    assert topic.count("/") == 5
    assert not set(topic) & set("#+$\0\n")
    with pytest.raises(FrameError, match="sender"):
        decode(msgpack.packb(msgpack.unpackb(hello_of("a")) | {"sender": name}), Hello)
