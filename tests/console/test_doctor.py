import asyncio
import json
import re
import socket
import time
from contextlib import asynccontextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from soop_agent import host_clock
from soop_agent.options import AgentOptions
from soop_beacon_emu.dongle import Command, Dongle
from soop_beacon_emu.instants import WORLD_EPOCH_NS
from soop_beacon_emu.offline import emulate_round
from soop_beacon_emu.rtl_tcp_server import BLOCK_SAMPLES, HEADER, always_on_air
from soop_beacon_emu.scenario import Scenario, load_scenario
from soop_broker.address import BrokerAddress
from soop_broker.link import Link, Received
from soop_console.cli.commands.doctor import show
from soop_console.doctor import cpu, network, signals
from soop_console.doctor.finding import Finding, Workload
from soop_console.doctor.hardware import Survey, check_clock
from soop_console.doctor.runner import NodeChecks
from soop_console.nodes.radio_url import RtlTcpUrl
from soop_formats.sites import write_site
from soop_protocol.schedule.dwell_plan import plan_dwells
from soop_protocol.values.recording import Dwell, Recording, Snippet
from soop_protocol.wire.digest import beacons_digest, settings_digest
from soop_protocol.wire.framing import encode
from soop_protocol.wire.messages import Hello
from soop_protocol.wire.sample_codec import decode_samples
from soop_protocol.wire.topics import Topics
from support.brokers import EXAMPLE_CONFIG, BrokerProcess
from support.processes import json_lines, run, running

SITE = load_scenario(None).site()
TOPICS = Topics("clinic")
RATE_HZ = 2.048e6
LOAD = Workload([Dwell(frequency_hz=1e8, start_s=0, duration_s=0.5)], RATE_HZ, interval_s=1)


def one_beacon(**beacon):
    place = {"lat": 52.5, "lon": 13.4, "alt": 50}
    signal = {"id": "x", "lat": 52.6, "frequency": 500e6, "waveform": "noise", "bandwidth": 2e5}
    agents = [place | {"id": name, "radio": {"dc_db": 0}} for name in "ab"]
    return Scenario.model_validate({"agent": agents, "beacon": [place | signal | beacon]})


def look(scenario, frequency_hz, gain_db=29.7, rate_hz=RATE_HZ):
    dongle, air = Dongle(scenario, "a", WORLD_EPOCH_NS), always_on_air(scenario)()
    dongle.command(Command.RATE, round(rate_hz), WORLD_EPOCH_NS)
    dongle.command(Command.FREQUENCY, round(frequency_hz), WORLD_EPOCH_NS)
    dongle.command(Command.GAIN, round(10 * gain_db), WORLD_EPOCH_NS)
    while dongle.pending_commands:
        dongle.read(air, 1)
    return Snippet(decode_samples(dongle.read(air, 32_768), "cu8"), rate_hz, frequency_hz)


@pytest.mark.parametrize(("gain_db", "snr_db", "status"), [(49.6, 10, "fail"), (0, 0, "warn")])
def test_the_gain_that_is_advised_is_a_good_one(gain_db, snr_db, status):
    scenario = one_beacon(snr_db=snr_db)
    bad = signals.evaluate_clipping([(look(scenario, 500e6, gain_db), gain_db)])
    advised_db = int(re.search(r"gain=(\d+)", bad.remedy)[1])
    good = signals.evaluate_clipping([(look(scenario, 500e6, advised_db), advised_db)])
    assert (bad.status, good.status) == (status, "ok")


@pytest.mark.parametrize("rate_hz", [RATE_HZ, 240e3])
@pytest.mark.parametrize("silent", [False, True])
def test_a_beacon_is_detected_even_if_it_fills_the_band(silent, rate_hz):
    scenario = one_beacon(silent=silent, snr_db=3, bandwidth=3e5)
    (beacon,) = scenario.site().beacons
    snippet = look(scenario, signals.band_edges_hz(beacon)[0], rate_hz=rate_hz)
    rise_db = signals.rise_db(beacon, snippet)

    assert rise_db == pytest.approx(0 if silent else 10 * np.log10(3), abs=0.8)
    assert signals.evaluate_beacons({("x",): rise_db}).status == ("fail" if silent else "ok")


def test_a_missing_beacon_is_named_and_only_warned_of_while_six_remain():
    finding = signals.evaluate_beacons(dict.fromkeys(zip("abcdef"), 9.0) | {("gone",): 0.3})
    assert finding.status == "warn"
    assert finding.remedy.endswith("of gone")


