import asyncio
import threading

import pytest

from soop_agent import solver
from soop_agent.node import AgentOptions
from soop_broker.address import BrokerAddress
from soop_broker.link import Link, Received
from soop_protocol.values.errors import InputError
from soop_protocol.values.fix import Fix
from soop_protocol.wire.topics import Topics
from support.simulator import SITE
from tests.agent.rig import NoiseRadio, fixes_of, pair, until


@pytest.fixture
def locating(monkeypatch):
    """Replace the estimator by a function of the two recordings."""

    def replace(locate):
        stand_in = type("Locator", (), {"locate": staticmethod(locate), "learnt": None})
        monkeypatch.setattr(solver, "Locator", lambda site, learnt=None: stand_in)

    return replace


async def test_both_agents_report_rounds_one_to_n_and_publish_them_as_json(broker_url):
    address = BrokerAddress.parse(broker_url)
    async with Link(address, "watcher", [Topics("test").fix("b")]) as watcher:
        first, second = await pair(broker_url, rounds=3)
        published = []
        async with asyncio.timeout(30):
            while len(published) < 3:
                if isinstance(event := await anext(watcher), Received):
                    published.append(Fix.model_validate_json(event.payload))
    assert published == second
    assert [(fix.solved_by, fix.round) for fix in first] == [("a", 1), ("a", 2), ("a", 3)]
    assert [fix.time for fix in first] == [fix.time for fix in second]
    for fix in first + second:
        assert fix.status == "none"  # noise alone
        assert len({beacon.id for beacon in fix.beacons}) == 2
        assert fix.sent_bytes > 2 * 16_384 * 8


async def test_the_estimator_is_given_the_declared_offset(mosquitto_url, locating):
    seen = []
    locating(lambda *recordings: seen.append(recordings) or Fix(status="none"))
    await asyncio.gather(
        fixes_of("b", mosquitto_url, NoiseRadio(offset_s=-7200), rounds=1),
        fixes_of("a", mosquitto_url, rounds=1),
    )
    assert len(seen) == 2
    for first, second in seen:
        assert (first.agent, first.declared_offset_ns, second.agent) == ("a", 0, "b")
        assert second.declared_offset_ns == second.start_ns - first.start_ns
        assert second.declared_offset_ns / 1e9 == pytest.approx(-7200, abs=0.5)


async def test_neither_a_radio_nor_an_estimator_that_raises_ends_the_agent(mosquitto_url, locating):
    locating(lambda first, second: 1 / 0)
    for fixes in await asyncio.gather(
        fixes_of("a", mosquitto_url, rounds=3),
        fixes_of("b", mosquitto_url, NoiseRadio(broken_rounds=[2]), rounds=3),
    ):
        assert [fix.reason for fix in fixes] == [
            "the solve failed: ZeroDivisionError: division by zero",
            "b's radio failed: OSError: no such device",
            "the solve failed: ZeroDivisionError: division by zero",
        ]


async def test_solving_overlaps_the_next_round_and_its_backlog_is_bounded(mosquitto_url, locating):
    release, radio = threading.Event(), NoiseRadio()
    locating(lambda first, second: release.wait(60) and Fix(status="ok"))
    running = asyncio.gather(
        fixes_of("a", mosquitto_url, radio, rounds=4), fixes_of("b", mosquitto_url, rounds=4)
    )
    await until(lambda: 2 in radio.rounds)
    await asyncio.sleep(1)
    reached = max(radio.rounds)
    release.set()
    for fixes in await running:
        assert [(fix.round, fix.status) for fix in fixes] == [(n, "ok") for n in (1, 2, 3, 4)]
    assert reached == 2


async def test_an_agent_outlives_its_peers_restart(mosquitto_url, locating, caplog):
    locating(lambda first, second: Fix(status="ok"))
    radio = NoiseRadio()
    survivor = asyncio.create_task(fixes_of("b", mosquitto_url, rounds=5))
    doomed = asyncio.create_task(fixes_of("a", mosquitto_url, radio))
    await until(lambda: 2 in radio.rounds)
    doomed.cancel()
    reborn = await fixes_of("a", mosquitto_url, rounds=5)
    assert [fix.round for fix in await survivor] == [1, 2, 3, 4, 5]
    assert reborn[0].round > 2
    assert (reborn[-1].round, reborn[-1].status) == (5, "ok")
    assert "agent a went offline" in caplog.text


async def test_rounds_resume_after_the_broker_restarts(broker_process, locating):
    locating(lambda first, second: Fix(status="ok"))
    radio = NoiseRadio()
    running = asyncio.gather(
        fixes_of("a", broker_process.url, radio, rounds=3),
        fixes_of("b", broker_process.url, rounds=3),
    )
    await until(lambda: radio.rounds)
    broker_process.kill()
    await asyncio.to_thread(broker_process.start)
    for fixes in await running:
        assert [fix.round for fix in fixes] == [1, 2, 3]
        assert fixes[-1].status == "ok"


async def test_a_peer_with_another_site_is_named_in_the_log(mosquitto_url, caplog):
    running = asyncio.gather(fixes_of("a", mosquitto_url), fixes_of("b", mosquitto_url, site=SITE))
    await until(lambda: "agent b has another site file" in caplog.text)
    running.cancel()
    with pytest.raises(asyncio.CancelledError):
        await running


async def test_an_error_in_the_callers_output_reaches_the_caller_as_itself(mosquitto_url):
    def closed_pipe(fix):
        raise BrokenPipeError

    peer = asyncio.create_task(fixes_of("b", mosquitto_url, rounds=1))
    with pytest.raises(BrokenPipeError):
        await fixes_of("a", mosquitto_url, on_fix=closed_pipe)
    await peer


async def test_a_plan_past_the_limits_is_refused_before_connecting(unanswered_url):
    with pytest.raises(InputError, match="over the limit"):
        await fixes_of("a", unanswered_url, site=SITE, dwell_s=10)


@pytest.mark.parametrize("name", ["", "../a", "a/b", ".a", "a\n"])
def test_an_id_cannot_be_a_path(name):
    with pytest.raises(ValueError, match="id"):
        AgentOptions(id=name, network="test")
