import asyncio

import pymap3d
import pytest

from soop_beacon_emu.beacon_node import run_beacons
from soop_beacon_emu.offline import emulate_round
from soop_beacon_emu.radio import EmulatedRadio
from soop_beacon_emu.scenario import load_scenario
from soop_broker.address import BrokerAddress
from soop_estimation import locate
from soop_formats.recordings import read_recording
from soop_formats.sites import read_site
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
