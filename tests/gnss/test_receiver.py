"""Reading a receiver: its sentences, their timing, and a real gpsd on both sides of an agent."""

import asyncio
import itertools
import json
import time
from contextlib import AsyncExitStack, suppress
from datetime import UTC, datetime

import pytest

from soop_agent.gnss import GnssReceiver, GnssUrl
from soop_agent.outputs.broadcast import Broadcast, ListenAddress
from soop_beacon_emu.scenario import load_scenario, scenario_as_toml
from soop_console.doctor import gnss as doctor
from soop_console.estimate_error import EstimateError
from soop_formats.gnss_reports import GpsdReader, NmeaReader, Report
from soop_formats.nmea import sentences
from soop_formats.timestamps import parse_time_ns
from soop_protocol import Fix, InputError, Place
from soop_protocol.values.ellipse import ellipse_95
from support.brokers import free_port
from support.processes import SOOPNAV, need
from support.unattended.station import gpsd_program, kill
from tests.dashboard.samples import agent

MOMENT = datetime(2026, 3, 1, 12, 0, 3, 250_000, UTC)
TPV = {"class": "TPV", "mode": 3, "time": "2026-03-01T12:00:03.250Z", "lat": 52.5, "lon": 13.4}


def read_nmea(data):
    reader = NmeaReader()
    return [report for line in data.splitlines(keepends=True) if (report := reader.read(line))]


def test_nmea_gives_the_position_and_then_gsts_sigma():
    *_, second = read_nmea(sentences(agent("a"), MOMENT) * 2)
    assert second == (43_203.25, Place(lat=52.5, lon=13.4, alt=80), 2)


@pytest.mark.parametrize(
    "data",
    [
        sentences(None, MOMENT),
        sentences(agent("a"), MOMENT, source="beacons"),
        sentences(agent("a"), MOMENT).replace(b"5230", b"5231"),
        b"$GPGGA,\xff\n$GPGGA*56\n$GPGST\n",
    ],
    ids=["no fix", "estimated", "checksum", "junk"],
)
def test_nmea_that_is_no_satellite_fix_is_ignored(data):
    assert read_nmea(data) == []


def rmc_alone(*arguments, **source):
    return next(x for x in sentences(*arguments, **source).splitlines(True) if b"RMC" in x)


def test_rmc_serves_a_receiver_that_sends_no_gga():
    assert read_nmea(rmc_alone(agent("a"), MOMENT)) == [
        (43_203.25, Place(lat=52.5, lon=13.4, alt=0), 5)
    ]
    assert read_nmea(rmc_alone(None, MOMENT)) == []
    assert read_nmea(rmc_alone(agent("a"), MOMENT, source="beacons")) == []


def test_a_sentence_may_follow_a_binary_message():
    data = sentences(agent("a"), MOMENT)
    assert read_nmea(data.replace(b"$", b"\xb5b\x01$\x07$")) == read_nmea(data) != []


@pytest.mark.parametrize(
    ("state", "status", "words"),
    [(agent("a"), "ok", "gives 52.500000, 13.400000"), (None, "warn", "gives no position")],
    ids=["a fix", "none"],
)
async def test_the_doctor_asks_the_receiver(state, status, words, monkeypatch):
    monkeypatch.setattr(doctor, "_POLLS", 300 if state else 10)
    async with Broadcast(ListenAddress("127.0.0.1", 0), "NMEA") as receiver:
        checking = asyncio.create_task(
            doctor.check_gnss(GnssUrl.parse(f"nmea://{receiver.address}"))
        )
        while not checking.done():
            receiver.send(sentences(state, MOMENT))
            await asyncio.sleep(0.05)
    assert (checking.result().status, words in checking.result().detail) == (status, True)


def test_gpsds_errors_are_95_percent_bounds():
    line = json.dumps(TPV | {"epx": 3.92, "epy": 5.88, "altHAE": 80}).encode()
    assert GpsdReader().read(line) == (43_203.25, Place(lat=52.5, lon=13.4, alt=80), 3)


@pytest.mark.parametrize(
    "change", [{"mode": 1}, {"status": 5}, {"lat": 91}, {"time": 7}, {"epx": "x"}], ids=str
)
def test_a_gpsd_report_that_is_no_satellite_fix_is_ignored(change):
    assert GpsdReader().read(json.dumps(TPV | change).encode()) is None


@pytest.mark.parametrize(
    "text", ["gpsd", "tcp://h:1", "nmea://h:99999", "gpsd://h?latency=9", "gpsd://h?x=1"]
)
def test_a_bad_url_is_refused(text):
    with pytest.raises(InputError, match="write gpsd://HOST:PORT"):
        GnssUrl.parse(text)


def test_a_position_is_timed_by_the_promptest_arrival_less_the_latency_across_midnight():
    receiver, place = (
        GnssReceiver(GnssUrl.parse("nmea://h?latency=200ms")),
        Place(lat=1, lon=2, alt=3),
    )
    for second, late_s in enumerate((0, 0.4, 0.1, 0, 0.3)):
        receiver.take(Report((86_397 + second) % 86_400, place, 2), 500.2 + second + late_s)
    assert [each.monotonic_s for each in receiver.positions] == pytest.approx(range(500, 505))


