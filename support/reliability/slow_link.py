"""Real agents, each behind a slow link to a real broker."""

import asyncio
import re
import statistics
from contextlib import suppress
from datetime import datetime
from itertools import pairwise

from soop_beacon_emu.scenario import DEFAULT_SCENARIO
from support.reliability.nodes import Bench, wait_for

_PACKET_BYTES = 8192
_PACKETS_IN_FLIGHT = 32


class Throttle:
    """A TCP proxy on loopback. Each direction has this rate, which its connections share."""

    def __init__(self, port, bytes_per_s, delay_s, packets_in_flight=_PACKETS_IN_FLIGHT):
        self._port, self.bytes_per_s, self._delay_s = port, bytes_per_s, delay_s
        self._packets_in_flight = packets_in_flight
        """Those in flight keep their pace when `bytes_per_s` is changed."""
        self._free_s = {"up": 0.0, "down": 0.0}

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()

    async def _serve(self, reader, writer):
        try:
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._port)
        except ConnectionError:
            writer.close()
            return
        with suppress(asyncio.CancelledError):  # Python 3.11 would log it
            await asyncio.gather(
                self._forward("up", reader, far_writer), self._forward("down", far_reader, writer)
            )

    async def _forward(self, direction, reader, writer):
        clock, flying = asyncio.get_running_loop().time, asyncio.Queue(self._packets_in_flight)

        async def take():
            with suppress(ConnectionError):
                while packet := await reader.read(_PACKET_BYTES):
                    sending_s = len(packet) / self.bytes_per_s
                    self._free_s[direction] = max(self._free_s[direction], clock()) + sending_s
                    await flying.put((self._free_s[direction] + self._delay_s, packet))
            await flying.put(None)

        async def deliver():
            while arrival := await flying.get():
                await asyncio.sleep(arrival[0] - clock())
                if not writer.is_closing():
                    writer.write(arrival[1])

        try:
            await asyncio.gather(take(), deliver())
        finally:
            writer.close()


async def slow_link(folder, rounds, scenario=DEFAULT_SCENARIO, bytes_per_s=1e6, delay_s=0.1):
    """Measure the time between rounds when only the link's speed limits it."""
    with Bench(folder, scenario) as bench:
        links = [Throttle(bench.broker.port, bytes_per_s, delay_s) for _ in "ab"]
        async with links[0], links[1]:
            agents = [
                bench.agent(name, f"--rounds={rounds}", url=f"mqtt://127.0.0.1:{link.port}")
                for name, link in zip("ab", links, strict=True)
            ]
            await asyncio.to_thread(
                wait_for,
                lambda: all(agent.process.poll() is not None for agent in agents),
                "the last round",
                120 + 30 * rounds,
            )
    fixes = agents[0].fixes
    times = [datetime.fromisoformat(fix["time"]) for fix in fixes if fix["time"]]
    gaps_s = [(later - earlier).total_seconds() for earlier, later in pairwise(times)]
    return {
        "rounds": len(fixes),
        "ok": [len(agent.ok_fixes) for agent in agents],
        "sent_mb_per_round": round(statistics.median(fix["sent_bytes"] for fix in fixes) / 1e6, 2),
        "median_s_per_round": round(statistics.median(gaps_s), 2),
        "longest_s_per_round": round(max(gaps_s), 2),
        "said_slow": ["is slow" in agent.messages for agent in agents],
        "breaks": sum(len(re.findall("lost the|silent", agent.messages)) for agent in agents),
    }
