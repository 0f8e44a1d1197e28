"""The bound and the plan where several towers share a frequency."""

import itertools

import numpy as np
import pytest

from soop_estimation.bounds import bound
from soop_estimation.bounds.area import Area, errors_m
from soop_estimation.bounds.link import Link, flat_dwell_bound
from soop_estimation.bounds.report import agents_at
from soop_estimation.bounds.theorem import theorem_bound
from soop_estimation.planning.free_space import plan
from soop_estimation.planning.screening import Screen
from soop_protocol import InputError
from soop_protocol.schedule.channels import channels
from soop_protocol.schedule.dwell_plan import DAB_DWELL_S, plan_dwells, plan_length_s
from soop_protocol.values import dab
from tests.bounds.sites import PLACES, place, towers, with_beacons

HERE = Area(place(0, 0), radius_m=0, separation_m=3000)
TV = {"bandwidth_hz": 1.8e6}
DAB = {"bandwidth_hz": 1.536e6, "kind": "dab"}
FM = {"bandwidth_hz": 200e3}
AMONG_THREE_DB = (10 * np.log10(10 / 21),) * 2


def shared(*signals, each=3, **settings):
    """So many towers on each of the frequencies, listed in turn."""
    site, count = towers(each * len(signals), **settings), len(signals)
    beacons = (
        tower.model_copy(update=signals[n % count] | {"frequency_hz": 200e6 + 8e6 * (n % count)})
        for n, tower in enumerate(site.beacons)
    )
    return with_beacons(site, beacons)


def changed(site, **updates):
    beacons = (each.model_copy(update=updates.get(each.id, {})) for each in site.beacons)
    return with_beacons(site, beacons)


def sigmas(beacon):
    return pytest.approx((beacon.tdoa_sigma_s, beacon.fdoa_sigma_hz), rel=1e-6, abs=0)


@pytest.mark.parametrize("network", [None, "one"])
def test_one_dwell_yields_every_tower_with_the_others_as_noise(network):
    site = shared(*[TV | {"network": network}] * 3, oscillator="ideal")
    expected, heard = (
        flat_dwell_bound(0.8 * 2.048e6, AMONG_THREE_DB, 0.064),
        Link().observations(site),
    )
    assert (len(heard), len({each.time_s for each in heard})) == (9, 3)
    found = bound(site, PLACES)
    assert all(expected == sigmas(each) for each in (*heard, *found.beacons))
    assert "right tower, which needs towers to spare, and the site has 4" in found.warnings[0]


def test_the_theorem_counts_the_interference_too():
    site = shared(TV, TV, TV)
    apart = with_beacons(
        site,
        (b.model_copy(update={"frequency_hz": 2e8 + 2e6 * n}) for n, b in enumerate(site.beacons)),
    )
    together_m, apart_m = (
        theorem_bound(each, agents_at(each, PLACES), link, False).agents[0].position_rms_m
        for each, link in ((site, Link()), (apart, Link(AMONG_THREE_DB, sample_rate_hz=1.6384e6)))
    )
    assert together_m == pytest.approx(apart_m, rel=0.01)


def test_decoded_dab_has_the_tdoa_of_one_known_symbol_and_the_fdoa_of_its_dwell():
    # Each carrier's phase has the variance 1 / (2 SNR), and the delay is their slope.
    slope_s2 = 1 / np.sum((2 * np.pi * dab.SPACING_HZ * dab.CARRIERS) ** 2)
    tdoa_sigma_s = np.sqrt(slope_s2 * (1 / 20 + 1 / 2))
    site = shared(*[DAB | {"tii": (1, 2)}] * 3)
    found = bound(site, PLACES, snr_db=(10, 0))
    first, sinrs_db = found.beacons[0], 10 * np.log10([10 / 21, 1 / 3])
    assert first.tdoa_sigma_s == pytest.approx(tdoa_sigma_s, rel=2e-3, abs=0)
    assert first.fdoa_sigma_hz == pytest.approx(flat_dwell_bound(1.536e6, sinrs_db, 0.222)[1])
    assert (first.dwell_s, found.warnings) == (DAB_DWELL_S, ())


