"""Opens the outputs that an agent's settings ask for."""

from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager

from soop_agent.gnss import GnssReceiver
from soop_agent.options import AgentOptions
from soop_agent.outputs.broadcast import Broadcast, ListenAddress
from soop_agent.outputs.datagrams import Datagrams
from soop_agent.outputs.log_writer import LogWriter
from soop_agent.outputs.nmea_server import NmeaServer
from soop_agent.outputs.write_queue import QueuedOutput
from soop_console.nodes.agent_config import AgentConfig
from soop_console.nodes.health import HealthFile
from soop_console.nodes.queued_logging import queued_logging
from soop_protocol import Fix

OnFix = Callable[[Fix], None]


@asynccontextmanager
async def open_outputs(
    config: AgentConfig, options: AgentOptions, show: OnFix, gnss: GnssReceiver | None = None
) -> AsyncIterator[OnFix]:
    """Open the outputs, and yield a function that hands a fix to each and last to `show`.

    None of them blocks, and nor does logging until they close.
    """
    async with AsyncExitStack() as stack:
        await stack.enter_async_context(queued_logging())
        outputs: list[NmeaServer | QueuedOutput]
        outputs = [*_nmea_outputs(config, options, gnss), *_file_outputs(config, show)]
        for output in outputs:
            await stack.enter_async_context(output)

        def on_fix(fix: Fix) -> None:
            for output in outputs:
                output.send(fix)

        yield on_fix


def _nmea_outputs(
    config: AgentConfig, options: AgentOptions, gnss: GnssReceiver | None
) -> Iterator[NmeaServer]:
    for key, transport in (("nmea", Broadcast), ("nmea_udp", Datagrams)):
        if (text := getattr(config, key)) is not None:
            address = ListenAddress.parse(text, key)
            yield NmeaServer(transport(address, "NMEA"), options.id, options.interval_s, gnss=gnss)


def _file_outputs(config: AgentConfig, show: OnFix) -> Iterator[QueuedOutput]:
    if config.log is not None:
        yield LogWriter(config.log)
    if config.health_file is not None:
        health = HealthFile(config.health_file)
        yield QueuedOutput(
            str(config.health_file), lambda fix: None if fix.status == "none" else health.touch()
        )
    yield QueuedOutput("standard output", show, patience_s=None)  # its reader may be a pager
