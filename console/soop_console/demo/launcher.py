"""Starts the demo's processes in order, gathers their fixes, and stops them all."""

import asyncio
import secrets
import socket
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from soop_beacon_emu.scenario import Scenario
from soop_broker.address import BrokerAddress, url_and_environment
from soop_broker.link import Link
from soop_console.dashboard.access import Access
from soop_console.demo.child import Child, DemoError, start_child
from soop_console.demo.observer import Observer
from soop_console.demo.score import CheckedFix
from soop_console.nodes.radio_url import EmulatorUrl
from soop_protocol import Fix
from soop_protocol.schedule.dwell_plan import dwell_of
from soop_protocol.wire.topics import Topics

PATIENCE_S = 60.0
"""How long a process may stay silent, beyond what its work needs, before it counts as stuck."""
_EXIT_S = 5.0


@dataclass(frozen=True)
class Demo:
    """One run of the demo. `world` tells the children where to find the same `scenario`."""

    scenario: Scenario
    world: EmulatorUrl
    broker: BrokerAddress | None = None
    rounds: int | None = None
    record_dir: Path | None = None
    link_budget_bytes: int | None = None
    site_file: Path | None = None
    """What the agents are told, if not the scenario's own site."""
    network: str | None = None

    async def run(
        self, on_fix: Callable[[CheckedFix], None], web: socket.socket | None = None
    ) -> None:
        """Report both agents' fixes until the last round has been tried. `web` gets the map."""
        topics = Topics(self.network or f"demo-{secrets.token_hex(4)}")
        agent_ids = sorted(agent.id for agent in self.scenario.agents)
        async with AsyncExitStack() as stack:
            if (broker := self.broker) is None:
                from soop_broker.embedded import embedded_broker

                broker = await stack.enter_async_context(embedded_broker())
            link = Link(broker, None, [topics.all_emissions, topics.all_truths])
            observer = Observer(await stack.enter_async_context(link), topics, agent_ids)
            if web:
                from soop_console.dashboard.server import dashboard

                await stack.enter_async_context(dashboard(web, broker, topics.network, Access()))
            url, secret = url_and_environment(broker)
            shared = [f"--broker={url}", f"--network={topics.network}"]
            beacons = await stack.enter_async_context(
                start_child("beacons", ["beacon", *shared, *self._beacon_flags()], secret)
            )
            agents = [
                await stack.enter_async_context(
                    start_child(
                        f"agent {name}", ["agent", *shared, *self._agent_flags(name)], secret
                    )
                )
                for name in agent_ids
            ]
            async with asyncio.TaskGroup() as tasks:
                watchers = [tasks.create_task(w) for w in (observer.listen(), _watch(beacons))]
                followers = [tasks.create_task(self._follow(a, observer, on_fix)) for a in agents]
                beacons.release()
                await self._wait_for_beacons(observer)
                for agent in agents:
                    agent.release()
                await asyncio.wait(followers)
                for watcher in watchers:
                    watcher.cancel()

    def _beacon_flags(self) -> list[str]:
        return _flags(scenario=self.world.scenario, seed=self.world.seed)

    def _agent_flags(self, agent_id: str) -> list[str]:
        flags = _flags(id=agent_id, radio=self.world, rounds=self.rounds, record=self.record_dir)
        return [*flags, *_flags(site=self.site_file, link_budget=self.link_budget_bytes), "--json"]

    async def _wait_for_beacons(self, observer: Observer) -> None:
        try:
            async with asyncio.timeout(PATIENCE_S):
                await observer.on_air([beacon.id for beacon in self.scenario.beacons])
        except TimeoutError:
            raise DemoError(f"the beacons were not on the air after {PATIENCE_S:.0f} s") from None

    async def _follow(
        self, agent: Child, observer: Observer, on_fix: Callable[[CheckedFix], None]
    ) -> None:
        scenario = self.scenario
        # Each beacon counts, since those that share a dwell are rendered and measured one by one.
        dwells_s = [dwell_of(each, scenario.dwell_s) for each in scenario.site().beacons]
        limit_s = PATIENCE_S + 20 * sum(dwell_s + scenario.guard_s for dwell_s in dwells_s)
        tried = 0
        while self.rounds is None or tried < self.rounds:
            try:
                async with asyncio.timeout(limit_s):
                    line = await agent.stdout.readline()
            except TimeoutError:
                raise DemoError(f"{agent.name} tried no round in {limit_s:.0f} s") from None
            if not line.endswith(b"\n"):
                raise await agent.failure()
            fix = Fix.model_validate_json(line)
            on_fix(CheckedFix(fix, await observer.truth_of(fix)))
            tried = fix.round or tried
        with suppress(TimeoutError):  # It may still be serving its peer, or writing its record.
            async with asyncio.timeout(_EXIT_S):
                await agent.stdout.read()


async def _watch(child: Child) -> None:
    raise await child.failure()


def _flags(**values: object) -> list[str]:
    """Format flags as `--name=value`, so that a value which starts with a dash stays a value."""
    given = {name.replace("_", "-"): value for name, value in values.items() if value is not None}
    return [f"--{name}={value}" for name, value in given.items()]