def test_another_network_or_a_slow_radio_costs_dab_its_clean_tdoa():
    site = shared(DAB, DAB, DAB)
    clean = bound(site, PLACES).beacons[0]
    rivals = bound(changed(site, t0={"network": "x"}, t3={"network": "y"}), PLACES).beacons[0]
    assert rivals.tdoa_sigma_s / clean.tdoa_sigma_s == pytest.approx(11**0.5)
    slow = bound(site, PLACES, sample_rate_hz=1e6).beacons[0]
    assert flat_dwell_bound(0.8e6, AMONG_THREE_DB, DAB_DWELL_S) == sigmas(slow)


def test_a_short_dwell_on_dab_is_warned_of():
    site = shared(*[DAB | {"dwell_s": 0.1}] * 2)
    assert "may miss the DAB ids" in bound(site, PLACES).warnings[-1]


def test_narrow_beacons_on_one_frequency_give_one_tower():
    site = changed(shared(TV, TV, FM), t5={"power_w": 1e3})
    assert {each.beacon for each in Link().observations(site)} & {"t2", "t5", "t8"} == {"t5"}
    found = bound(site, PLACES)
    assert found.beacons[2].position_growth == pytest.approx(1)
    assert "leaves out 't2', 't8'" in found.warnings[1]
    assert "there are 3" in bound(shared(FM, FM, FM), PLACES).reason


def test_overlapping_neighbours_are_named_and_those_that_only_touch_are_not():
    stations = {f"t{n}": FM | {"frequency_hz": hz} for n, hz in enumerate((90e6, 90.1e6, 90.3e6))}
    (warning,) = bound(changed(towers(8), **stations), PLACES).warnings
    assert "overlaps the band of 't0', 't1';" in warning


def test_the_screen_counts_every_tower_of_a_frequency():
    site = shared(TV, TV, TV, TV, each=4)
    groups = channels(site.beacons)
    for kept in range(1, 4):
        offered = [each if at in (0, kept) else each[:1] for at, each in enumerate(groups)]
        screen = Screen(site, offered, Link((-10, -10)), HERE.states(site, HERE.samples_m()))
        assert screen.best_additions([0])[0] == kept


def test_a_plan_takes_the_best_whole_frequencies_for_one_dwell_each():
    site = shared(*[TV] * 5)
    found = plan(site, HERE, Link(), 3)
    groups = [
        [{b.id for b in each} for each in channels(s.beacons)] for s in (found.best.site, site)
    ]
    assert len(groups[0]) == 3
    assert all(each in groups[1] for each in groups[0])
    assert plan_length_s(plan_dwells(found.best.site, 9, 0.008, 2.048e6)) <= 0.28 + 1e-12
    least_m = min(
        errors_m(with_beacons(site, sum(subset, ())), Link(), HERE.states(site, HERE.samples_m()))[
            0
        ]
        for subset in itertools.combinations(channels(site.beacons), 3)
    )
    assert found.best.error_m <= 1.05 * least_m


@pytest.mark.parametrize("signals", [(DAB, TV, DAB), (DAB, DAB, DAB)])
@pytest.mark.parametrize("budget_s", [None, 0.92, 2])
def test_a_plan_keeps_its_budget_and_never_shortens_a_dab_dwell(signals, budget_s):
    best = plan(shared(*signals, static=True), HERE, Link(), 8, budget_s).best.site
    assert len(best.beacons) == 9
    assert min(each.dwell_s for each in best.beacons if each.kind == "dab") >= DAB_DWELL_S
    usual_s = 3 * 0.222 + (0.064 if TV in signals else 0.222) + 3 * 0.008
    assert plan_length_s(plan_dwells(best, 9, 0.008, 2.048e6)) <= (budget_s or usual_s) + 1e-9


def test_a_budget_too_short_for_dab_says_so():
    with pytest.raises(InputError, match=r"4 dwells \(3 may be on DAB.*0.706 s at least"):
        plan(shared(DAB, TV, DAB), HERE, Link(), 3, budget_s=0.5)
