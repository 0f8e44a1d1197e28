"""A Pi that boots with a stale date, and steps it when NTP answers."""

import asyncio
import time

import pytest

from soop_agent import host_clock
from soop_agent.host_clock import HostTime
from soop_console.nodes.radios import open_radio
from soop_formats.timestamps import parse_time_ns
from tests.agent.rig import NoiseRadio, fixes_of, until
from tests.radios.counting_server import CountingServer

DAY_NS = 86_400 * 10**9


@pytest.mark.parametrize(
    ("is_synchronised", "late_s", "said"),
    [(True, 3, None), (True, -3600, "3,600 s behind"), (True, 5, "ahead"), (False, 0, "stale")],
)
def test_only_a_synchronised_host_that_agrees_bears_a_time_out(is_synchronised, late_s, said):
    doubt = HostTime(DAY_NS, is_synchronised).doubt(DAY_NS + late_s * 10**9)
    assert doubt is None if said is None else said in doubt


async def test_a_follower_warns_of_its_leaders_stale_date(mosquitto_url, monkeypatch):
    monkeypatch.setattr(host_clock, "is_synchronised", lambda: True)
    _, [fix] = await asyncio.gather(
        fixes_of("a", mosquitto_url, NoiseRadio(offset_s=-86_400), rounds=1),
        fixes_of("b", mosquitto_url, rounds=1, check_time=True),
    )
    assert "86,400 s behind" in fix.warnings[-1]


@pytest.mark.slow
@pytest.mark.parametrize("error_ns", [-3 * DAY_NS, DAY_NS])
async def test_a_pair_goes_on_with_the_right_time_after_the_step(
    error_ns, mosquitto_url, monkeypatch
):
    true_ns, has_stepped, seen = time.time_ns, False, []
    monkeypatch.setattr(time, "time_ns", lambda: true_ns() + (0 if has_stepped else error_ns))
    monkeypatch.setattr(host_clock, "is_synchronised", lambda: has_stepped)

    def note(fix):
        if fix.time:
            is_wrong = abs(parse_time_ns(fix.time) - true_ns()) > DAY_NS / 2
            seen.append((is_wrong, any("the time" in w for w in fix.warnings), bool(fix.beacons)))

    async def agent(name):
        with CountingServer() as server:
            async with open_radio(server.url) as radio:
                options = {"guard_s": 0.2, "retune_s": 0.2, "check_time": True}
                await fixes_of(name, mosquitto_url, radio, on_fix=note, **options)

    agents = [asyncio.create_task(agent(name)) for name in "ab"]
    try:
        await until(lambda: (True, True, True) in seen)
        has_stepped = True
        await until(lambda: seen.count((False, False, True)) >= 4)
    finally:
        for task in agents:
            task.cancel()
        await asyncio.wait(agents)
    assert all(is_warned for is_wrong, is_warned, _ in seen if is_wrong)
