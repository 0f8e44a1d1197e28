"""Runs two stations through Mosquitto, injects the faults in turn, and scores each."""

import asyncio
import time
from contextlib import AsyncExitStack, contextmanager
from typing import NamedTuple

import paho.mqtt.client as mqtt

from soop_beacon_emu.scenario import load_scenario
from soop_console.defaults import DEFAULT_NETWORK
from soop_console.nodes.emulated_antenna import save_site
from soop_formats.fix_log import read_fixes
from soop_protocol import Fix
from soop_protocol.wire.topics import Topics
from support.brokers import BrokerProcess
from support.hardware_pair import usual_scenario
from support.unattended.faults import FAULTS
from support.unattended.scoring import is_wrong, longest_gap_s, missing_from
from support.unattended.station import Seen, Station

_START_S = 120


class Result(NamedTuple):
    """What both agents gave from one fault to the next, or in the whole run."""

    fault: str
    at: str
    lasted_s: float
    fixes: int
    ok: int
    wrong: int
    lost_lines: int
    gap_s: float
    gpsd_gap_s: float


def turns(names, count):
    """Each fault with the index of its agent. A fault that comes again goes to the other one."""
    for turn in range(count):
        lap, place = divmod(turn, len(names))
        yield names[place], (lap + place) % 2


async def run(folder, names, count, every_s, flags=()):
    """Return each fault's result, and last the whole run's."""
    path, site = usual_scenario(folder), folder / "site.toml"
    scenario, periods = load_scenario(path), []
    save_site(scenario.site(), site)
    async with AsyncExitStack() as stack:
        broker = stack.enter_context(BrokerProcess("mosquitto", folder))
        published = stack.enter_context(_subscribed(broker.port))
        stations = [Station(a.id, path, site, broker.port, folder, flags) for a in scenario.agents]
        for station in stations:
            await stack.enter_async_context(station)
        async with asyncio.timeout(_START_S):
            while not all(each.gpsd_fixes_s for each in stations):  # noqa: ASYNC110
                await asyncio.sleep(0.5)
        for name, index in turns(names, count):
            begin_s = time.time()
            await FAULTS[name](stations[index], broker)
            lasted_s = time.time() - begin_s
            await asyncio.sleep(every_s - lasted_s)
            periods.append((name, stations[index].name, lasted_s, begin_s, time.time()))
        for station in stations:
            await station.stop_agent()
    first_s = min(station.printed[0].at_s for station in stations)
    periods.append(("in all", "", periods[-1][-1] - first_s, first_s, periods[-1][-1]))
    return _results(stations, published, scenario, periods)


def _results(stations, published, scenario, periods):
    printed = [each for station in stations for each in station.printed]
    ok = [each for each in printed if each.fix.status == "ok"]
    wrong = [each for each in ok if is_wrong(each, scenario)]
    logged = [fix for station in stations for fix in read_fixes(station.log)]
    lost = missing_from(logged, printed + published)
    ok_times_s = [[e.at_s for e in ok if e.fix.solved_by == each.name] for each in stations]
    results = []
    for *fault, begin_s, end_s in periods:
        # The agents are stopped after the last period, and what they give meanwhile counts too.
        until_s = end_s if end_s < periods[-1][-1] else time.time()
        counts = (sum(begin_s <= e.at_s < until_s for e in x) for x in (printed, ok, wrong, lost))
        gaps_s = (
            max(longest_gap_s(times_s, begin_s, end_s) for times_s in both)
            for both in (ok_times_s, [each.gpsd_fixes_s for each in stations])
        )
        results.append(Result(*fault, *counts, *gaps_s))
    return results


@contextmanager
def _subscribed(port):
    """Yield a list that grows by every published fix."""
    published, client = list[Seen](), mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe(Topics(DEFAULT_NETWORK).all_fixes)
    client.on_message = lambda _, __, message: published.append(
        Seen(time.time(), Fix.model_validate_json(message.payload))
    )
    client.reconnect_delay_set(0.2, 0.2)
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        yield published
    finally:
        client.disconnect()
        client.loop_stop()
