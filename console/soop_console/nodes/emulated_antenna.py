"""Wires the emulated rtl_tcp server to its beacons and the terminal."""

import asyncio
import json
from contextlib import AsyncExitStack
from pathlib import Path

from soop_beacon_emu.emission_tracker import EmissionTracker
from soop_beacon_emu.rtl_tcp_server import RtlTcpServer, always_on_air, listen
from soop_beacon_emu.scenario import Scenario
from soop_broker.address import BrokerAddress, host_and_port
from soop_broker.link import Link
from soop_console.nodes.lifetime import emit
from soop_formats import read_site, write_site
from soop_formats.files import writing
from soop_protocol import InputError, Site
from soop_protocol.wire.topics import Topics


async def serve(
    scenario: Scenario,
    agent_id: str,
    address: tuple[str, int],
    broker: str | None,
    network: str,
    as_json: bool,
) -> None:
    async with AsyncExitStack() as stack:
        listener = stack.enter_context(listen(*address))
        # Also with a broker: it fills the cache, so that a beacon which starts is heard at once.
        on_air = always_on_air(scenario)
        if broker is not None:
            topics = Topics(network)
            link = Link(BrokerAddress.parse(broker), None, [topics.all_emissions])
            tracker = EmissionTracker(scenario, topics)
            await stack.enter_async_context(link)
            stack.callback(asyncio.create_task(tracker.listen(link)).cancel)
            on_air = tracker.transmitters
        url = f"rtl_tcp://{host_and_port(*listener.getsockname()[:2])}"
        emit(json.dumps({"url": url}) if as_json else f"listening on {url}")
        await RtlTcpServer(scenario, agent_id, on_air).serve(listener)


def save_site(site: Site, path: Path) -> None:
    """Write the agents' site file, but never over a file that holds something else."""
    if path.suffix.lower() != ".toml":
        raise InputError(f"--write-site: {path} would hold TOML; end its name in .toml")
    with writing(path, "--write-site"):
        if not path.exists():
            write_site(path, site)
        elif not _holds(path, site):
            raise InputError(
                f"--write-site: {path} holds something else; remove it, or name another"
            )


def _holds(path: Path, site: Site) -> bool:
    try:
        return read_site(path).model_dump() == site.model_dump()
    except InputError:
        return False
