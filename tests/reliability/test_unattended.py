"""The unattended run's scoring must notice what it is there to find."""

import numpy as np
import pytest

from soop_beacon_emu.instants import WORLD_EPOCH_NS
from soop_beacon_emu.scenario import load_scenario
from soop_protocol import Fix
from soop_protocol.values.fix import AgentFix, format_time
from support.unattended.run import turns
from support.unattended.scoring import is_wrong, longest_gap_s, missing_from
from support.unattended.station import Seen


@pytest.mark.parametrize("step_s", [0, 3600])
@pytest.mark.parametrize(
    ("error", "wrong"),
    [({}, False), ({"lat": 2e-5}, False), ({"lat": 2e-4}, True), ({"speed": 6}, True)],
)
def test_a_fix_is_judged_by_its_covariance_whatever_the_step_of_the_clock(error, wrong, step_s):
    scenario, unit = load_scenario(None), np.eye(3).tolist()
    state = scenario.agent("b").state("b", WORLD_EPOCH_NS).model_dump()
    state["lat"] += error.get("lat", 0)
    state["velocity_enu_mps"] = np.add(state["velocity_enu_mps"], error.get("speed", 0)).tolist()
    agent = AgentFix(**state, position_cov_enu_m2=unit, velocity_cov_enu_m2ps2=unit)
    fix = Fix(status="ok", time=format_time(WORLD_EPOCH_NS + step_s * 10**9), agents=(agent,))
    assert is_wrong(Seen(WORLD_EPOCH_NS / 1e9 + 3, fix), scenario) == wrong


def test_a_fix_that_is_not_in_the_log_counts_once():
    logged, lost = (Seen(0, Fix(status="none", round=n)) for n in (1, 2))
    assert missing_from([logged.fix], [logged, lost, lost]) == [lost]


@pytest.mark.parametrize(
    ("times_s", "gap_s"), [([9, 12, 19, 21], 7), ([2, 11, 12, 20], 9), ([9, 11], 9), ([], 10)]
)
def test_a_gap_counts_in_full_and_so_does_one_that_never_ends(times_s, gap_s):
    assert longest_gap_s(times_s, 10, 20) == gap_s


def test_the_agents_take_turns_and_each_meets_every_fault():
    assert [*turns("xy", 4)] == [("x", 0), ("y", 1), ("x", 1), ("y", 0)]
