"""One agent's processes: its rtl_tcp server, the agent, its link to the broker, and its gpsd."""

import asyncio
import json
import math
import os
import shutil
import sys
import time
from asyncio.subprocess import PIPE
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from soop_protocol import Fix
from support.brokers import free_port
from support.reliability.slow_link import Throttle

_ROOT = Path(__file__).parents[2]
_LONGEST_LINE_BYTES = 1 << 20


class Seen(NamedTuple):
    """A fix, and when it came by this machine's clock."""

    at_s: float
    fix: Fix


def gpsd_program():
    return shutil.which("gpsd", path=os.environ.get("PATH", "") + os.pathsep + "/usr/sbin")


class Station:
    """`async with` starts every process, and ends them. Their messages go to `NAME.err`."""

    def __init__(self, name, scenario, site, broker_port, folder, flags=()):
        self.name, self.log = name, folder / f"{name}.jsonl"
        self.printed = list[Seen]()
        self.gpsd_fixes_s = list[float]()
        """When gpsd reported each position."""
        self.link = Throttle(broker_port, math.inf, 0, packets_in_flight=1)
        self.radio = self.agent = self.gpsd = None
        self._scenario, self._flags = scenario, ["--site", site, *flags]
        self._messages = folder / f"{name}.err"
        self._radio_port, self._nmea_port, self._gpsd_port = free_port(), free_port(), free_port()

    async def __aenter__(self):
        await self.link.__aenter__()
        try:
            await self.start_radio()
            await self.start_gpsd()
            await self.start_agent()
        except BaseException:
            await self.__aexit__()
            raise
        self._watching = asyncio.create_task(self._watch_gpsd())
        return self

    async def __aexit__(self, *_):
        for process in filter(None, (self.agent, self.gpsd, self.radio)):
            await kill(process)
        await self.link.__aexit__()

    async def start_radio(self):
        arguments = self._scenario, self.name, self._radio_port
        self.radio = await self._start(
            sys.executable, "-m", f"{__package__}.faulty_radio", *arguments
        )
        if not await self.radio.stdout.readline():
            raise RuntimeError(f"the radio did not start:\n{self._messages.read_text()}")

    def order_radio(self, **order):
        self.radio.stdin.write(json.dumps(order).encode() + b"\n")

    async def start_gpsd(self):
        source = f"udp://127.0.0.1:{self._nmea_port}"
        self.gpsd = await self._start(
            gpsd_program(), "-N", "-n", "-b", "-S", self._gpsd_port, source
        )

    async def start_agent(self):
        self.agent = await self._start(
            *(sys.executable, "-m", f"{__package__}.stepped_agent", "agent", "--json", "--wait"),
            f"--id={self.name}",
            f"--radio=rtl_tcp://127.0.0.1:{self._radio_port}?gain=29.7",
            f"--broker=mqtt://127.0.0.1:{self.link.port}",
            f"--log={self.log}",
            f"--nmea-udp={self._nmea_port}",
            *self._flags,
        )
        self._reading = asyncio.create_task(self._read_fixes(self.agent.stdout))

    async def stop_agent(self):
        """Stop it as systemd does, and read what it printed last."""
        with suppress(ProcessLookupError):
            self.agent.terminate()
        await self.agent.wait()
        await self._reading

    async def _start(self, *command):
        with self._messages.open("a") as messages:
            return await asyncio.create_subprocess_exec(
                *map(str, command),
                stdin=PIPE,
                stdout=PIPE,
                stderr=messages,
                cwd=_ROOT,
                env={k: v for k, v in os.environ.items() if not k.startswith("SOOPNAV_")},
                limit=_LONGEST_LINE_BYTES,
            )

    async def _read_fixes(self, lines):
        async for line in lines:
            self.printed.append(Seen(time.time(), Fix.model_validate_json(line)))

    async def _watch_gpsd(self):
        while True:
            with suppress(ConnectionError):
                reader, writer = await asyncio.open_connection("127.0.0.1", self._gpsd_port)
                try:
                    writer.write(b'?WATCH={"enable":true,"json":true}\n')
                    async for line in reader:
                        if b'"class":"TPV"' in line and b'"lat"' in line:
                            self.gpsd_fixes_s.append(time.time())
                finally:
                    writer.close()
            await asyncio.sleep(0.2)


async def kill(process):
    with suppress(ProcessLookupError):
        process.kill()
    await process.wait()
