"""Wires an agent to its radio, its site, the broker and the terminal."""

import asyncio
from collections.abc import Callable
from pathlib import Path

from soop_agent.node import run_agent
from soop_beacon_emu.radio import EmulatedRadio
from soop_beacon_emu.scenario import load_scenario
from soop_broker.address import BrokerAddress
from soop_broker.link import wait_for_broker
from soop_console import fix_rows
from soop_console.agent_config import AgentConfig
from soop_console.fix_rows import AGENT_COLUMNS
from soop_console.lifetime import emit, exit_within, run_until_stopped
from soop_console.radio_url import parse_radio_url
from soop_formats.sites import read_site
from soop_protocol.fix import Fix
from soop_protocol.site import Site

_LAST_WRITES_S = 2.0


def run(config: AgentConfig, radio_folder: Path, apply_flags: Callable[[Site], Site]) -> int:
    """Run the agent and return its exit status. A file in the radio's URL is in `radio_folder`."""
    agent_id = config.required("id", "a")
    url = parse_radio_url(config.required("radio", "emulator:"), radio_folder)
    broker = BrokerAddress.parse(config.broker)
    scenario = load_scenario(url.scenario, url.seed)
    site = apply_flags(config.apply_to(read_site(config.site) if config.site else scenario.site()))
    options = config.options(dwell_s=scenario.dwell_s, guard_s=scenario.guard_s)
    printer = _Printer(config.as_json)

    async def work() -> None:
        radio = EmulatedRadio(scenario, agent_id, broker, config.network)
        if config.wait:
            await wait_for_broker(broker)
        try:
            async with radio:
                await run_agent(options, site, radio, broker, printer.show)
        except asyncio.CancelledError:
            # The peer has been told. A search may run on in its thread, and nobody needs it.
            exit_within(_LAST_WRITES_S, status=0)
            raise

    stopped_by = run_until_stopped(work())
    return 0 if stopped_by or printer.last_status == "ok" else 3


class _Printer:
    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self.last_status: str | None = None

    def show(self, fix: Fix) -> None:
        if self._as_json:
            emit(fix.model_dump_json())
        else:
            if self.last_status is None:
                emit(fix_rows.heading(AGENT_COLUMNS))
            emit(fix_rows.line(AGENT_COLUMNS, fix_rows.cells(fix), fix_rows.remarks(fix)))
        self.last_status = fix.status
