"""Transmitters that share a frequency, and send one signal or their own."""

import asyncio
from contextlib import suppress

import numpy as np
import pymap3d
import pytest
import tomli_w

from soop_beacon_emu.beacon_node import run_beacons
from soop_beacon_emu.offline import emulate_round
from soop_beacon_emu.radio import EmulatedRadio
from soop_beacon_emu.scenario import load_scenario
from soop_beacon_emu.waveforms.catalogue import build_waveform
from soop_beacon_emu.waveforms.tii import WithTii
from soop_broker.address import BrokerAddress
from soop_console.testbed.packed_scenario import pack
from soop_protocol import Dwell, InputError
from soop_protocol.schedule.channels import channels
from soop_protocol.values import dab
from tests.beacon_emu.worlds import CARRIER_HZ, TRUE_CLOCK, agent, beacon, world

DWELLS = [Dwell(frequency_hz=CARRIER_HZ, start_s=0, duration_s=0.016)]
DELAY_SAMPLES = 128
DAB = {"waveform": "dab", "bandwidth": dab.BANDWIDTH_HZ}


def one_mast(**late):
    """Two beacons in one place, so that only the send delay parts them."""
    keys = {"bandwidth": 1.8e6, "network": "net"}
    late = keys | {"send_delay_s": DELAY_SAMPLES / 2.048e6} | late
    beacons = [beacon("early", **keys), beacon("late", **late)]
    return world(beacons, {"clock": TRUE_CLOCK}, snr_db=20)


def repeat_in(recording):
    """The lag and the height of the autocorrelation's highest peak away from zero."""
    values = np.abs(np.fft.ifft(np.abs(np.fft.fft(recording.snippets[0].samples)) ** 2))
    lag = 20 + int(values[20:2000].argmax())
    return lag, values[lag] / values[0]


def written(tmp_path, *beacons):
    document = {"agent": [agent("a"), agent("b", lon=11.04)], "beacon": beacons}
    (tmp_path / "world.toml").write_text(tomli_w.dumps(document), "utf-8")
    return load_scenario(tmp_path / "world.toml")


def test_a_network_sends_one_signal_a_send_delay_apart():
    together, apart = (
        repeat_in(emulate_round(one_mast(network=name), dwells=DWELLS).recordings[0])
        for name in ("net", "other")
    )
    assert together == (DELAY_SAMPLES, pytest.approx(0.5, abs=0.2))
    assert apart[1] < 0.1


def test_a_send_delay_makes_the_signal_later():
    early, late = (one_mast().emission(name, 0).clock for name in ("early", "late"))
    assert early.offset_s - late.offset_s == pytest.approx(DELAY_SAMPLES / 2.048e6)


async def test_live_nodes_of_a_network_keep_step_whenever_they_start(mosquitto_url):
    scenario, broker, nodes = one_mast(), BrokerAddress.parse(mosquitto_url), []
    try:
        async with asyncio.timeout(20), EmulatedRadio(scenario, "a", broker, "test") as radio:
            for name in ("early", "late"):
                on_air = asyncio.Event()
                nodes.append(
                    asyncio.create_task(run_beacons(scenario, [name], broker, "test", on_air.set))
                )
                await on_air.wait()
                await asyncio.sleep(0.2)
            lag, height = 0, 0.0
            while height < 0.3:
                lag, height = repeat_in(await radio.capture("a", 1, radio.now_ns(), DWELLS))
    finally:
        for node in nodes:
            node.cancel()
            with suppress(asyncio.CancelledError):
                await node
    assert lag == DELAY_SAMPLES


def test_an_unlisted_beacon_is_on_the_air_but_not_in_the_site():
    emulated = emulate_round(one_mast(unlisted=True), dwells=DWELLS)
    assert [each.id for each in emulated.site.beacons] == ["early"]
    assert repeat_in(emulated.recordings[0]) == (DELAY_SAMPLES, pytest.approx(0.5, abs=0.2))


def test_every_second_null_symbol_holds_the_tii():
    waveform = WithTii(build_waveform("dab", 0, dab.BANDWIDTH_HZ), (1, 1))
    count = round(waveform.period_s * dab.SAMPLE_RATE_HZ)
    frames = waveform.at(np.arange(count) / count).reshape(6, -1)
    carriers = dab.CARRIERS[1:-1]  # the band is cut at the outermost two, which makes them ring
    power = np.abs(np.fft.fft(frames[:, 300 : 300 + dab.SYMBOL_SAMPLES])[:, carriers]) ** 2
    # Main id 1 is the pattern 00010111, and sub id 1 moves its comb up by one pair.
    lower = [start + 2 + 48 * bit for start in (-768, -384, 1, 385) for bit in (3, 5, 6, 7)]
    sent = sorted([*lower, *(k + 1 for k in lower)])
    found = [carriers[each > 0.1 * power.max()].tolist() for each in power]
    assert found == [sent, []] * 3


@pytest.mark.parametrize(
    "keys",
    [
        {"network": "7", "tii": [12, 3], "send_delay_s": 30e-6, "unlisted": True, "power": 2000},
        {"Network": 7, "TII": "12/3", "send_delay": "30 µs", "Unlisted": "True", "ERP": "2 kW"},
        {"network": 7, "tii": "[12, 3]", "send-delay-us": 30, "unlisted": "yes", "power_kw": 2},
    ],
)
def test_the_keys_may_be_written_loosely_and_survive_packing(tmp_path, keys):
    scenario = written(tmp_path, beacon("listed"), beacon(**DAB, **keys))
    found = scenario.beacon("one")
    assert (found.network, found.tii, found.send_delay_s) == ("7", (12, 3), 30e-6)
    assert (found.unlisted, found.power_w) == (True, 2000)
    (tmp_path / "packed.toml").write_text(
        pack(scenario).environment["SCENARIO_TOML"].words, "utf-8"
    )
    assert load_scenario(tmp_path / "packed.toml") == scenario


@pytest.mark.parametrize(
    ("beacons", "cause"),
    [
        ([beacon(tii=[12, 3])], 'tii needs waveform = "dab"'),
        ([beacon(**DAB, tii=[12, 24])], "tii: .*sub id under 24"),
        ([beacon(send_delay_s=30)], "send_delay_s is 30"),
        ([beacon(network=True)], "network is True: give a number, or a name"),
        ([beacon(unlisted=True)], "leaves no site; list one"),
        ([beacon(network=1), beacon("two", network=1, frequency=1e8)], "the same frequency"),
    ],
)
def test_a_bad_key_is_refused_with_a_remedy(tmp_path, beacons, cause):
    with pytest.raises(InputError, match=f"world.toml: .*{cause}"):
        written(tmp_path, *beacons)


def test_the_built_in_networks_put_nine_towers_in_three_dwells():
    scenario = load_scenario("networks")
    emulated = emulate_round(scenario)
    kinds = [[each.kind for each in group] for group in channels(emulated.site.beacons)]
    assert kinds == [["dab"] * 3, ["dab"] * 3, ["unknown"] * 3]
    assert scenario.agents == load_scenario().agents
    for tower in scenario.beacons:
        for car in emulated.truth:
            places = ((each.lat_deg, each.lon_deg, 0) for each in (tower, car))
            assert 6e3 < pymap3d.geodetic2aer(*next(places), *next(places))[2] < 18e3
    durations_s = [each.duration_s for each in emulated.recordings[0].snippets]
    assert durations_s == pytest.approx([0.222, 0.222, 0.064], abs=1e-6)
