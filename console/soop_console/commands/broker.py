"""`soopnav broker`."""

from typing import Annotated

from soop_console import options
from soop_console.node_options import flag


def broker(
    host: Annotated[str, flag("ADDRESS", "A loopback address (default 127.0.0.1).")] = "127.0.0.1",
    port: Annotated[int, flag("N", "0 takes a free one (default 1883).", min=0, max=65535)] = 1883,
    json: options.Json = False,
) -> None:
    """Serve MQTT to the nodes on this machine."""
    import asyncio
    from json import dumps

    from soop_broker.embedded import embedded_broker
    from soop_console.lifetime import emit, run_until_stopped

    async def serve() -> None:
        async with embedded_broker(host, port) as address:
            emit(dumps({"url": str(address)}) if json else f"listening on {address}")
            await asyncio.Event().wait()

    run_until_stopped(serve())