async def test_a_shared_frequency_is_recorded_once_and_reported_as_one():
    scenario, tuned_hz = load_scenario("networks"), []
    site = scenario.site()
    on_air = scenario.model_copy(update={"beacons": scenario.beacons[:6], "environment": "ideal"})

    async def capture(agent, round_number, t0_ns, dwells):
        tuned_hz.append(dwells[0].frequency_hz)
        return emulate_round(on_air, dwells=dwells).recordings[0]

    radio = SimpleNamespace(sample_rate_hz=2.048e6, now_ns=lambda: 0, capture=capture)
    survey = Survey(radio, plan_dwells(site, 0.064, 0, 2.048e6), 0, None)
    _, found = [each async for each in survey.findings(site)]
    # Three for clipping, one edge of each DAB band, and both edges of the silent one.
    assert len(tuned_hz) == len(set(tuned_hz)) == 3 + 2 + 2
    assert found.status == "warn"
    assert found.detail.startswith("2 of 3 frequencies stand above the noise: north-dab + south-")
    assert found.remedy.endswith("of north-east-tv, south-tv, west-tv")


@pytest.mark.parametrize(("tuner", "is_named"), [("R828D", True), ("R820T", False)])
async def test_a_deaf_dongle_that_may_be_a_blog_v4_is_told_of_its_driver(tuner, is_named):
    async def capture(agent, round_number, t0_ns, dwells):
        hiss = np.random.default_rng(1).normal(0, 0.1, 65_536).view(complex)
        return Recording("a", (Snippet(hiss, 2.048e6, dwells[0].frequency_hz, 0),))

    radio = SimpleNamespace(
        identity=f"rtl_tcp {tuner}", sample_rate_hz=2.048e6, now_ns=lambda: 0, capture=capture
    )
    survey = Survey(radio, plan_dwells(SITE, 0.064, 0, 2.048e6), 0, None)
    _, found = [each async for each in survey.findings(SITE)]
    assert (found.status, "Blog V4" in found.remedy) == ("fail", is_named)


def hello(sender="b", **changes):
    fields = {
        "beacons_digest": beacons_digest(SITE),
        "settings_digest": settings_digest(SITE),
        "online": True,
        "radio": "dongle",
        "partners": {},
    }
    return encode(Hello(sender=sender, boot="0" * 8, serial=0, last_round=0, **fields | changes))


