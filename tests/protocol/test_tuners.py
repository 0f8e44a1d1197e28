"""The lead and the guards follow the state of both tuners."""

from itertools import pairwise

import msgpack
import pytest

from soop_protocol.schedule.dwell_plan import dwell_to_fit_s, plan_dwells
from soop_protocol.session.events import TunerState
from soop_protocol.wire.messages import Abort, Echo
from support.simulator import RATE_HZ, SITE, Network

TCXO_SITE = SITE.model_copy(update={"oscillator": "tcxo"})
GUARD_S = 0.063


def plan(rate_hz, guard_s):
    dwell_s = dwell_to_fit_s(TCXO_SITE, 0.064, guard_s, rate_hz, interval_s=1)
    return plan_dwells(TCXO_SITE, dwell_s, guard_s, rate_hz)


FIRST_HZ = plan(RATE_HZ, GUARD_S)[0].frequency_hz


def pair(network, tuned_hz):
    agents = [network.start(name, site=TCXO_SITE, replan=plan, render_s=0.09) for name in "ab"]
    for agent, hz in zip(agents, tuned_hz, strict=True):
        agent.handle(TunerState(GUARD_S, hz))
    return agents


def periods_s(agent):
    return [later[0] - earlier[0] for earlier, later in pairwise(agent.captures)]


def test_tuned_radios_give_a_round_a_second_on_eight_beacons():
    network = Network()
    a, _ = pair(network, [FIRST_HZ, FIRST_HZ])
    network.run(10)
    assert len(a.captures[-1][1].dwells) == 9
    assert periods_s(a)[:9] == pytest.approx([1] * 9, abs=1e-3)


@pytest.mark.parametrize("tuned_hz", [(FIRST_HZ, None), (None, FIRST_HZ), (FIRST_HZ, 1e9), None])
def test_a_radio_that_is_elsewhere_or_does_not_say_gets_its_guard_before_t0(tuned_hz):
    def tamper(message, payload):
        assert not isinstance(message, Abort)
        if isinstance(message, Echo) and not tuned_hz:  # as from the first release
            return msgpack.packb(message.model_dump(exclude={"tuned_hz"}))
        return payload

    network = Network()
    network.tamper = tamper
    a, _ = pair(network, tuned_hz or [FIRST_HZ, FIRST_HZ])
    network.run(10)
    assert len(a.solved) >= 8
    assert min(periods_s(a)) > 1 + GUARD_S / 2


@pytest.mark.parametrize("slow", [0, 1])
def test_the_plan_follows_the_guard_of_either_agent(slow):
    network = Network()
    agents = pair(network, [None, None])
    for guard_s in (GUARD_S, 0.3, GUARD_S):
        agents[slow].handle(TunerState(guard_s))
        network.run(8)
        first, second, *_ = agents[1].captures[-1][1].dwells
        assert second.start_s - first.duration_s == pytest.approx(guard_s)
    network.check()
    assert not agents[0].reasons


@pytest.mark.parametrize(
    ("guard_s", "interval_s", "dwell_s"),
    [(0.01, 1, 0.064), (0.063, 1, 0.036), (0.08, 1, 0.032), (0.2, 1, 0.064), (0.063, 0, 0.064)],
)
def test_a_dwell_is_cut_only_as_far_as_that_helps(guard_s, interval_s, dwell_s):
    assert dwell_to_fit_s(TCXO_SITE, 0.064, guard_s, RATE_HZ, interval_s) == pytest.approx(dwell_s)
