"""Agents in this process, on a real broker, with a radio that hears only noise."""

import asyncio
import time

import numpy as np

from soop_agent.node import AgentOptions, run_agent
from soop_broker.address import BrokerAddress
from soop_protocol.values.recording import Recording, Snippet
from soop_protocol.values.site import Site
from support.simulator import SITE

SMALL_SITE = Site(beacons=SITE.beacons[:2], max_skew_ppm=1)  # noise is searched to the limits


class NoiseRadio:
    identity = "noise"
    sample_rate_hz = 1.024e6

    def __init__(self, offset_s=0.0, broken_rounds=()):
        self.offset_ns = round(offset_s * 1e9)
        self.broken_rounds = broken_rounds
        self.rounds = []

    def now_ns(self):
        return time.time_ns() + self.offset_ns

    async def capture(self, agent, round_number, t0_ns, dwells):
        await asyncio.sleep((t0_ns - self.now_ns()) / 1e9)
        self.rounds.append(round_number)
        if round_number in self.broken_rounds:
            raise OSError("no such device")
        rng = np.random.default_rng([round_number, *agent.encode()])
        return Recording(agent, tuple(self._snippet(dwell, rng) for dwell in dwells), t0_ns)

    def _snippet(self, dwell, rng):
        size = 2 * round(dwell.duration_s * self.sample_rate_hz)
        samples = rng.normal(0, 0.1, size).astype(np.float32).view(np.complex64)
        return Snippet(samples, self.sample_rate_hz, dwell.frequency_hz, dwell.start_s)


async def fixes_of(name, url, radio=None, site=SMALL_SITE, on_fix=None, **options):
    """Run one agent to its end, and return its fixes."""
    fixes = []
    options = AgentOptions(
        id=name, **{"network": "test", "dwell_s": 0.016, "interval_s": 0} | options
    )
    async with asyncio.timeout(90):
        await run_agent(
            options, site, radio or NoiseRadio(), BrokerAddress.parse(url), on_fix or fixes.append
        )
    return fixes


async def pair(url, **options):
    return await asyncio.gather(fixes_of("a", url, **options), fixes_of("b", url, **options))


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)