@pytest.mark.parametrize(
    ("payloads", "status", "words"),
    [
        ([hello(partners={"a": "1" * 8}), b"junk"], "ok", "same site"),
        ([hello("a")], "fail", "no other agent"),
        ([hello(), hello(online=False)], "fail", "no other agent"),
        ([hello(beacons_digest="f" * 16)], "fail", "other beacons"),
        ([hello(partners={"c": "1" * 8})], "fail", "paired with c"),
        ([hello(version=2)], "fail", "version 2"),
        ([hello(settings_digest="f" * 16)], "warn", "other settings"),
        ([hello(radio="other")], "warn", "'other'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_peer_is_checked_by_its_hello(payloads, status, words):
    neighbours = network.Neighbours()
    for payload in payloads:
        neighbours.add(payload)
    finding = network.evaluate_peer(neighbours, "a", SITE, "dongle")
    assert finding.status == status
    assert words in finding.detail


def test_the_link_and_the_cpu_are_set_against_a_round():
    assert [network.evaluate_link(each, LOAD).status for each in (2.1e6, 2e6)] == ["ok", "fail"]
    assert [cpu.evaluate_cpu(each, LOAD).status for each in (0.4, 0.9, 1.1)] == [
        "ok",
        "warn",
        "fail",
    ]
    assert "interval_s = 3" in cpu.evaluate_cpu(1.1, LOAD).remedy


def test_a_peers_strings_stay_text(capsys):
    show(Finding("peer", "warn", "\x1b[2J\n", "\x07"), as_json=False)
    assert capsys.readouterr().out.split() == ["warn", "peer", r"\x1b[2J\n", "to", "fix:", r"\x07"]


@pytest.fixture
def no_cpu_check(monkeypatch):
    monkeypatch.setattr(cpu, "solve_time_s", lambda load: 0.0)


async def examine(port, broker_url):
    options = AgentOptions(id="a", network=TOPICS.network, guard_s=0.2)
    url, broker = RtlTcpUrl("127.0.0.1", port), BrokerAddress.parse(broker_url)
    return {each.check: each async for each in NodeChecks(options, SITE, url, broker).findings()}


@asynccontextmanager
async def server(handle):
    async with await asyncio.start_server(handle, "127.0.0.1", 0) as serving:
        yield serving.sockets[0].getsockname()[1]


@pytest.mark.slow
@pytest.mark.parametrize(("share", "remedy"), [(0.5, "power supply"), (2, "16-bit samples")])
async def test_a_radio_at_another_rate_and_a_missing_broker_fail(
    share, remedy, unanswered_url, no_cpu_check
):
    async def send(_, writer):
        writer.write(HEADER)
        due_s = time.monotonic()
        while not writer.is_closing():
            writer.write(bytes(2 * BLOCK_SAMPLES))
            due_s += BLOCK_SAMPLES / RATE_HZ / share
            await asyncio.sleep(due_s - time.monotonic())

    async with server(send) as port:
        found = await examine(port, unanswered_url)
    assert remedy in found["rate"].remedy
    assert found["clock"].status != "skip"
    statuses = [found[check].status for check in ("broker", "radio", "rate", "beacons", "link")]
    assert statuses == ["fail", "ok", "fail", "skip", "skip"]


@pytest.mark.parametrize(("is_synchronised", "status"), [(True, "ok"), (False, "warn")])
def test_a_clock_that_is_not_synchronised_is_warned_of(is_synchronised, status, monkeypatch):
    monkeypatch.setattr(host_clock, "is_synchronised", lambda: is_synchronised)
    assert check_clock().status == status


@pytest.mark.slow
async def test_a_working_pair_is_left_alone(mosquitto_url, no_cpu_check, monkeypatch):
    monkeypatch.setattr("os.nice", lambda _: 0)
    callers, overheard = [], []

    async def heartbeats():
        while True:
            for name, partner in ("ab", "ba"):
                await link.publish(TOPICS.hello(name), hello(name, partners={partner: "0" * 8}))
            await asyncio.sleep(0.05)

    async with (
        server(lambda *call: callers.append(call)) as port,
        Link(BrokerAddress.parse(mosquitto_url), "pair", ["#"]) as link,
    ):
        beating = asyncio.create_task(heartbeats())
        found = await examine(port, mosquitto_url)
        beating.cancel()
        await link.publish("end", b"")
        while not overheard or overheard[-1].topic != "end":
            if isinstance(event := await anext(link), Received):
                overheard.append(event)

    said = [each for each in overheard[:-1] if each.topic not in map(TOPICS.hello, "ab")]
    assert (found["radio"].status, found["peer"].status, callers) == ("skip", "ok", [])
    assert {each.topic.split("/")[3] for each in said} == {"doctor"}
    assert sum(len(each.payload) for each in said) == 256 << 10


@pytest.mark.slow
async def test_a_broker_that_drops_chunks_fails_the_link(tmp_path, monkeypatch):
    monkeypatch.setattr(network, "_TEST_S", 0.5)
    broker = BrokerProcess("mosquitto", tmp_path)
    with (tmp_path / EXAMPLE_CONFIG.name).open("a") as config:
        config.write("message_size_limit 1000\n")
    with broker:
        speed = await network.link_speed(BrokerAddress.parse(broker.url), TOPICS, gently=False)
    assert "message_size_limit" in network.evaluate_link(speed, LOAD).remedy


@pytest.mark.slow
def test_a_node_with_no_radio_no_peer_and_no_time_fails_those_checks(tmp_path, mosquitto_url):
    write_site(tmp_path / "site.toml", SITE)
    config = tmp_path / "agent.toml"
    config.write_text('id = "a"\nsite = "site.toml"\ndwell_s = 1e-5\nguard_s = 0\ninterval_s = 0')
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        radio = f"rtl_tcp://127.0.0.1:{held.getsockname()[1]}"
        env = {"SOOPNAV_BROKER": mosquitto_url}
        result = run("doctor", "--config", config, "--radio", radio, env=env)

    assert re.findall(r"(?m)^fail +(\w+)", result.stdout)[:2] == ["radio", "peer"]
    assert re.search(r"(?m)^ok +broker(?s:.*)^fail +cpu", result.stdout)
    assert result.returncode == 3


@pytest.mark.slow
@pytest.mark.realtime
def test_an_emulated_node_shows_its_clipping_and_its_missing_beacon(tmp_path, mosquitto_url):
    ghost = SITE.beacons[0].model_copy(update={"id": "ghost", "frequency_hz": 700e6})
    loud = SITE.beacons[1].model_copy(update={"gain_db": 40.0})
    beacons = (SITE.beacons[3], loud, ghost)
    write_site(tmp_path / "site.toml", SITE.model_copy(update={"beacons": beacons}))
    with running("emulate-radio", "--agent=a", "--port=0", "--json") as antenna:
        radio = json.loads(antenna.stdout.readline())["url"] + "?gain=29.7"
        flags = ["--radio", radio, "--site", tmp_path / "site.toml", "--broker", mosquitto_url]
        result = run("doctor", "--id=a", "--guard=0.4", "--json", *flags)

    found = {each["check"]: each for each in json_lines(result.stdout)}
    statuses = [found[check]["status"] for check in ("radio", "rate", "clipping", "beacons")]
    assert statuses == ["ok", "ok", "fail", "fail"], found
    assert "538 MHz" in found["clipping"]["detail"]
    assert found["beacons"]["remedy"].endswith("of ghost")
