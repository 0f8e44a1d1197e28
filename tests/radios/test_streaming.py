"""The rtl_tcp radio against a server that misbehaves."""

import asyncio
import socket
import struct
import time

import numpy as np
import pytest

from soop_agent.radios import rtl_tcp, stream
from soop_agent.radios.device import RadioError
from soop_console.nodes.radio_url import RtlTcpUrl
from soop_console.nodes.radios import open_radio
from soop_protocol.values.recording import Dwell
from soop_protocol.wire.sample_codec import encode_samples
from tests.radios.counting_server import RATE_HZ, CountingServer
from tests.radios.dongle import failure_of_a_round, hop, until

DWELLS = [
    Dwell(frequency_hz=100e6, start_s=0, duration_s=0.01),
    Dwell(frequency_hz=200e6, start_s=0.21, duration_s=0.01, gain_db=12.5),
]


@pytest.fixture
def server():
    with CountingServer() as server:
        yield server


def assert_counts_exactly(recording):
    first, second = (
        np.frombuffer(encode_samples(each.samples, "cu8"), "<u2") for each in recording.snippets
    )
    expected = (first[0] + np.arange(225_280)).astype("<u2")
    np.testing.assert_array_equal([first, second], [expected[:10_240], expected[-10_240:]])


async def test_a_round_is_cut_from_the_stream_with_no_command_but_those_it_needs(server):
    async with open_radio(server.url) as radio:
        assert_counts_exactly(await hop(radio, DWELLS))
        assert radio.identity == "rtl_tcp R820T at 1.024 MS/s"
        await until(lambda: server.heard.endswith(struct.pack(">BI", 4, 125)))
    commands = list(struct.iter_unpack(">BI", server.heard))
    assert commands[:6] == [(2, RATE_HZ), (5, 0), (8, 0), (1, 100e6), (3, 1), (4, 300)]
    assert commands[-2:] == [(1, 200e6), (4, 125)]
    assert {code for code, _ in commands} == {1, 2, 3, 4, 5, 8}


@pytest.mark.slow
@pytest.mark.parametrize(("fault", "said"), [("stall", "stalled"), ("close", "unplugged")])
async def test_a_fault_fails_the_round_by_name_and_the_next_is_whole(
    server, fault, said, monkeypatch
):
    monkeypatch.setattr(stream, "STALL_S", 1.0)
    async with open_radio(server.url) as radio:
        lead_ns, server.fault = radio.now_ns() - time.monotonic_ns(), fault
        assert said in await failure_of_a_round(radio)
        await until(lambda: radio.counters.reconnects and radio.fault is None)
        assert (radio.counters.stalls, radio.counters.reconnects) == (fault == "stall", 1)
        assert_counts_exactly(await hop(radio, DWELLS))
        assert abs(radio.now_ns() - time.monotonic_ns() - lead_ns) < 0.1e9


async def test_a_first_dwell_with_no_guard_is_refused_and_a_cancelled_round_frees_the_tuner(server):
    async with open_radio(server.url, guard_s=10) as radio:
        far = asyncio.create_task(radio.capture("a", 1, radio.now_ns() + 10**12, DWELLS))
        await until(lambda: len(server.heard) >= 30)
        far.cancel()
        with pytest.raises(RadioError, match="of its 10000 ms guard"):
            await radio.capture("a", 2, radio.now_ns() + 4 * 10**9, DWELLS)


async def test_a_radio_that_rests_on_the_first_tuning_needs_no_guard_before_it(server):
    async with open_radio(server.url) as radio:
        assert radio.tuned_hz is None
        await hop(radio, DWELLS[:1])
        assert radio.tuned_hz == 100e6
        radio.set_guard(60, 30)
        assert (await hop(radio, DWELLS[:1])).snippets[0].frequency_hz == 100e6


async def test_a_late_command_costs_only_the_start_of_its_dwell(server):
    dwells = [DWELLS[0], Dwell(frequency_hz=200e6, start_s=0.01, duration_s=1.2)]
    async with open_radio(server.url) as radio:
        radio.set_guard(0, 0.05)
        recording = await radio.capture("a", 1, radio.now_ns() + 800_000_000, dwells)
    first, cut = recording.snippets
    assert cut.start_s >= 0.01 + 0.05 - 1e-3
    assert cut.start_s + cut.duration_s == pytest.approx(1.21)
    counts = [np.frombuffer(encode_samples(s.samples[:1], "cu8"), "<u2") for s in (first, cut)]
    assert counts[1] - counts[0] == round(cut.start_s * RATE_HZ) % 2**16


async def test_a_busy_server_is_named_as_such(monkeypatch):
    monkeypatch.setattr(rtl_tcp, "GREETING_S", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as busy:
        radio = open_radio(RtlTcpUrl(*busy.getsockname()))
        with pytest.raises(RadioError, match="busy with another client"):
            await radio.__aenter__()


async def test_another_kind_of_server_is_named_as_such(server):
    server.header = b"HTTP/1.1 400 Bad"
    with pytest.raises(RadioError, match="some other kind of server"):
        await open_radio(server.url).__aenter__()