def test_our_own_output_is_never_read_back(caplog):
    receiver = GnssReceiver(GnssUrl.parse("gpsd://h"))
    receiver.note_own(43_203.254, agent("a", lat=52.500_000_01))
    for report in read_nmea(
        sentences(agent("a"), MOMENT) + sentences(agent("a", lat=52.6), MOMENT)
    ):
        receiver.take(report, 0)
    assert [each.report.place.lat_deg for each in receiver.positions] == [52.6]
    assert "own output" in caplog.text


class Pair:
    """Two agents with misplaced towers. `a` reads a real gpsd, which its own output feeds too."""

    def __init__(self, folder, broker_url):
        jamming = load_scenario("jamming")
        agents = tuple(each.model_copy(update={"gnss": None}) for each in jamming.agents)
        self.scenario = jamming.model_copy(update={"agents": agents, "dwell_s": 0.032})
        self.is_jammed, self.stack, self._folder = False, AsyncExitStack(), folder
        self._broker = f"--broker={broker_url}"

    async def start(self):
        (world := self._folder / "world.toml").write_text(scenario_as_toml(self.scenario))
        gpsd_port, own_port, out_port = free_port(), free_port(), free_port()
        receivers = [Broadcast(ListenAddress("127.0.0.1", 0), "GNSS") for _ in "ab"]
        for name, receiver in zip("ab", receivers, strict=True):
            await self.stack.enter_async_context(receiver)
            self.stack.callback(asyncio.create_task(self._send(name, receiver)).cancel)
        sources = f"tcp://{receivers[0].address}", f"udp://127.0.0.1:{own_port}"
        await self._run(gpsd_program(), "-N", "-n", "-b", "-S", gpsd_port, *sources)
        await self._run(SOOPNAV, "beacon", self._broker, f"--scenario={world}")
        usual = SOOPNAV, "agent", self._broker, f"--radio=emulator:{world}", "--json"
        await self._run(
            *(*usual, "--id=b", f"--gnss=nmea://{receivers[1].address}?latency=0"),
            f"--learnt={self._folder / 'b.json'}",
        )
        self.a = await self._run(
            *(*usual, "--id=a", f"--gnss=gpsd://127.0.0.1:{gpsd_port}?latency=0"),
            *(
                f"--nmea={out_port}",
                f"--nmea-udp={own_port}",
                f"--learnt={self._folder / 'a.json'}",
            ),
            stdout=asyncio.subprocess.PIPE,
        )
        await self.next_fix()
        self.output, writer = await asyncio.open_connection("127.0.0.1", out_port)
        self.stack.callback(writer.close)

    async def next_fix(self):
        return Fix.model_validate_json(await self.a.stdout.readline())

    async def fixes_with(self, status, count):
        """That many fixes in a row that have a track, and this status for both agents."""
        fixes = []
        while len(fixes) < count:
            fix = await self.next_fix()
            fits = fix.track and [each.status for each in fix.gnss] == [status] * 2
            fixes = [*fixes, fix] if fits else []
        return fixes

    def error_m(self, fix):
        truth = self.scenario.agent("a").state("a", parse_time_ns(fix.time))
        return EstimateError.of(fix.track.agents[0], truth).position_m

    async def _run(self, *command, stdout=asyncio.subprocess.DEVNULL):
        process = await asyncio.create_subprocess_exec(
            *map(str, command), stdout=stdout, limit=1 << 20
        )
        self.stack.push_async_callback(kill, process)
        return process

    async def _send(self, name, receiver):
        while True:
            now_ns = time.time_ns() // 10**7 * 10**7
            true = self.scenario.agent(name).state(name, now_ns)
            state = None if self.is_jammed else agent(name, true.lat_deg, true.lon_deg)
            receiver.send(sentences(state, datetime.fromtimestamp(now_ns / 1e9 + 1e-6, UTC), 8))
            await asyncio.sleep(0.5)


@pytest.mark.slow
async def test_nmea_goes_through_gpsd_into_an_agent_and_out_again_across_an_outage(
    mosquitto_url, tmp_path
):
    need(gpsd_program(), "gpsd")
    pair = Pair(tmp_path, mosquitto_url)
    async with asyncio.timeout(240), pair.stack:
        await pair.start()
        aided = await pair.fixes_with("used", 6)
        pair.is_jammed = True
        jammed = await pair.fixes_with("absent", 4)  # so its own output was not taken for GNSS
        pair.is_jammed = False
        again = await pair.fixes_with("used", 2)
        pair.a.terminate()
        with suppress(ConnectionError):
            lines = []
            async for line in pair.output:
                lines.append(line.decode())
        await pair.a.wait()

    last = jammed[-1]
    assert max(map(pair.error_m, (aided[-1], *jammed, *again))) < 20
    own, tracked = (ellipse_95(x.agents[0].position_cov_enu_m2) for x in (last, last.track))
    assert own.semi_major > 3 * tracked.semi_major
    sources = [each.split("=")[1].split("*")[0] for each in lines if "TXT" in each]
    runs = [source for source, _ in itertools.groupby(s for s in sources if s != "gnss")]
    assert runs[-3:] == ["gnss+beacons", "beacons", "gnss+beacons"]
    qualities = "".join(each.split(",")[6] for each in lines if "GGA" in each)
    assert set(qualities.strip("0")) == {"1", "6"}
    assert len(json.loads((tmp_path / "a.json").read_text())["towers"]) == 8
