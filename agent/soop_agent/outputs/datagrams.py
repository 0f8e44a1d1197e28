"""Sends data as UDP datagrams, which need no connection and so outlive a restart of either end."""

import asyncio
import logging
import socket
from contextlib import suppress
from typing import Self

from soop_agent.outputs.broadcast import ListenAddress
from soop_protocol import InputError

log = logging.getLogger(__name__)


class Datagrams:
    """Sends each line as a datagram to the address where a program listens."""

    def __init__(self, address: ListenAddress, what: str) -> None:
        self.address, self._what = address, what

    async def __aenter__(self) -> Self:
        refusal = f"cannot send {self._what} to {self.address}"
        if not self.address.port:
            raise InputError(f"{refusal}: name the port on which the program listens")
        try:
            lookup = asyncio.get_running_loop().getaddrinfo(*self.address, type=socket.SOCK_DGRAM)
            family, kind, _, _, target = (await lookup)[0]
        except (OSError, UnicodeError) as error:
            raise InputError(f"{refusal}: no such host") from error
        # Unconnected, since a connected socket loses a datagram to each earlier refusal.
        self._socket, self._target = socket.socket(family, kind), target
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        self._socket.setblocking(False)
        log.info("sending %s to udp://%s", self._what, self.address)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._socket.close()

    def send(self, data: bytes) -> None:
        with suppress(OSError):  # the network is down, and the next report will be fresher
            for line in data.splitlines(keepends=True):
                self._socket.sendto(line, self._target)
