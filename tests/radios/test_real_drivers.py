"""Debian's own rtl_tcp and SoapySDR module, unmodified, over a mock of libusb."""

import asyncio
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from soop_agent.radios.device import RadioError
from soop_console.nodes.radio_url import parse_radio_url
from soop_console.nodes.radios import open_radio
from support.brokers import free_port
from support.processes import need
from tests.radios.dongle import exercise, until

pytestmark = pytest.mark.slow
HERE = Path(__file__).parent
HOLD = """
from soop_agent.radios.rtl_sdr import RtlSdr
dongle = RtlSdr("0", 2.048e6)
dongle.open()
print(flush=True)
while True:
    dongle.read()
"""


@pytest.fixture(scope="module")
def mocked(tmp_path_factory):
    """An environment in which libusb has one dongle."""
    need(shutil.which("gcc"), "gcc")
    need(Path("/usr/include/libusb-1.0").exists(), "libusb-1.0-0-dev")
    library = tmp_path_factory.mktemp("usb") / "mock_libusb.so"
    build = ["gcc", "-O2", "-shared", "-fPIC", "-o", library, HERE / "mock_libusb.c"]
    subprocess.run(build, check=True)
    return os.environ | {"LD_PRELOAD": str(library), "PYTHONPATH": str(HERE.parents[1])}


async def exercise_once_listening(url, folder):
    async with asyncio.timeout(90):
        while True:
            try:
                return await exercise(url, folder, unplug=False)
            except RadioError as error:
                if "cannot reach" not in str(error):
                    raise
                await asyncio.sleep(0.05)


def test_rtl_tcp_hops_counts_exactly_and_notices_a_lost_block(mocked, tmp_path):
    need(shutil.which("rtl_tcp"), "rtl-sdr")
    port = free_port()
    command = ["rtl_tcp", "-a", "127.0.0.1", "-p", str(port)]
    with subprocess.Popen(command, env=mocked, cwd=tmp_path) as server:
        try:
            asyncio.run(exercise_once_listening(f"rtl_tcp://127.0.0.1:{port}?gain=25", tmp_path))
        finally:
            server.kill()


@pytest.fixture
def dongle(mocked, tmp_path, monkeypatch):
    """The folder that steers the dongle of any rtl_tcp that this process starts."""
    need(shutil.which("rtl_tcp"), "rtl-sdr")
    monkeypatch.setenv("LD_PRELOAD", mocked["LD_PRELOAD"])
    monkeypatch.chdir(tmp_path)
    return tmp_path


async def identity_of(url):
    async with open_radio(parse_radio_url(url)) as radio:
        return radio.identity


def servers_in(folder):
    """The rtl_tcp processes that work in this folder."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (process / "cwd").readlink() == folder:
                found += [process] * ((process / "comm").read_text() == "rtl_tcp\n")
    return found


def test_a_dongle_that_is_plugged_in_again_comes_back_by_itself(dongle):
    asyncio.run(exercise("rtl_sdr:?gain=25", dongle, unplug=True))
    assert not servers_in(dongle)


def test_a_killed_agent_leaves_the_dongle_free(dongle):
    with subprocess.Popen([sys.executable, "-c", HOLD], stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        was_held = bool(servers_in(dongle))
        holder.kill()
    assert was_held
    asyncio.run(until(lambda: not servers_in(dongle)))


@pytest.mark.parametrize(
    ("url", "fault", "said"),
    [("rtl_sdr:", "unplugged", "none is plugged in"), ("rtl_sdr:1234", "none", "serial number")],
)
def test_a_missing_dongle_is_named(dongle, url, fault, said):
    (dongle / fault).touch()
    with pytest.raises(RadioError, match=said):
        asyncio.run(identity_of(url))


def test_a_blog_v4_is_used_only_if_the_driver_knows_it(dongle):
    (dongle / "blog_v4").touch()
    driver = next(Path("/usr/lib").glob("*/librtlsdr.so.*"))
    if b"Blog V4" in driver.read_bytes():
        assert "R828D" in asyncio.run(identity_of("rtl_sdr:"))
    else:
        with pytest.raises(RadioError, match="Blog V4 needs librtlsdr 2"):
            asyncio.run(identity_of("rtl_sdr:"))


def test_soapy_hops_counts_exactly_and_outlives_an_unplugging(mocked, tmp_path):
    need(list(Path("/usr/lib/python3/dist-packages").glob("SoapySDR.py")), "python3-soapysdr")
    modules = Path("/usr/lib").glob("*/SoapySDR/*/librtlsdrSupport.so")
    need(list(modules), "soapysdr-module-rtlsdr")
    command = [sys.executable, "-m", "tests.radios.dongle", "soapy:driver=rtlsdr,gain=25"]
    subprocess.run(command, env=mocked, cwd=tmp_path, check=True, timeout=120)
