"""Real brokers on free loopback ports, each in a process of its own."""

import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

EXAMPLE_CONFIG = Path(__file__).resolve().parents[1] / "broker" / "mosquitto.conf"
KINDS = ["embedded", "mosquitto"]
SERVE_EMBEDDED = """
import asyncio, sys
from soop_broker.embedded import embedded_broker

async def serve():
    async with embedded_broker(port=int(sys.argv[1])):
        await asyncio.Event().wait()

asyncio.run(serve())
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def find_mosquitto():
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    program = shutil.which("mosquitto", path=path)
    if program is None:
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("mosquitto is not installed (on Debian: apt-get install mosquitto)")
    return program


class BrokerProcess:
    """A broker that a test can kill, and start again on the same port."""

    def __init__(self, kind, folder):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        if kind == "embedded":
            self.command = [sys.executable, "-c", SERVE_EMBEDDED, str(self.port)]
        else:
            config = folder / "mosquitto.conf"
            example = EXAMPLE_CONFIG.read_text()
            config.write_text(example.replace("listener 1883", f"listener {self.port}"))
            self.command = [find_mosquitto(), "-c", str(config)]

    def start(self):
        self.process = subprocess.Popen(self.command)
        deadline = time.monotonic() + 60
        while self.process.poll() is None and time.monotonic() < deadline:
            try:
                socket.create_connection(("127.0.0.1", self.port), timeout=1).close()
            except OSError:
                time.sleep(0.02)
            else:
                return
        self.kill()
        pytest.fail(f"the broker did not start: {self.command}")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


@pytest.fixture(params=KINDS)
def broker_process(request, tmp_path_factory):
    with BrokerProcess(request.param, tmp_path_factory.mktemp("broker")) as broker:
        yield broker


@pytest.fixture
def broker_url(broker_process):
    """A fresh broker of each kind in turn."""
    return broker_process.url


@pytest.fixture
def mosquitto_url(tmp_path_factory):
    with BrokerProcess("mosquitto", tmp_path_factory.mktemp("broker")) as broker:
        yield broker.url


@pytest.fixture
def unanswered_url():
    """A port that is held for the test, with nothing listening on it."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"mqtt://127.0.0.1:{held.getsockname()[1]}"
