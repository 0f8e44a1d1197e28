"""GNSS teaches the track, and is caught lying. benchmarks/gnss.py has the shares."""

import functools

import numpy as np
import pytest
from scipy.stats import chi2

from soop_beacon_emu.scenario import Scenario, load_scenario
from soop_estimation.tracking.learnt import only_of
from soop_protocol.values.ellipse import CHI_SQUARE_999
from support import gnss_trials
from support.gnss_trials import LEARNING_S, ROUND_S, Drive

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("gnss drive")]


@pytest.fixture(scope="module")
def drive():
    return Drive.of(gnss_trials.misplaced(0), np.arange(ROUND_S, 96, ROUND_S))


@pytest.fixture(scope="module")
def drives(drive):
    times_s = np.arange(ROUND_S, LEARNING_S + 16, ROUND_S)
    return [drive, *(Drive.of(gnss_trials.misplaced(seed), times_s) for seed in (1, 2))]


@pytest.fixture(scope="module")
def clean_air():
    @functools.cache
    def drive(is_standing):
        tables = load_scenario("jamming").model_dump(exclude_unset=True)
        places = (52.535, 13.37), (52.545, 13.43)
        for agent, (lat, lon) in zip(tables["agent"], places, strict=True):
            agent |= {"loop": None, "lat": lat, "lon": lon} if is_standing else {}
        return Drive.of(Scenario.model_validate(tables), np.arange(1.5, 55, 1.5))

    return drive


@pytest.fixture
def learning(drive):
    tracking = drive.start()
    assert {each.statuses for each in tracking.go_on(LEARNING_S)} == {("used", "used")}
    return tracking


def worst_m(rounds):
    assert max(e.chi_square for each in rounds for e in each.errors) < CHI_SQUARE_999
    return max(max(e.position_m for e in each.errors) for each in rounds)


def test_the_track_keeps_what_it_learnt_when_gnss_goes(drive, learning):
    outage = [{"start_s": LEARNING_S + 0.5}]
    rounds = [*learning.go_on(LEARNING_S + 20, (outage, outage))]
    assert {each.statuses for each in rounds} == {("absent", "absent")}
    assert worst_m(rounds[:1]) < 6
    assert worst_m(rounds) < 20
    never = [*drive.start().go_on(LEARNING_S, (None, None))]
    assert never[-1].statuses == ()
    assert worst_m(never) > 100


def test_a_site_that_states_no_sigma_is_learnt_as_well(drive):
    unstated = drive.unstated()
    [*(tracking := unstated.start()).go_on(LEARNING_S)]
    assert worst_m(gnss_trials.after_an_outage(unstated, tracking)[0]) < 20


def test_one_agents_gnss_serves_both(drive):
    *_, last = drive.start().go_on(LEARNING_S, ((), None))
    assert last.statuses == ("used", "absent")
    assert worst_m([last]) < 70
    assert last.errors[0].position_m < 6


def test_a_jump_is_rejected_at_once_and_true_gnss_is_taken_back(learning):
    jump = [{"start_s": 26, "end_s": 36, "jump_m": [60, -80]}]
    rounds = [*learning.go_on(50, ((), jump))]
    assert [each.statuses[1][0] for each in rounds] == [*"rrrrrruuuu"]
    assert {each.statuses[0] for each in rounds} == {"used"}
    assert worst_m(rounds) < 12


@pytest.mark.parametrize("sides", [(0,), (0, 1)])
@pytest.mark.parametrize("speed_mps", [1, 4])
def test_a_walk_off_is_rejected_and_what_it_taught_is_undone(learning, sides, speed_mps):
    walk = [{"start_s": 29, "walk_mps": [0.6 * speed_mps, 0.8 * speed_mps]}]
    rounds = [*learning.go_on(np.inf, [walk if side in sides else () for side in (0, 1)])]
    first = next(n for n, each in enumerate(rounds) if "rejected" in each.statuses)
    assert speed_mps * (rounds[first].time_s - 29) < 75
    assert rounds[-1].statuses == tuple("rejected" if n in sides else "used" for n in (0, 1))
    assert worst_m(rounds[first:]) < 35
    assert worst_m(rounds[:first]) < 75


def test_neither_agent_is_believed_until_the_beacons_can_tell_which_one_walks_off():
    # Here the first sign of b's walk-off fits a fault of a's a little better.
    drive = Drive.of(gnss_trials.misplaced(121), np.arange(ROUND_S, 76, ROUND_S))
    walk = [{"start_s": 41.3, "walk_mps": [-0.2, 0.98]}]
    rounds = [*drive.start().go_on(np.inf, ((), walk))]
    assert {each.statuses for each in rounds} == {("used", "used"), ("rejected", "rejected")}
    assert worst_m(rounds[-4:]) < 40


@pytest.mark.parametrize("walk_mps", [[0, 1], [0, -1], [1, 0], [-1, 0]], ids=str)
def test_the_ellipse_covers_a_walk_off_that_is_jammed_before_it_shows(learning, walk_mps):
    faults = [{"start_s": 29, "end_s": 46, "walk_mps": walk_mps}, {"start_s": 46}]
    rounds = [*learning.go_on(55, (faults, faults))]
    assert [each.statuses[0][0] for each in rounds] == [*"uuuuuuuuaaaa"]
    assert 12 < worst_m(rounds) < 40


@pytest.mark.parametrize("states_sigma", [True, False])
def test_a_new_track_starts_from_what_was_learnt(drives, states_sigma):
    def restarted_m(drive):
        [*(learning := drive.start()).go_on(LEARNING_S)]
        again = drive.start(learning.keeper.tracker.learnt)
        again.done = learning.done
        return worst_m([*again.go_on(LEARNING_S + 15, (None, None))][2:])

    errors_m = [restarted_m(each if states_sigma else each.unstated()) for each in drives]
    # With nothing learnt, each drive is over 100 m out.
    assert np.median(errors_m) < 25
    assert max(errors_m) < 50


def test_a_tower_that_is_listed_anew_is_learnt_anew(learning):
    learnt = learning.keeper.tracker.learnt
    kept = only_of(learnt, {(t.lat_deg, t.lon_deg, t.position_sigma_m) for t in learnt.towers[1:]})
    assert kept.towers == learnt.towers[1:]
    np.testing.assert_array_equal(kept.covariance_m2, np.array(learnt.covariance_m2)[2:, 2:])
    assert only_of(learnt, set()).towers == ()


@pytest.mark.parametrize("faults", [((), ()), ((), None)], ids=["both", "one"])
@pytest.mark.parametrize("is_standing", [True, False])
def test_in_clean_air_what_is_learnt_is_no_surer_than_it_is_right(clean_air, is_standing, faults):
    drive = clean_air(is_standing)
    rounds = [*(tracking := drive.start()).go_on(np.inf, faults)]
    assert {each.statuses[0] for each in rounds} == {"used"}
    assert "rejected" not in {each.statuses[1] for each in rounds}
    assert worst_m(rounds[-10:]) < 20
    learnt = tracking.keeper.tracker.learnt
    listed_off_m = [each.listed_off_m for each in drive.scenario.beacons]
    errors_m = np.add([(t.east_m, t.north_m) for t in learnt.towers], listed_off_m).ravel()
    assert errors_m @ np.linalg.solve(learnt.covariance_m2, errors_m) < chi2.ppf(0.999, 16)
