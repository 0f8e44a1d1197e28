"""What a plan chooses in a town. `benchmarks.towns` checks its expectations on real lists."""

import re

import pytest

from soop_estimation.bounds.area import Area
from soop_estimation.bounds.link import Link
from soop_estimation.planning.levels import Receiver
from soop_estimation.planning.request import plan_site
from soop_estimation.planning.unplanned import site_for_a_round
from soop_protocol import InputError
from soop_protocol.schedule.channels import channels
from soop_protocol.schedule.dwell_plan import fits_a_round, plan_dwells, plan_length_s
from tests.bounds.sites import towers
from tests.planning.town import BASE, MASTS, ROVER, beacon, network, site_of, television

RADIO = 0.064, 0.2, 2.048e6


def planned(*beacons, anchored=True, count=None, budget_s=None, guard_s=0.2, **settings):
    site = site_of(*beacons, anchored=anchored, **settings)
    area = Area(ROVER, 0, 0) if anchored else Area.between(BASE, ROVER, 0)
    return plan_site(site, area, Link(guard_s=guard_s), Receiver(), count, budget_s)


def ids(plan):
    return {each.id for each in plan.best.site.beacons}


def test_a_relay_that_cannot_be_heard_is_not_chosen_however_well_it_lies():
    assert "relay" not in ids(planned(*television(), beacon("relay", (215, 32), "dvbt", 666, 2)))
    assert "relay" in ids(planned(*television(), beacon("relay", (215, 32), "dvbt", 666, 2e3)))


def test_a_scan_overrules_the_prediction_both_ways():
    quiet, *others = television()
    relay = beacon("relay", (215, 32), "dvbt", 666, 2, snr_db=20)
    chosen = ids(planned(quiet.model_copy(update={"snr_db": -20}), *others, relay))
    assert (quiet.id in chosen, "relay" in chosen) == (False, True)


@pytest.mark.parametrize(("mhz", "chosen"), [(103.3, set()), (103.6, {"one", "other"})])
def test_stations_that_overlap_are_not_chosen(mhz, chosen):
    stations = (
        beacon("one", (215, 10), "fm", 103.2, 1e3),
        beacon("other", (125, 10), "fm", mhz, 1e3),
    )
    assert ids(planned(*television(), *stations)) & {"one", "other"} == chosen


def test_a_chosen_frequency_keeps_all_that_are_audible_on_it_and_no_others():
    faint, deaf = (
        beacon(name, (215, 40), "dab", 225.648, power_w, network="one", tii=(9, sub))
        for name, power_w, sub in (("faint", 20, 20), ("deaf", 0.01, 22))
    )
    plan = planned(*network(), faint, deaf)
    assert ids(plan) == {each.id for each in (*network(), faint)}
    assert "faint" not in plan.model.heard_in(plan.best.site)


@pytest.mark.parametrize("offset_mhz", [0, 4])
def test_a_station_that_nobody_hears_does_not_count_against_a_faint_one(offset_mhz):
    def at_level(name, mhz, snr_db):
        return beacon(name, (215, 30), "dvbt", mhz, 1e3).model_copy(update={"snr_db": snr_db})

    faint = at_level("faint", 682, 3.0)
    plan = planned(*television()[:4], faint, at_level("deaf", 682 + offset_mhz, -11.0))
    assert plan.model.hear([faint])["faint"].chance > 0.95


def test_two_masts_with_one_sub_id_are_not_counted_on():
    north, east, *others = network()
    plan = planned(north, east.model_copy(update={"tii": (30, north.tii[1])}), *others)
    assert (
        plan.expected_error_m is None
        or plan.expected_error_m > planned(*network()).expected_error_m
    )
    heard = plan.model.heard_in(plan.best.site)
    assert heard[east.id].chance < 0.2 < 0.9 < heard[others[0].id].chance


def test_further_towers_come_before_further_frequencies_of_a_strong_one():
    loud = television(698, ["north"] * 8, 1e5)
    plan = planned(*loud, *television(), count=5)
    assert len({each.lat_deg for each in plan.best.site.beacons}) == len(MASTS)


def test_the_error_grows_with_multipath_and_with_the_error_in_listed_places():
    by_name = [planned(*television(), environment=n) for n in ("ideal", "open", "suburb", "town")]
    errors_m = [each.expected_error_m for each in by_name]
    assert errors_m == sorted(errors_m)
    assert planned(*television()).expected_error_m == errors_m[2]
    assert planned(*television(position_sigma_m=300)).expected_error_m > 5 * errors_m[2]


def test_slices_are_taken_when_the_guard_makes_them_cheap():
    slow, quick = (planned(*television(), guard_s=s, environment="town") for s in (1.0, 0.008))
    assert {each.slices for each in slow.best.site.beacons} == {1}
    assert max(each.slices for each in quick.best.site.beacons) > 1
    assert quick.best.error_m < quick.best_evenly.error_m


def test_a_budget_holds_the_guards():
    plan = planned(*television(), *network(), budget_s=1.0)
    assert plan.reason is None
    assert 0.7 < plan_length_s(plan_dwells(plan.best.site, *RADIO)) <= 1.0
    with pytest.raises(InputError, match="holds no dwell"):
        planned(*television(), budget_s=0.01)


@pytest.mark.parametrize(
    ("beacons", "anchored", "advice"),
    [
        (television(), False, r"an anchor \(--anchor\), with which to expect \d+ m"),
        (television()[:3], True, "too few towers.* 1 more.*another list; a wider --radius"),
        ([beacon("x", (0, 9), "fm", 98, 1e3)], True, "a list of DAB or TV"),
        (television(power_w=1e-3), True, "no beacon is likely to be heard"),
    ],
)
def test_a_site_that_cannot_work_says_what_would_help(beacons, anchored, advice):
    plan = planned(*beacons, anchored=anchored)
    assert plan.expected_error_m is None
    assert re.search(advice, plan.reason)


def test_a_leader_cuts_down_a_whole_list_and_nothing_else():
    whole = site_of(*network(), *television(), *television(602), *television(698, power_w=1e-3))
    chosen = site_for_a_round(whole, *RADIO)
    assert len(channels(chosen.beacons)) == 8
    assert all(each.power_w > 1 for each in chosen.beacons)
    for site in (chosen, towers(32)):
        assert site_for_a_round(site, *RADIO) is site


def test_a_leader_cuts_down_any_site_that_is_over_the_protocols_limits():
    site, slow = towers(40), (0.5, 0.2, 2.048e6)
    assert not fits_a_round(site, *slow)
    assert fits_a_round(site_for_a_round(site, *slow), *slow)
