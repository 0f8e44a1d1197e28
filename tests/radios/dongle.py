"""Exercises a radio driver over mock_libusb.c. Run as a module, it takes the radio's URL."""

import asyncio
import sys
from pathlib import Path

import numpy as np

from soop_agent.radios.device import RadioError
from soop_console.nodes.radio_url import parse_radio_url
from soop_console.nodes.radios import open_radio
from soop_protocol.values.recording import Dwell
from soop_protocol.wire.sample_codec import encode_samples

RATE_HZ = 2_048_000
GUARD_S = 0.3
HOPS = [
    Dwell(frequency_hz=hz, start_s=n * (0.064 + GUARD_S), duration_s=0.064, gain_db=gain_db)
    for n, (hz, gain_db) in enumerate([(98.7e6, None), (618e6, 45.0), (222e6, 5.0)])
]
STAMP = np.dtype([("index", "<u4"), ("oscillator_100khz", "<u2"), ("lna", "u1"), ("spare", "u1")])


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():  # noqa: ASYNC110  # it is another thread that acts
            await asyncio.sleep(0.01)


async def hop(radio, dwells=HOPS):
    """A busy host may make a retune late. The radio must say so or cut the dwell. We try again."""
    async with asyncio.timeout(30):
        while True:
            try:
                recording = await radio.capture("a", 1, radio.now_ns() + 400_000_000, dwells)
                pairs = zip(recording.snippets, dwells, strict=True)
                if all(len(s.samples) == round(d.duration_s * s.sample_rate_hz) for s, d in pairs):
                    return recording
            except RadioError as error:
                if "guard" not in str(error) and "t0 had passed" not in str(error):
                    raise


async def failure_of_a_round(radio):
    try:
        await hop(radio)
    except RadioError as error:
        return str(error)
    raise AssertionError("the round did not fail")


def read_stamps(snippet):
    """The dongle's count at the snippet's first sample, and the stamps in it."""
    is_unsigned = snippet.samples[0].real * 128 % 1 != 0
    raw = np.frombuffer(encode_samples(snippet.samples, "cu8" if is_unsigned else "ci8"), "u1")
    raw = raw if is_unsigned else raw ^ 0x80
    for skipped in range(4):
        stamps = raw[2 * skipped :][: len(raw) - 8].view(STAMP)
        if (np.diff(stamps["index"]) == 4).all():
            return int(stamps["index"][0]) - skipped, stamps
    raise AssertionError("the snippet is not an unbroken run of samples")


def check_hops(recording):
    """Returns the dongle's count less the agent's clock, in billionths of a sample."""
    firsts, stamps = zip(*map(read_stamps, recording.snippets), strict=True)
    assert [first - firsts[0] for first in firsts] == [round(d.start_s * RATE_HZ) for d in HOPS]
    assert [len(each.samples) for each in recording.snippets] == [131_072] * 3
    for dwell, each in zip(HOPS, stamps, strict=True):
        [oscillator] = np.unique(each["oscillator_100khz"])
        assert 1e6 < oscillator * 1e5 - dwell.frequency_hz < 4e6  # the intermediate frequency
    [by_url], [high], [low] = (np.unique(each["lna"]) for each in stamps)
    assert low < by_url < high
    return firsts[0] * 10**9 - recording.start_ns * RATE_HZ


async def exercise(url, folder, unplug):
    async with open_radio(parse_radio_url(url), guard_s=GUARD_S) as radio:
        first, second = check_hops(await hop(radio)), check_hops(await hop(radio))
        assert abs(first - second) / 10**9 < 0.01, "the clock is not the count"
        assert radio.counters.overflows == radio.counters.stalls == 0

        (folder / "drop").touch()
        assert "overflowed: about 6" in (cause := await failure_of_a_round(radio)), cause
        await until(lambda: radio.fault is None)
        assert radio.counters.overflows == 1

        if unplug:
            (folder / "unplugged").touch()
            assert "unplugged" in (cause := await failure_of_a_round(radio)), cause
            await until(lambda: "cannot open" in str(radio.fault))
            (folder / "unplugged").unlink()
            await until(lambda: radio.fault is None)
            assert radio.counters.reconnects == 1
        check_hops(await hop(radio))


if __name__ == "__main__":
    asyncio.run(exercise(sys.argv[1], Path(), unplug=True))
