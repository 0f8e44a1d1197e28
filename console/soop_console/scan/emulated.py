"""Snippets from an emulated RTL-SDR, with no server and no waiting."""

import asyncio

from soop_agent.radios.device import DEFAULT_RATE_HZ
from soop_beacon_emu.dongle import Command, Dongle, true_rate_hz
from soop_beacon_emu.instants import WORLD_EPOCH_NS
from soop_beacon_emu.rtl_tcp_server import BLOCK_SAMPLES, always_on_air
from soop_beacon_emu.scenario import Scenario
from soop_protocol import Snippet
from soop_protocol.wire.sample_codec import decode_samples


class EmulatedSampler:
    """The dongle of a scenario's first agent, with all of its beacons on the air."""

    identity, bits, range_hz = "emulator", 8, (24e6, 1766e6)

    def __init__(self, scenario: Scenario) -> None:
        self.sample_rate_hz = true_rate_hz(round(scenario.sample_rate_hz)) or DEFAULT_RATE_HZ
        self._dongle = Dongle(scenario, scenario.agents[0].id, WORLD_EPOCH_NS)
        self._air = always_on_air(scenario)()

    async def sample(self, tuned_hz: float, gain_db: float, duration_s: float) -> Snippet:
        dongle, now_ns = self._dongle, self._dongle.due_ns(0)
        dongle.command(Command.FREQUENCY, round(tuned_hz), now_ns)
        dongle.command(Command.GAIN, round(10 * gain_db), now_ns)
        while dongle.pending_commands:
            dongle.read((), BLOCK_SAMPLES)
        count = round(duration_s * self.sample_rate_hz)
        data = await asyncio.to_thread(dongle.read, self._air, count)
        return Snippet(decode_samples(data, "cu8"), self.sample_rate_hz, round(tuned_hz))
