"""The beacon node: publishes each beacon's emission message as a heartbeat."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from soop_beacon_emu.emission import HEARTBEAT_S, Emission
from soop_beacon_emu.scenario import Scenario
from soop_broker.address import BrokerAddress
from soop_broker.link import Link
from soop_protocol.wire.framing import encode
from soop_protocol.wire.topics import Topics

log = logging.getLogger(__name__)

_GOODBYE_S = 1.0
_MAX_NAMED = 10


async def run_beacons(
    scenario: Scenario,
    beacon_ids: Sequence[str] | None,
    broker: BrokerAddress,
    network: str,
    on_air: Callable[[], None] | None = None,
) -> None:
    """Announce these beacons, or all of the scenario's, until cancelled.

    `on_air` is called for each heartbeat that went out.
    """
    topics, epoch_ns = Topics(network), time.time_ns()
    names = dict.fromkeys(beacon_ids or [beacon.id for beacon in scenario.beacons])
    emissions = [scenario.emission(name, epoch_ns) for name in names]
    async with Link(broker, None, []) as link:
        named, more = list(names)[:_MAX_NAMED], len(names) - _MAX_NAMED
        log.info("on the air: %s%s", ", ".join(named), f" and {more} more" if more > 0 else "")
        try:
            while True:
                if await _announce(link, topics, emissions) and on_air:
                    on_air()
                with suppress(TimeoutError):
                    async with asyncio.timeout(HEARTBEAT_S):
                        await anext(link)  # a link that has come back cuts the wait short
        finally:
            silent = [emission.model_copy(update={"on_air": False}) for emission in emissions]
            with suppress(TimeoutError):
                async with asyncio.timeout(_GOODBYE_S):
                    await _announce(link, topics, silent)


async def _announce(link: Link, topics: Topics, emissions: Sequence[Emission]) -> bool:
    sent = [await link.publish(topics.emission(each.id), encode(each)) for each in emissions]
    return all(sent)
