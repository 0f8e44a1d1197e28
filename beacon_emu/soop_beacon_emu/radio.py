"""An emulated radio in real time. It hears the beacons that announce themselves on the broker."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import AsyncExitStack
from typing import Self

from soop_beacon_emu.emission import HEARTBEAT_S
from soop_beacon_emu.emission_tracker import EmissionTracker
from soop_beacon_emu.instants import Instants, host_clock
from soop_beacon_emu.receiver import from_first_sample
from soop_beacon_emu.scenario import Scenario
from soop_beacon_emu.truth import Truth
from soop_broker.address import BrokerAddress
from soop_broker.link import Link
from soop_protocol import Dwell, Recording
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.wire.framing import encode
from soop_protocol.wire.topics import Topics

log = logging.getLogger(__name__)

_BEACON_WAIT_S = 3 * HEARTBEAT_S


class EmulatedRadio:
    """The emulator's `Radio`, for `async with`."""

    identity = "emulator"

    def __init__(
        self, scenario: Scenario, agent_id: str, broker: BrokerAddress, network: str
    ) -> None:
        self.sample_rate_hz = scenario.sample_rate_hz
        self._scenario = scenario
        self._agent = scenario.agent(agent_id)
        self._true_ns = host_clock()
        self._epoch_ns = self._true_ns()
        self._receiver = scenario.receiver(agent_id, self._epoch_ns)
        self._topics = Topics(network)
        self._air = EmissionTracker(scenario, self._topics)
        self._link = Link(broker, None, [self._topics.all_emissions])

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            await stack.enter_async_context(self._link)
            # Into the cache, so that a beacon which starts late is heard at once.
            for beacon in self._scenario.beacons:
                await asyncio.to_thread(self._scenario.transmitter, beacon.id, 0)
            stack.callback(asyncio.create_task(self._air.listen(self._link)).cancel)
            if missing := await self._air.wait_for_all(_BEACON_WAIT_S):
                log.warning("not on the air: %s; start `soopnav beacon`", ", ".join(missing))
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    def now_ns(self) -> int:
        return self._receiver.clock.reading(Instants.at(self._true_ns())).first_ns

    async def capture(
        self, agent: str, round_number: int, t0_ns: int, dwells: Sequence[Dwell]
    ) -> Recording:
        """Renders each dwell while it lasts, with the beacons on the air as it begins."""
        start_ns, dwells = from_first_sample(t0_ns, dwells)
        snippets = []
        for dwell in dwells:
            await self._until(start_ns, dwell.start_s)
            air = self._air.transmitters()
            render = self._receiver.snippet
            snippets.append(await asyncio.to_thread(render, air, start_ns, dwell, dwells))
        await self._publish_truth(agent, round_number, start_ns)
        await self._until(start_ns, dwells[-1].start_s + dwells[-1].duration_s)
        gnss = self._scenario.gnss_fix(
            self._agent.id, self._receiver.clock, self._epoch_ns, start_ns
        )
        return Recording(agent, tuple(snippets), start_ns, gnss=gnss)

    async def _until(self, start_ns: int, after_s: float) -> None:
        due_ns = self._receiver.clock.true_time(Instants.at(start_ns, after_s)).first_ns
        await asyncio.sleep((due_ns - self._true_ns()) / NS_PER_S)

    async def _publish_truth(self, agent: str, round_number: int, start_ns: int) -> None:
        true_ns = self._receiver.clock.true_time(Instants.at(start_ns)).first_ns
        state = self._agent.state(agent, true_ns)
        truth = Truth(round=round_number, true_ns=true_ns, state=state, path=self._agent)
        await self._link.publish(self._topics.truth(agent), encode(truth))
