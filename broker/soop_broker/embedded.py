"""A broker inside this process, so that a demo needs nothing installed."""

import asyncio
import ipaddress
import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker

from soop_broker.address import BrokerAddress
from soop_protocol.errors import InputError

_CONFIG = {
    # The socket is ours, since amqtt does not tell which free port it was given.
    "listeners": {"default": {"type": "external"}},
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}
_SHUTDOWN_S = 2.0


@asynccontextmanager
async def embedded_broker(host: str = "127.0.0.1", port: int = 0) -> AsyncIterator[BrokerAddress]:
    """Serve MQTT 3.1.1 on loopback while the context lasts. Port 0 takes a free one."""
    host = _loopback(host)
    for name in ("amqtt", "transitions"):  # They log every client that comes or goes.
        logging.getLogger(name).setLevel(logging.CRITICAL)
    broker = Broker(_CONFIG)
    clients: set[asyncio.StreamWriter] = set()

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        clients.add(writer)
        try:
            with suppress(ConnectionError, asyncio.CancelledError):
                streams = StreamReaderAdapter(reader), StreamWriterAdapter(writer)
                await broker.external_connected(*streams, "default")
        finally:
            clients.discard(writer)
            writer.close()

    try:
        server = await asyncio.start_server(serve, host, port, limit=2**20, start_serving=False)
    except OSError as error:
        raise InputError(
            f"cannot listen on {BrokerAddress(host, port)} "
            f"({os.strerror(error.errno or 0).lower()}); choose another port, or 0 for a free one"
        ) from None
    await broker.start()
    try:
        await server.start_serving()
        yield BrokerAddress(host, server.sockets[0].getsockname()[1])
    finally:
        server.close()
        for writer in clients:
            writer.transport.abort()
        with suppress(TimeoutError):
            await asyncio.wait_for(broker.shutdown(), _SHUTDOWN_S)


def _loopback(host: str) -> str:
    if host == "localhost":
        return "127.0.0.1"
    with suppress(ValueError):
        if ipaddress.ip_address(host).is_loopback:
            return host
    raise InputError(
        f"host: the embedded broker has no authentication, so it serves loopback only, "
        f"not {host!r}; use Mosquitto to reach other machines"
    )
