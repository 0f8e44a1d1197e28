"""An rtl_tcp server for an emulated dongle, which runs in real time and queues as the real one."""

import asyncio
import logging
import socket
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress

from soop_beacon_emu.dongle import GAINS_TENTHS_DB, R820T, Dongle
from soop_beacon_emu.emission import Transmitter
from soop_beacon_emu.instants import WORLD_EPOCH_NS, host_clock
from soop_beacon_emu.scenario import Scenario
from soop_protocol import InputError
from soop_protocol.values.constants import NS_PER_S

log = logging.getLogger(__name__)

HEADER = struct.pack(">4sII", b"RTL0", R820T, len(GAINS_TENTHS_DB))
COMMAND = struct.Struct(">BI")
BLOCK_SAMPLES = 131_072
PIECE_SAMPLES = BLOCK_SAMPLES // 4
"""A block is rendered in pieces while it lasts, so that it leaves soon after its last sample."""
QUEUE_BLOCKS = 500
_MAX_PENDING_COMMANDS = 256
_BEHIND_S = 1.0

OnAir = Callable[[], Sequence[Transmitter]]


def always_on_air(scenario: Scenario) -> OnAir:
    """Return the scenario's beacons, with one epoch so that all servers hear the same signals."""
    air = [scenario.transmitter(beacon.id, WORLD_EPOCH_NS) for beacon in scenario.beacons]
    return lambda: air


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=1)
    except (OSError, TypeError, UnicodeError) as error:
        raise InputError(
            f"cannot listen on port {port} of {host!r} ({error}); give another --host or --port"
        ) from None
    listener.setblocking(False)
    return listener


class RtlTcpServer:
    """Serves one agent's samples."""

    def __init__(
        self, scenario: Scenario, agent_id: str, on_air: OnAir, queue_blocks: int = QUEUE_BLOCKS
    ) -> None:
        self._true_ns = host_clock()
        self._dongle = Dongle(scenario, agent_id, self._true_ns())
        self._on_air = on_air
        self._queue_blocks = queue_blocks
        self._warned: set[str] = set()

    async def serve(self, listener: socket.socket) -> None:
        """Serve one client at a time, for ever. The next is connected, but gets no data yet."""
        while True:
            client, address = await asyncio.get_running_loop().sock_accept(listener)
            log.info("serving %s", address[0])
            with client, suppress(OSError):
                await self._serve(client)
            log.info("the client has gone")

    async def _serve(self, client: socket.socket) -> None:
        self._warned.clear()
        self._dongle.start(self._true_ns())
        await asyncio.get_running_loop().sock_sendall(client, HEADER)
        blocks: asyncio.Queue[bytes] = asyncio.Queue(self._queue_blocks)
        tasks = [
            asyncio.create_task(self._read_commands(client)),
            asyncio.create_task(_send(client, blocks)),
        ]
        try:
            await self._sample(blocks, until=lambda: any(task.done() for task in tasks))
        finally:
            for task in tasks:
                task.cancel()
            ends = await asyncio.gather(*tasks, return_exceptions=True)
        for end in ends:
            if isinstance(end, Exception):
                raise end

    async def _read_commands(self, client: socket.socket) -> None:
        held = b""
        while data := await asyncio.get_running_loop().sock_recv(client, 64 * COMMAND.size):
            held += data
            whole = len(held) - len(held) % COMMAND.size
            for command, value in COMMAND.iter_unpack(held[:whole]):
                self._dongle.command(command, value, self._true_ns())
            held = held[whole:]
            await asyncio.sleep(0)
            while self._dongle.pending_commands > _MAX_PENDING_COMMANDS:  # noqa: ASYNC110
                await asyncio.sleep(0.01)

    async def _sample(self, blocks: asyncio.Queue[bytes], until: Callable[[], bool]) -> None:
        """Render blocks in real time, never early, so that every command before them applies."""
        block = bytearray()
        while not until():
            count = await self._wait_for_samples(BLOCK_SAMPLES - len(block) // 2)
            block += await asyncio.to_thread(self._dongle.read, self._on_air(), count)
            if len(block) >= 2 * BLOCK_SAMPLES:  # by one byte, after an odd loss
                if blocks.full():
                    blocks.get_nowait()
                    self._warn_once("the client reads too slowly; dropping the oldest blocks")
                blocks.put_nowait(bytes(block[: 2 * BLOCK_SAMPLES]))
                del block[: 2 * BLOCK_SAMPLES]

    async def _wait_for_samples(self, wanted: int) -> int:
        """Wait, and return how many samples to render: a piece, or all that are wanted if late."""
        count = min(PIECE_SAMPLES, wanted)
        late_s = (self._true_ns() - self._dongle.due_ns(count)) / NS_PER_S
        if late_s > _BEHIND_S:
            self._warn_once("this machine has fallen behind; samples come late, not lost")
        await asyncio.sleep(-late_s)
        return wanted if late_s > 0 and self._dongle.due_ns(wanted) <= self._true_ns() else count

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            log.warning("%s", text)


async def _send(client: socket.socket, blocks: asyncio.Queue[bytes]) -> None:
    while True:
        await asyncio.get_running_loop().sock_sendall(client, await blocks.get())
