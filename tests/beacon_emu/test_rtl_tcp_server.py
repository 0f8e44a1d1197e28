import asyncio
import os
import shutil
import signal
import socket
import subprocess
from contextlib import asynccontextmanager, contextmanager

import numpy as np
import pytest

from soop_beacon_emu.beacon_node import run_beacons
from soop_beacon_emu.dongle import Command, Dongle, true_rate_hz
from soop_beacon_emu.instants import WORLD_EPOCH_NS
from soop_beacon_emu.rtl_tcp_server import (
    BLOCK_SAMPLES,
    COMMAND,
    RtlTcpServer,
    always_on_air,
    listen,
)
from soop_beacon_emu.scenario import Scenario, load_scenario
from soop_broker.address import BrokerAddress
from soop_console.nodes import emulated_antenna
from soop_formats.sites import read_site
from soop_protocol.values.fix import AgentState
from soop_protocol.wire.sample_codec import decode_samples
from support.brokers import free_port
from support.processes import TIMEOUT_S, run, running

CARRIER_HZ = 433_920_000
RATE_HZ = 2_048_000
BLOCK_BYTES = 2 * BLOCK_SAMPLES
PLACE = {"lat": 52.5, "lon": 13.4, "alt": 50}


def world(**radio):
    """A narrow beacon, and a clock that keeps true time."""
    clock = {"skew_ppm": radio.pop("skew_ppm", 0), "offset_s": 0}
    agents = [PLACE | {"id": name, "clock": clock, "radio": radio} for name in "ab"]
    signal = {"frequency": CARRIER_HZ, "waveform": "noise", "bandwidth": 1e3, "snr_db": 50}
    beacon = PLACE | signal | {"id": "x", "lat": 52.6, "clock": {"skew_ppm": 0}}
    return Scenario.model_validate({"agent": agents, "beacon": [beacon]})


