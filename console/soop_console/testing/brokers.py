"""Real brokers on free loopback ports, each in a process of its own."""

import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import Self

KINDS = ("embedded", "mosquitto")
NO_MOSQUITTO = "mosquitto is not installed (on Debian: apt-get install mosquitto)"
_MOSQUITTO_CONFIG = "listener 1883 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
_START_S = 60.0
_SERVE_EMBEDDED = """
import asyncio, sys
from soop_broker.embedded import embedded_broker

async def serve():
    async with embedded_broker(port=int(sys.argv[1])):
        await asyncio.Event().wait()

asyncio.run(serve())
"""


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def mosquitto_program() -> str | None:
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    return shutil.which("mosquitto", path=path)


class BrokerProcess:
    """A broker that a test can kill, and start again on the same port.

    Mosquitto's `config` is written to the folder, with a free port for its `listener 1883`.
    """

    def __init__(self, kind: str, folder: Path, config: str = _MOSQUITTO_CONFIG) -> None:
        if kind not in KINDS:
            raise ValueError(f"{kind!r} is not a kind of broker; use {' or '.join(KINDS)}")
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        if kind == "embedded":
            self.command = [sys.executable, "-c", _SERVE_EMBEDDED, str(self.port)]
        elif program := mosquitto_program():
            path = folder / "mosquitto.conf"
            path.write_text(config.replace("listener 1883", f"listener {self.port}"))
            self.command = [program, "-c", str(path)]
        else:
            raise FileNotFoundError(NO_MOSQUITTO)

    def start(self) -> None:
        self.process = subprocess.Popen(self.command)
        deadline_s = time.monotonic() + _START_S
        while self.process.poll() is None and time.monotonic() < deadline_s:
            try:
                socket.create_connection(("127.0.0.1", self.port), timeout=1).close()
            except OSError:
                time.sleep(0.02)
            else:
                return
        self.kill()
        raise RuntimeError(f"the broker did not start: {self.command}")

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
