"""Takes one snippet at a time from a radio, at a given tuning and gain."""

import asyncio
import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Protocol

from soop_agent.radio import Radio
from soop_agent.radios.device import RadioError
from soop_agent.radios.streaming import StreamingRadio
from soop_console.nodes.radio_url import EmulatorUrl, RadioUrl, ReplayUrl
from soop_console.nodes.radios import open_radio
from soop_protocol import Dwell, InputError, Snippet
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.wire.sample_codec import sample_bytes

_ARMING_S = 0.05
_TRIES = 3
_RECOVERY_S = 1.5  # the wait for the stream to recover, before the next try
_WIDE_SAMPLE_BITS = 12  # the usual converter behind 16-bit samples
_TUNER_RANGES_HZ = {"R820T": (24e6, 1766e6), "R828D": (0.5e6, 1766e6)}
"""rtl_tcp reports no failed retune, so a tuning beyond these would show the last one again."""


class Sampler(Protocol):
    identity: str
    sample_rate_hz: float
    bits: int
    range_hz: tuple[float, float]
    """Where it can tune, as far as that is known."""

    async def sample(self, tuned_hz: float, gain_db: float, duration_s: float) -> Snippet: ...


async def record(radio: Radio, dwell: Dwell, guard_s: float) -> Snippet:
    """Record one dwell as soon as its guard allows. A radio's fault is waited out twice."""

    async def once() -> Snippet:
        t0_ns = radio.now_ns() + round((guard_s + _ARMING_S) * NS_PER_S)
        return (await radio.capture("survey", 0, t0_ns, [dwell])).snippets[0]

    for _ in range(_TRIES - 1):
        try:
            return await once()
        except RadioError:
            await asyncio.sleep(_RECOVERY_S)
    return await once()


class HardwareSampler:
    def __init__(self, radio: StreamingRadio, guard_s: float) -> None:
        self._radio, self._guard_s = radio, guard_s
        self.identity, self.sample_rate_hz = radio.identity, radio.sample_rate_hz
        self.bits = 8 if sample_bytes(radio.datatype) == 2 else _WIDE_SAMPLE_BITS
        known = (hz for tuner, hz in _TUNER_RANGES_HZ.items() if tuner in radio.identity)
        self.range_hz = next(known, (0.0, math.inf))

    async def sample(self, tuned_hz: float, gain_db: float, duration_s: float) -> Snippet:
        dwell = Dwell(frequency_hz=tuned_hz, start_s=0, duration_s=duration_s, gain_db=gain_db)
        return await record(self._radio, dwell, self._guard_s)


@asynccontextmanager
async def open_sampler(url: RadioUrl, guard_s: float) -> AsyncIterator[Sampler]:
    if isinstance(url, ReplayUrl):
        raise InputError("radio: a recording cannot be retuned; give a real radio, or emulator:")
    if isinstance(url, EmulatorUrl):
        from soop_beacon_emu.scenario import load_scenario
        from soop_console.scan.emulated import EmulatedSampler

        yield EmulatedSampler(load_scenario(url.scenario, url.seed, url.environment))
        return
    async with open_radio(url, guard_s=guard_s) as radio:
        assert isinstance(radio, StreamingRadio)
        yield HardwareSampler(radio, guard_s)