def stream(scenario, commands, count):
    """The first bytes, given each command as (seconds, command, value)."""
    dongle, air, data = Dongle(scenario, "a", WORLD_EPOCH_NS), always_on_air(scenario)(), b""
    for at_s, command, value in commands:
        dongle.command(command, value, WORLD_EPOCH_NS + round(at_s * 1e9))
    while len(data) < 2 * count:
        data += dongle.read(air, count - len(data) // 2)
    return data


def power(data):
    return np.abs(decode_samples(data, "cu8")) ** 2


def peak_hz(data, rate_hz=RATE_HZ):
    spectrum = np.abs(np.fft.fft(decode_samples(data, "cu8")))
    return np.fft.fftfreq(len(spectrum), 1 / rate_hz)[spectrum.argmax()]


def jumps(data):
    return np.flatnonzero(np.diff(np.frombuffer(data, np.uint8)) != 1) + 1


def test_a_retune_takes_its_delay_and_leaves_no_marker():
    commands = [(0, Command.FREQUENCY, CARRIER_HZ - 200_000), (0.02, 1, CARRIER_HZ + 300_000)]
    data, change = stream(world(retune_delay_s=0.01), commands, 70_000), 2 * 61_440

    assert peak_hz(data[change - 512 : change]) == pytest.approx(200e3, abs=8e3)
    assert peak_hz(data[change : change + 512]) == pytest.approx(-300e3, abs=8e3)


@pytest.mark.parametrize("ignored_hz", [5_000_000, 600_250_000])
def test_a_retune_out_of_range_or_beside_a_failing_carrier_does_nothing(ignored_hz):
    commands = [(0, Command.FREQUENCY, CARRIER_HZ - 200_000), (0, Command.FREQUENCY, ignored_hz)]
    data = stream(world(failed_retunes=[600e6]), commands, 4096)
    assert peak_hz(data) == pytest.approx(200e3, abs=1e3)


def test_rates_are_those_of_the_real_resampler():
    assert [true_rate_hz(each) for each in (2_400_000, 500_000, 0)] == [2.4e6, None, None]
    assert true_rate_hz(2_000_000) / 2e6 - 1 == pytest.approx(26.5e-9, abs=0.1e-9)
    commands = [(0, 1, CARRIER_HZ - 200_000), (0, Command.RATE, 1_024_000), (0, Command.RATE, 7)]
    assert peak_hz(stream(world(), commands, 4096), 1.024e6) == pytest.approx(200e3, abs=1e3)


def test_the_ppm_correction_undoes_the_crystal():
    tune, fast = (0, Command.FREQUENCY, CARRIER_HZ), world(skew_ppm=-50)
    assert peak_hz(stream(fast, [tune], 8192)) == pytest.approx(50e-6 * CARRIER_HZ, abs=1e3)
    assert abs(peak_hz(stream(fast, [tune, (0, Command.PPM, 2**32 - 50)], 8192))) < 1e3


def test_a_fixed_gain_sets_the_level_of_the_noise():
    high, low = (power(stream(world(), [(0, Command.GAIN, g)], 20_000)).mean() for g in (297, 197))
    assert 10 * np.log10(high) == pytest.approx(-9 - 10.4, abs=0.2)
    assert 10 * np.log10(high / low) == pytest.approx(10, abs=0.2)


def test_the_counter_shows_lost_samples():
    lossy = world(lost=[{"at_s": 1 / 512, "samples": 37}])
    data = stream(lossy, [(0, Command.TEST_COUNTER, 1)], 10_000)
    assert jumps(data).tolist() == [8000]
    assert (data[8000] - data[7999]) % 256 == 1 + 2 * 37


@pytest.mark.parametrize("lost", [1, 187, 30_001])
def test_an_odd_number_of_bytes_can_be_lost(lost):
    lossy = world(lost_bytes=[{"at_s": 1 / 512, "bytes": lost}])
    data = stream(lossy, [(0, Command.TEST_COUNTER, 1)], 10_000)
    assert jumps(data).tolist() == [8000]
    assert (data[8000] - data[7999]) % 256 == (1 + lost) % 256


def test_samples_are_due_by_the_agents_own_clock():
    dongle = Dongle(world(skew_ppm=100), "a", WORLD_EPOCH_NS)
    assert dongle.due_ns(RATE_HZ) - WORLD_EPOCH_NS == pytest.approx(1e9 / 1.0001, abs=2)


@asynccontextmanager
async def serving(**options):
    with listen("127.0.0.1", 0) as listener:
        server = RtlTcpServer(world(), "a", list, **options)
        task = asyncio.create_task(server.serve(listener))
        async with asyncio.timeout(TIMEOUT_S):
            yield listener.getsockname()
        task.cancel()
        await asyncio.wait([task])


async def test_a_second_client_waits_and_inherits_the_settings():
    async with serving() as address:
        first, commands = await asyncio.open_connection(*address)
        assert await first.readexactly(12) == b"RTL0\0\0\0\5\0\0\0\x1d"
        second, closing = await asyncio.open_connection(*address)
        header = asyncio.create_task(second.readexactly(12))
        for byte in COMMAND.pack(99, 1) + COMMAND.pack(Command.TEST_COUNTER, 1):
            commands.write(bytes([byte]))
        while len(jumps(await first.readexactly(BLOCK_BYTES))):
            pass
        assert not header.done()

        commands.close()
        assert (await header).startswith(b"RTL0")
        assert not len(jumps(await second.readexactly(2 * BLOCK_BYTES)))
        closing.close()


async def test_a_slow_client_loses_whole_blocks_in_silence(caplog, monkeypatch):
    read, count = Dongle.read, 0

    def numbered(dongle, air, most):
        """Each byte is the number of its block."""
        nonlocal count
        first, count = count, count + len(read(dongle, air, most))
        return bytes([first // BLOCK_BYTES % 256]) * (count - first)

    monkeypatch.setattr(Dongle, "read", numbered)
    async with serving(queue_blocks=2) as address:
        reader, writer = await asyncio.open_connection(*address)
        writer.write(COMMAND.pack(Command.TEST_COUNTER, 1))
        while "dropping" not in caplog.text:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        await reader.readexactly(12)
        last = -1
        while (block := await reader.readexactly(BLOCK_BYTES))[0] == last + 1:
            last += 1
        assert len(set(block)) == 1
        assert last > 0
        writer.close()


@pytest.mark.slow
async def test_with_a_broker_a_beacon_is_heard_only_while_its_node_runs(mosquitto_url):
    async def until(heard):
        while (power(await reader.readexactly(BLOCK_BYTES)).mean() > 0.03) != heard:
            pass

    address = ("127.0.0.1", free_port())
    async with asyncio.timeout(TIMEOUT_S), asyncio.TaskGroup() as tasks:
        serve = emulated_antenna.serve(world(), "a", address, mosquitto_url, "air", False)
        server = tasks.create_task(serve)
        await asyncio.sleep(0)  # it listens before it first waits
        reader, writer = await asyncio.open_connection(*address)
        writer.write(COMMAND.pack(Command.FREQUENCY, CARRIER_HZ) + COMMAND.pack(Command.GAIN, 297))
        await reader.readexactly(12)
        await until(heard=False)
        node = run_beacons(world(), None, BrokerAddress.parse(mosquitto_url), "air")
        beacon = tasks.create_task(node)
        await until(heard=True)
        beacon.cancel()
        await until(heard=False)
        server.cancel()
        writer.close()


@contextmanager
def emulated_radio(*flags):
    with running("emulate-radio", "--agent=a", "--port=0", *flags) as server:
        yield server, int(server.stdout.readline().rpartition(":")[2])


@pytest.mark.slow
def test_a_server_that_fell_behind_catches_up_without_losing_a_sample():
    with (
        emulated_radio() as (server, port),
        socket.create_connection(("127.0.0.1", port), TIMEOUT_S) as client,
        client.makefile("rb") as reader,
    ):
        client.sendall(COMMAND.pack(Command.TEST_COUNTER, 1))
        reader.read(12)
        while len(jumps(reader.read(BLOCK_BYTES))):
            pass
        server.send_signal(signal.SIGSTOP)
        with pytest.raises(subprocess.TimeoutExpired):
            server.wait(1.5)
        server.send_signal(signal.SIGCONT)

        assert not len(jumps(reader.read(40 * BLOCK_BYTES)))
        server.terminate()
        assert "fallen behind" in server.stderr.read()
        assert server.wait(TIMEOUT_S) == 0


@pytest.mark.slow
def test_rtl_433_reads_the_beacon_that_it_tunes_to(tmp_path):
    if not shutil.which("rtl_433"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("rtl_433 is not installed")
    with emulated_radio() as (_, port):
        flags = f"-c /dev/null -d rtl_tcp:127.0.0.1:{port} -f 98450000 -s 1024000 -n 1048576"
        command = ["rtl_433", *flags.split(), "-R", "0", "-w", "heard.cu8"]
        subprocess.run(command, cwd=tmp_path, check=True, timeout=TIMEOUT_S, capture_output=True)

    data = (tmp_path / "heard.cu8").read_bytes()
    assert len(data) == 2 * 1_048_576
    spectrum = np.abs(np.fft.fft(decode_samples(data[-BLOCK_BYTES:], "cu8"))) ** 2
    in_band = np.abs(np.fft.fftfreq(BLOCK_SAMPLES, 1 / 1.024e6) - 250e3) < 100e3
    snr = spectrum[in_band].mean() / spectrum[~in_band].mean() - 1
    assert 10 * np.log10(snr) == pytest.approx(10, abs=0.5)


@pytest.mark.slow
def test_the_command_gives_the_site_and_the_truth_and_overwrites_nothing(tmp_path):
    site, other = tmp_path / "site.toml", tmp_path / "mine.toml"
    other.write_text("precious")
    told = run("emulate-radio", "--agent=b", "--write-site", site, "--truth-at=2026-03-01T12:00Z")
    refused = run("emulate-radio", "--agent=b", "--write-site", other)

    scenario = load_scenario(None)
    assert read_site(site).beacons == scenario.site().beacons
    truth = scenario.agent("b").state("b", WORLD_EPOCH_NS)
    assert AgentState.model_validate_json(told.stdout) == truth
    assert (refused.returncode, other.read_text()) == (2, "precious")
