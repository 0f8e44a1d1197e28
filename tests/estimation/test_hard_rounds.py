"""Narrow beacons, lost bytes and the search's budget. benchmarks/acquisition.py gives shares."""

import numpy as np
import pytest

from soop_agent.unpacking import unpack_round
from soop_beacon_emu.offline import emulate_round, random_scenario, reference_scenario
from soop_console.study import scoring
from soop_estimation import Locator, locate
from soop_estimation.measuring.acquisition import coarse_search
from soop_estimation.measuring.acquisition.budget import SearchBudget
from soop_estimation.measuring.acquisition.cross_ambiguity import transformed_points
from soop_estimation.measuring.parameters import PARAMETERS
from soop_protocol.session.events import Solve
from soop_protocol.values.ellipse import CHI_SQUARE_999
from soop_protocol.wire.payload import pack
from support import hard_rounds, loss_trials

slow = pytest.mark.slow


def assert_right(fix, truth):
    assert fix.status == "ok", fix.reason
    assert scoring.errors(fix, truth).position_chi_square.max() < CHI_SQUARE_999


@pytest.mark.parametrize("bandwidth_hz", [5e3, 12.5e3, 25e3])
def test_narrow_beacons_are_all_heard_in_the_first_round(bandwidth_hz):
    scores, missed = hard_rounds.narrow_trial(bandwidth_hz, seed=1)
    assert len(scores) == 8
    assert np.abs(scores).max() < 4
    assert missed.position_chi_square.max() < CHI_SQUARE_999


@pytest.mark.parametrize(("bandwidth_hz", "seed"), [(12.5e3, 18), (5e3, 125)])
def test_a_minimum_that_only_the_fdoas_make_is_not_taken_for_the_fix(bandwidth_hz, seed):
    _, missed = hard_rounds.narrow_trial(bandwidth_hz, seed)
    assert missed is None or missed.position_chi_square.max() < CHI_SQUARE_999


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        ("an odd loss, cold", 1),
        pytest.param("an odd loss, cold", 7, marks=slow, id="before any beacon is found"),
        pytest.param("one byte, locked", 1, marks=slow),
        pytest.param("an odd loss, locked, in `suburb`", 2, marks=slow),
    ],
)
def test_i_and_q_are_put_back_in_step_and_stay_so(name, seed):
    culprit, results = loss_trials.rounds(name, seed)
    for (fix, truth), said in zip(results, ("lost an odd number", "has I and Q out"), strict=True):
        assert_right(fix, truth)
        assert any(each.startswith(f"agent {culprit} {said}") for each in fix.warnings)
        assert not any("the tuners differ" in each for each in fix.warnings)


@slow
def test_a_small_odd_loss_within_a_round_is_not_taken_for_a_tuner_error():
    culprit, (bad, after) = loss_trials.rounds("an odd loss, locked, in `suburb`", 5)
    # Poor TDOAs explain so small a step nearly as well, so that round may rightly give no fix.
    if bad[0].status != "none":
        assert_right(*bad)
    assert_right(*after)
    assert any(each.startswith(f"agent {culprit} lost an odd") for each in bad[0].warnings)
    assert not any("the tuners differ" in each for each in bad[0].warnings + after[0].warnings)


@slow
@pytest.mark.parametrize(("seed", "lost_bytes"), [(1, 16), (6, 6)])
def test_a_small_loss_between_rounds_is_not_taken_for_a_tuner_error(seed, lost_bytes):
    scenario = reference_scenario(seed, "suburb")
    locator = Locator(scenario.site())
    for number in (1, 4, 7):
        emulated = emulate_round(scenario, number)
        first, second = emulated.recordings
        second = hard_rounds.lose_bytes(second, {-1.0: lost_bytes * (number > 1)})
        fix = locator.locate(first, second)
        assert_right(fix, emulated.truth)
        assert not any("the tuners differ" in each for each in fix.warnings)


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=slow), pytest.param(2, marks=slow)])
def test_repeated_losses_are_put_down_to_their_agent_and_to_no_tower(seed):
    culprit, ((fix, _), after) = loss_trials.rounds("10 losses, cold", seed)
    assert fix.status == "none"
    assert fix.reason.startswith(f"agent {culprit} keeps losing samples")
    assert "power supply" in fix.reason
    assert not any(each.reason for each in fix.beacons if each.tdoa_s is not None)
    assert_right(*after)


def test_a_search_repeats_its_likeliest_parts_and_goes_on_where_it_stopped():
    budget, granted = SearchBudget(8), []
    for _ in range(4):
        budget.begin_round()
        granted.append([part for part in range(16) if budget.grants(part, 1)])
    assert granted == [[*range(8)], [0, 1, *range(8, 14)], [0, 1, 14, 15], [*range(8)]]


@pytest.mark.parametrize("bandwidth_hz", [None, 5e3])
def test_noise_costs_no_more_transforms_than_the_budget(bandwidth_hz, monkeypatch):
    points, search = [], coarse_search.ambiguity_peaks

    def counted(template, record, max_cycles):
        lags = len(record) - len(template) + 1
        points.append(transformed_points(len(template), lags, max_cycles))
        return search(template, record, max_cycles)

    monkeypatch.setattr(coarse_search, "ambiguity_peaks", counted)
    scenario = hard_rounds.narrow_scenario(0, bandwidth_hz) if bandwidth_hz else random_scenario(0)
    emulated = emulate_round(scenario)
    first, second = emulated.recordings
    fix = Locator(emulated.site).locate(first, hard_rounds.noise_alone(second, 0))
    assert fix.status == "none"
    assert 0.5 < sum(points) / PARAMETERS.search_points_a_round < 1.4


@slow
def test_faint_beacons_are_found_over_several_rounds_or_by_one_call_of_locate():
    scenario = random_scenario(0, snr_db=-9)
    locator, rounds = Locator(scenario.site()), [emulate_round(scenario, n) for n in range(1, 13)]

    def heard(fix):
        return sum(each.tdoa_s is not None for each in fix.beacons)

    counts = [heard(locator.locate(*each.recordings)) for each in rounds]
    assert counts[0] == 0
    assert counts[-1] >= 6
    assert heard(locate(scenario.site(), *rounds[0].recordings)) >= 6


@pytest.mark.parametrize("faster", [1.22, pytest.param(9.7, marks=slow)])
def test_a_faster_peer_gives_the_same_fix(faster):
    emulated = emulate_round(random_scenario(2))
    first, second = emulated.recordings
    payloads = pack(first), pack(hard_rounds.upsampled(second, faster))
    unpacked = unpack_round(Solve(1, *payloads, second.declared_offset_ns, "", 0))
    assert unpacked[1].snippets[0].sample_rate_hz < 1.3 * first.snippets[0].sample_rate_hz
    assert_right(locate(emulated.site, *unpacked), emulated.truth)
