import asyncio
import time
from dataclasses import replace

import pytest

from soop_beacon_emu.beacon_node import run_beacons
from soop_beacon_emu.radio import EmulatedRadio
from soop_beacon_emu.scenario import load_scenario
from soop_broker.address import BrokerAddress
from soop_formats.timestamps import parse_time_ns
from support.reliability.clocks import CASES, MAX_ERROR_M, WEEK_S, Case, run_case
from tests.agent.rig import fixes_of


def all_ok(case):
    result = run_case(case)
    assert result["ok"] == case.rounds
    assert result["worst_error_m"] < MAX_ERROR_M
    return result


@pytest.mark.parametrize(
    "name",
    [
        "the leader says 1970",
        pytest.param("five hours apart", marks=pytest.mark.slow),
        pytest.param("the follower says 1970", marks=pytest.mark.slow),
        pytest.param("both say 1970", marks=pytest.mark.slow),
    ],
)
def test_clocks_far_apart_give_fixes(name):
    first_s, second_s = CASES[name].offsets_s
    result = all_ok(replace(CASES[name], rounds=2))
    assert result["last_declared_s"] == pytest.approx(second_s - first_s, abs=0.005, rel=0)


@pytest.mark.slow
def test_a_radios_clock_that_steps_is_declared_anew_and_gives_fixes():
    assert all_ok(CASES["steps"])["declared_offsets"] >= 4


@pytest.mark.slow
def test_a_week_at_100_ppm_gives_fixes_as_the_declared_offset_grows_to_a_minute():
    result = all_ok(Case(rounds=8, interval_s=WEEK_S / 7))
    assert result["declared_offsets"] == 8
    assert result["last_declared_s"] == pytest.approx(WEEK_S * 100e-6, abs=0.01)


@pytest.mark.slow
async def test_a_step_of_the_hosts_clock_does_not_reach_the_agents(
    mosquitto_url, monkeypatch, sure_scenario
):
    scenario, broker = load_scenario(sure_scenario), BrokerAddress.parse(mosquitto_url)
    true_ns, fixes = time.time_ns, []

    def step_after_the_first(fix):
        fixes.append(fix)
        monkeypatch.setattr(time, "time_ns", lambda: true_ns() - 3600 * 10**9)
        monkeypatch.setattr(time, "time", lambda: true_ns() / 1e9 - 3600)

    async def agent(name, on_fix):
        async with EmulatedRadio(scenario, name, broker, "test") as radio:
            await fixes_of(name, mosquitto_url, radio, scenario.site(), on_fix, rounds=5)

    beacons = asyncio.create_task(run_beacons(scenario, None, broker, "test"))
    try:
        await asyncio.gather(agent("a", step_after_the_first), agent("b", None))
    finally:
        beacons.cancel()
        await asyncio.wait([beacons])
    times_ns = [parse_time_ns(fix.time) for fix in fixes]
    assert times_ns == sorted(times_ns)
    assert [fix.status for fix in fixes[-2:]] == ["ok", "ok"]
