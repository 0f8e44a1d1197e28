import asyncio
from dataclasses import replace

import pymap3d
import pytest

from soop_beacon_emu.beacon_node import run_beacons
from soop_beacon_emu.offline import emulate_round
from soop_beacon_emu.radio import EmulatedRadio
from soop_beacon_emu.scenario import load_scenario
from soop_broker.address import BrokerAddress
from soop_console.estimate_error import EstimateError
from soop_estimation import locate
from soop_formats.recordings import read_recording
from soop_formats.sites import read_site
from soop_formats.timestamps import parse_time_ns
from support.hard_rounds import lose_bytes
from tests.agent.rig import fixes_of


def apart_m(one, other):
    place = one.lat_deg, one.lon_deg, one.alt_m
    return pymap3d.geodetic2aer(*place, other.lat_deg, other.lon_deg, other.alt_m)[2]


async def test_emulated_agents_fix_from_round_one_and_one_disk_replays_it(broker_url, tmp_path):
    scenario, broker = load_scenario(None), BrokerAddress.parse(broker_url)

    async def agent(name, **options):
        async with EmulatedRadio(scenario, name, broker, "test") as radio:
            site, dwell_s = scenario.site(), scenario.dwell_s
            return await fixes_of(
                name, broker_url, radio, site, rounds=2, dwell_s=dwell_s, **options
            )

    beacons = asyncio.create_task(run_beacons(scenario, None, broker, "test"))
    try:
        first, second = await asyncio.gather(agent("a"), agent("b", record_dir=tmp_path))
    finally:
        beacons.cancel()
        await asyncio.wait([beacons])

    assert [(fix.round, fix.reason) for fix in first] == [(1, None), (2, None)]
    assert [fix.agents for fix in first] == [fix.agents for fix in second]
    recordings = [read_recording(tmp_path / f"round-000002/{name}.sigmf-meta") for name in "ab"]
    replayed = locate(read_site(tmp_path / "site.toml"), *recordings)
    assert replayed.time == first[1].time
    assert max(map(apart_m, replayed.agents, first[1].agents)) < 0.5
    true_skew_ppm = emulate_round(scenario).clock.skew_ppm
    assert first[1].clock.skew_ppm == pytest.approx(true_skew_ppm, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("rates_hz", [(2.048e6, 2.5e6), (3e6, 2.048e6)])
async def test_agents_with_different_sample_rates_pair_and_fix(mosquitto_url, rates_hz):
    scenario, broker = load_scenario(None), BrokerAddress.parse(mosquitto_url)

    async def agent(name, rate_hz):
        own = scenario.model_copy(update={"sample_rate_hz": rate_hz})
        async with EmulatedRadio(own, name, broker, "test") as radio:
            assert radio.sample_rate_hz == rate_hz
            return await fixes_of(
                name, mosquitto_url, radio, scenario.site(), rounds=2, dwell_s=0.032
            )

    beacons = asyncio.create_task(run_beacons(scenario, None, broker, "test"))
    try:
        first, second = await asyncio.gather(*map(agent, "ab", rates_hz))
    finally:
        beacons.cancel()
        await asyncio.wait([beacons])

    for fix in first + second:
        assert fix.status == "ok", fix.reason
        for each in fix.agents:
            truth = scenario.agent(each.id).state(each.id, parse_time_ns(fix.time))
            assert EstimateError.of(each, truth).position_m < 15


class MisalignedRadio(EmulatedRadio):
    """Its stream has lost one byte by the third round."""

    async def capture(self, agent, round_number, t0_ns, dwells):
        recording = await super().capture(agent, round_number, t0_ns, dwells)
        return lose_bytes(recording, {-1.0: int(round_number >= 3)})


@pytest.mark.slow
async def test_an_agent_on_a_thin_link_puts_its_own_i_and_q_back_in_step(mosquitto_url):
    scenario, broker = load_scenario(None), BrokerAddress.parse(mosquitto_url)

    async def agent(name, kind):
        async with kind(scenario, name, broker, "test") as radio:
            options = {"rounds": 9, "dwell_s": 0.064, "link_budget_bytes": 60_000}
            return await fixes_of(name, mosquitto_url, radio, scenario.site(), **options)

    beacons = asyncio.create_task(run_beacons(scenario, None, broker, "test"))
    try:
        both = await asyncio.gather(agent("a", EmulatedRadio), agent("b", MisalignedRadio))
    finally:
        beacons.cancel()
        await asyncio.wait([beacons])

    for *_, fix in both:
        assert fix.status == "ok", fix.reason
        assert fix.sent_bytes <= 60_000
        assert min(each.snr_db for each in fix.beacons) > 0
    assert any("agent b has I and Q out of step" in each for each in both[1][-1].warnings)


def test_dwells_that_lack_their_start_or_end_at_one_agent_still_give_a_right_fix():
    emulated = emulate_round(load_scenario(None))
    first, second = emulated.recordings
    snippets = list(second.snippets)
    for n, cut in ((1, 60_000), (2, 1), (4, 20_001), (7, 777)):
        start_s = snippets[n].start_s + cut / snippets[n].sample_rate_hz
        snippets[n] = replace(snippets[n], samples=snippets[n].samples[cut:], start_s=start_s)
    snippets[3] = replace(snippets[3], samples=snippets[3].samples[:70_001])
    fix = locate(emulated.site, first, replace(second, snippets=tuple(snippets)))
    assert (fix.status, fix.warnings) == ("ok", ())
    assert all(each.used for each in fix.beacons)
    assert max(e.chi_square for e in map(EstimateError.of, fix.agents, emulated.truth)) < 14
