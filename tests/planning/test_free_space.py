import itertools

import numpy as np
import pytest

from soop_beacon_emu.offline import emulate_round
from soop_beacon_emu.scenario import load_scenario
from soop_estimation import locate
from soop_estimation.bounds import bound
from soop_estimation.bounds.area import Area, error_map_m, errors_m
from soop_estimation.bounds.link import Link
from soop_estimation.planning.free_space import plan
from soop_formats import read_site, write_site
from soop_protocol import InputError
from soop_protocol.schedule.dwell_plan import plan_dwells, plan_length_s
from tests.bounds.sites import place, towers, with_beacons

HERE = Area(place(0, 0), radius_m=0, separation_m=3000)


def test_the_map_is_the_bound_averaged_over_bearings():
    site, squares = towers(8), []
    for bearing in np.radians([0, 60, 120]):
        half, middle = 1500 * np.array([np.sin(bearing), np.cos(bearing)]), np.array([4e3, -2e3])
        found = bound(site, (place(*middle - half), place(*middle + half)))
        squares += [each.position_rms_m**2 for each in found.agents]
    grid = error_map_m(site, Link(), HERE, np.array([0, 1e3, 4e3]), np.array([-2e3, 0]))
    assert grid[0, 2] == pytest.approx(np.mean(squares) ** 0.5, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_choice_is_close_to_the_best_of_all_subsets(seed):
    site = towers(9, seed)
    states = HERE.states(site, HERE.samples_m())
    least_m = min(
        errors_m(with_beacons(site, subset), Link(), states)[0]
        for subset in itertools.combinations(site.beacons, 6)
    )
    found = plan(site, HERE, Link(), 6)
    assert found.best.error_m < found.best_evenly.error_m <= 1.05 * least_m


@pytest.mark.parametrize("oscillator", ["tcxo", "ideal"])
def test_the_plan_fills_its_budget_with_guards_and_revisit_counted(oscillator):
    found = plan(
        towers(12, oscillator=oscillator, static=True), HERE, Link(guard_s=0.02), 7, budget_s=0.5
    )
    dwells = plan_dwells(found.best.site, 9.0, 0.02, 2.048e6)
    assert 0.499 < plan_length_s(dwells) <= 0.5 + 1e-12
    assert min(each.duration_s for each in dwells) >= 0.016


@pytest.mark.slow
def test_a_long_budget_is_left_unspent_when_the_agents_accelerate():
    short, long = (plan(towers(8), HERE, Link(), 8, budget_s).best for budget_s in (0.64, 16))
    assert plan_length_s(plan_dwells(long.site, 9.0, 0.008, 2.048e6)) < 10
    assert long.error_m < 1.02 * short.error_m


@pytest.mark.slow
def test_the_largest_site_is_planned_better_than_by_nearness():
    found = plan(towers(256), Area(place(0, 0), 5e3, 3000), Link(), 8)
    assert len({each.id for each in found.best.site.beacons}) == 8
    assert found.best.error_m < found.nearest.error_m / 2


def test_a_beacons_own_dwell_is_kept_and_the_rest_get_the_default(tmp_path):
    (tmp_path / "site.csv").write_text(
        "id;lat;lon;alt;freq (MHz);bw (kHz);Dwell (ms)\nx;1;1;9;98;200;120,5\ny;1;2;9;104;200;\n"
    )
    site = read_site(tmp_path / "site.csv")
    dwells = [(each.start_s, each.duration_s) for each in plan_dwells(site, 0.05, 0.01, 2.048e6)]
    assert np.array(dwells) == pytest.approx(
        np.array([(0, 0.1205), (0.1305, 0.05), (0.1905, 0.1205)])
    )
    write_site(tmp_path / "site.toml", site)
    assert read_site(tmp_path / "site.toml") == site


def test_a_dwell_meant_in_milliseconds_is_refused(tmp_path):
    (tmp_path / "site.csv").write_text("id,lat,lon,alt,freq,bw,dwell\nx,1,1,9,98e6,2e5,64\n")
    with pytest.raises(InputError, match=r"row 2.*dwell.*10"):
        read_site(tmp_path / "site.csv")


@pytest.mark.slow
def test_a_round_with_planned_dwells_gives_a_fix():
    scenario = load_scenario(None)
    site = scenario.site()
    area = Area(emulate_round(scenario).truth[0], 2e3, 3e3)
    planned = plan(site, area, Link(), len(site.beacons)).best.site
    dwells = plan_dwells(planned, 0.064, 0.008, 2.048e6)
    assert len({each.duration_s for each in dwells}) > 2
    fix = locate(planned, *emulate_round(scenario, dwells=dwells).recordings)
    assert fix.status == "ok"
    assert all(each.used for each in fix.beacons)
