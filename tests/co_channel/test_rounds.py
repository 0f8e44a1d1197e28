"""Whole rounds on shared frequencies. `benchmarks.shared` runs many more seeds."""

from functools import cache

import numpy as np
import pytest

from soop_beacon_emu.offline import emulate_round
from soop_beacon_emu.scenario import Scenario
from soop_estimation import Locator, locate, measure
from soop_protocol import Snippet
from soop_protocol.schedule.dwell_plan import plan_dwells
from support.hard_rounds import mirrored
from support.multipath_trials import Figures, Score
from support.shared_cases import TROUBLES
from support.shared_trials import Case, swap_trial, trial
from support.thin_link_trials import as_received

SEED = 9000
WANDER_HZ = 0.1
"""The truth is averaged over another span than a dwell is, and a TCXO wanders in between."""
OWN, ONE, DAB = Case("own"), Case("one", anchored=True), Case("dab")
each_case = pytest.mark.parametrize("case", [OWN, ONE, DAB], ids=lambda case: case.signals)


@cache
def first_round(case):
    return case.rounds(SEED)[0]


def with_beacons(site, **changes):
    """The site, with some keys changed of the beacons named."""
    beacons = tuple(each.model_copy(update=changes.get(each.id, {})) for each in site.beacons)
    return site.model_copy(update={"beacons": beacons})


def assert_right(fix, emulated, limit_m):
    """It is `ok` and near the truth, and each observation that it used is its own tower's."""
    score = Score.of(fix, emulated.truth)
    assert score.ok, fix.reason
    assert not score.is_wrong
    assert score.errors_m.max() < limit_m
    for each in (each for each in fix.beacons if each.used):
        tdoa_s, fdoa_hz = (
            true(each.id, each.at_s) for true in (emulated.true_tdoa_s, emulated.true_fdoa_hz)
        )
        assert abs(each.tdoa_s - tdoa_s) < 5 * each.tdoa_sigma_s
        assert abs(each.fdoa_hz - fdoa_hz) < 5 * each.fdoa_sigma_hz + WANDER_HZ


@each_case
def test_three_tunings_give_the_towers_their_own_observations(case):
    emulated = first_round(case)
    fix = locate(emulated.site, *emulated.recordings)
    assert_right(fix, emulated, 8)
    used = [each for each in fix.beacons if each.used]
    assert len({each.frequency_hz for each in emulated.dwells}) == 3
    assert len({each.id for each in used}) >= 8
    assert {each.identified_by for each in used} == {"tii" if case == DAB else "geometry"}
    assert len({each.shared_hz for each in used}) == 3


@each_case
def test_a_thin_link_keeps_the_towers_apart(case):
    before, emulated = case.rounds(SEED, 2)
    locator = Locator(emulated.site)
    locator.locate(*before.recordings)
    assert_right(locator.locate(*as_received(emulated, 0, 64_000)), emulated, 50)


@each_case
def test_tuners_that_differ_give_a_fix_at_once_and_are_then_learnt(case):
    rounds = case._replace(trouble="tuner errors").rounds(SEED, 3)
    locator = Locator(rounds[0].site)
    fixes = [locator.locate(*each.recordings) for each in rounds]
    scores = [Score.of(fix, each.truth) for fix, each in zip(fixes, rounds, strict=True)]
    assert all(each.ok and not each.is_wrong for each in scores)
    assert any("the tuners differ" in each for each in fixes[-1].warnings)


@pytest.mark.parametrize("seed", [6000, pytest.param(6002, marks=pytest.mark.slow)])
def test_peaks_too_faint_for_the_shortest_template_are_found_within_one_rounds_budget(seed):
    (emulated,) = OWN.rounds(seed)
    assert_right(Locator(emulated.site).locate(*emulated.recordings), emulated, 15)


@pytest.mark.parametrize("swapped", [(True, False), (False, True), (True, True)])
def test_dab_shows_which_radios_swap_i_and_q(swapped):
    emulated = first_round(DAB)
    fix = locate(
        emulated.site,
        *(mirrored(r) if s else r for r, s in zip(emulated.recordings, swapped, strict=True)),
    )
    assert_right(fix, emulated, 8)
    said = " ".join(fix.warnings)
    assert tuple(f"agent {name} has I and Q swapped" in said for name in "ab") == swapped


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "seed"),
    [
        pytest.param(OWN, 5003, id="the swap is slow to show"),
        pytest.param(OWN, 5006, id="some evidence for the wrong agent"),
        pytest.param(ONE, 6062, id="one frequency's coherence speaks for the wrong agent"),
    ],
)
def test_a_swap_is_undone_by_the_third_round_and_the_sound_agent_is_not_blamed(case, seed):
    outcome = swap_trial(case._replace(environment="open"), seed, most_rounds=3)
    assert outcome.score.ok
    assert not outcome.score.is_wrong
    assert not outcome.is_velocity_outside
    assert outcome.named in ("swapped", "neither")


def test_a_symmetric_site_is_ambiguous_and_offers_both_answers():
    tables = OWN.scenario(SEED).model_dump(exclude_unset=True)
    beacons, agents = tables["beacon"][:4], tables["agent"]
    middle = {key: (agents[0][key] + agents[1][key]) / 2 + 0.01 for key in ("lat", "lon")}
    # On the equator a half turn about the middle maps latitudes and longitudes onto each other.
    for each in (*beacons, *agents):
        each.update({key: each[key] - middle[key] for key in middle})
    twins = [
        each | {"id": f"twin{n}", "lat": -each["lat"], "lon": -each["lon"], "waveform_seed": 4 + n}
        for n, each in enumerate(beacons)
    ]
    emulated = emulate_round(Scenario.model_validate(tables | {"beacon": [*beacons, *twins]}))
    fix = locate(emulated.site, *emulated.recordings)
    assert fix.status == "ambiguous"
    assert "fit the towers in several ways" in fix.reason
    latitudes = sorted(each.agents[0].lat_deg for each in (fix, fix.alternatives[0]))
    true_deg = abs(emulated.truth[0].lat_deg)
    assert latitudes == pytest.approx([-true_deg, true_deg], abs=3e-4)


@each_case
def test_a_site_from_elsewhere_gives_no_fix(case):
    emulated = case._replace(trouble="all listed 5 km out").rounds(SEED)[0]
    assert locate(emulated.site, *emulated.recordings).status != "ok"


def test_a_search_that_had_no_room_for_the_truth_is_not_trusted():
    """Nine towers on one frequency overflow the beam, and here a near mirror image is left."""
    emulated = Case("own", "open", trouble="one frequency").rounds(5045)[0]
    assert not Score.of(locate(emulated.site, *emulated.recordings), emulated.truth).is_wrong


@each_case
def test_a_long_list_of_unheard_towers_does_not_hide_the_heard_ones(case):
    emulated = case._replace(trouble="64 listed").rounds(SEED)[0]
    fix = locate(emulated.site, *emulated.recordings)
    assert_right(fix, emulated, 8)


def test_an_id_that_is_not_listed_is_reported():
    emulated = first_round(DAB)
    fix = locate(with_beacons(emulated.site, m0={"tii": (1, 1)}), *emulated.recordings)
    assert_right(fix, emulated, 8)
    assert any("id (5, 1) is heard on 178.352 MHz" in each for each in fix.warnings)


def test_an_id_that_is_listed_twice_is_reported():
    emulated = first_round(DAB)
    fix = locate(with_beacons(emulated.site, m3={"tii": (5, 1)}), *emulated.recordings)
    assert_right(fix, emulated, 8)
    assert any("m0 and m3 have the same id (5, 1)" in each for each in fix.warnings)


def test_a_peak_as_faint_as_one_of_nine_is_acquired_on_a_high_carrier():
    count, lag, rate_hz = 131_072, 8000, 2.048e6
    signal, *noises = np.random.default_rng(0).normal(size=(3, count + lag, 2)) @ [1, 1j]
    heard = (signal + 8**0.5 * noises[0])[lag:], (signal + 8**0.5 * noises[1])[:count]
    found = measure(*(Snippet(each.astype(np.complex64), rate_hz, 600e6) for each in heard))
    assert found.tdoa_s == pytest.approx(lag / rate_hz, abs=0.1e-6)


def test_a_signal_that_is_wrongly_listed_as_dab_is_reported():
    emulated = first_round(OWN)
    site = with_beacons(emulated.site, m0={"kind": "dab", "tii": (5, 1)})
    fix = locate(site, *emulated.recordings)
    assert_right(fix, emulated, 8)
    assert any("no transmitter id was read" in each for each in fix.warnings)


def test_the_cells_of_a_mast_are_one_tower():
    emulated = first_round(OWN)
    beacons = emulated.site.beacons
    cells = [each.model_copy(update={"id": f"{each.id}-{n}"}) for each in beacons for n in (1, 2)]
    site = emulated.site.model_copy(update={"beacons": (*beacons, *cells)})
    assert_right(locate(site, *emulated.recordings), emulated, 8)


def test_dab_masts_with_no_listed_id_are_assigned_by_geometry():
    emulated = first_round(DAB)
    site = with_beacons(emulated.site, m0={"tii": None}, m3={"tii": None})
    fix = locate(site, *emulated.recordings)
    assert_right(fix, emulated, 8)
    assert {each.id for each in fix.beacons if each.identified_by == "geometry"} == {"m0", "m3"}


def test_swapped_ids_do_not_give_a_wrong_fix():
    emulated = first_round(DAB)
    site = with_beacons(emulated.site, m0={"tii": (5, 4)}, m3={"tii": (5, 1)})
    assert not Score.of(locate(site, *emulated.recordings), emulated.truth).is_wrong


def test_dab_in_dwells_too_short_for_its_ids_is_assigned_by_geometry():
    scenario = DAB._replace(anchored=True).scenario(SEED)
    unknown = {each.id: {"kind": None, "tii": None} for each in scenario.beacons}
    dwells = plan_dwells(with_beacons(scenario.site(), **unknown), 0.064, 0.2, 2.048e6)
    emulated = emulate_round(scenario, dwells=dwells)
    fix = locate(emulated.site, *emulated.recordings)
    assert_right(fix, emulated, 8)
    assert "geometry" in {each.identified_by for each in fix.beacons}


def test_fm_stations_100_khz_apart_are_measured_apart():
    emulated = OWN._replace(trouble="FM stations 100 kHz apart").rounds(SEED)[0]
    fix = locate(emulated.site, *emulated.recordings)
    assert_right(fix, emulated, 8)
    assert {"fm0", "fm1"} <= {each.id for each in fix.beacons if each.used}


@pytest.mark.parametrize(("gain_db", "kept"), [(-10, {0, 2}), (0, {0, 2}), (25, {1})])
def test_a_station_between_two_neighbours_is_used_only_if_far_stronger(gain_db, kept):
    tables = OWN._replace(trouble="FM stations 100 kHz apart").scenario(SEED)
    tables = tables.model_dump(exclude_unset=True)
    *towers, lower, middle = tables["beacon"]
    upper = lower | {"id": "fm2", "waveform_seed": 2, "frequency": middle["frequency"] + 100e3}
    upper |= {key: towers[0][key] for key in ("lat", "lon")}
    tables["beacon"] = [*towers, lower, middle | {"gain_db": gain_db}, upper]
    emulated = emulate_round(Scenario.model_validate(tables))
    fix = locate(emulated.site, *emulated.recordings)
    assert_right(fix, emulated, 8)
    stations = [each for each in fix.beacons if each.id.startswith("fm")]
    assert {each.id for each in stations if each.used} >= {f"fm{n}" for n in kept}
    assert ("overlaps" in (stations[1].reason or "")) == (1 not in kept)


def test_a_station_that_its_neighbour_drowns_is_left_out_by_name():
    tables = OWN._replace(trouble="FM stations 100 kHz apart").scenario(SEED)
    tables = tables.model_dump(exclude_unset=True)
    tables["beacon"][-2].update(gain_db=-30)
    emulated = emulate_round(Scenario.model_validate(tables))
    fix = locate(emulated.site, *emulated.recordings)
    assert_right(fix, emulated, 8)
    reasons = {each.reason for each in fix.beacons if each.id == "fm0"}
    assert reasons == {"its band overlaps that of fm1, which is too strong to tell it from"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "limit_m"), [(OWN, 40), (ONE, 20), (DAB, 25)], ids=["own", "one", "dab"]
)
def test_open_country_gives_ok_fixes_and_a_better_track(case, limit_m):
    runs = [trial(case._replace(environment="open"), SEED + n, 4) for n in range(6)]
    fixes = Figures.of([score for each in runs for score in each.fixes])
    tracks = Figures.of([each.tracks[-1] for each in runs])
    assert fixes.ok >= 0.9 * fixes.count
    assert fixes.wrong + tracks.wrong == 0
    assert max(tracks.median_m, fixes.median_m) < limit_m
    # An anchor stands, so its echoes do not average out over the rounds.
    assert case.anchored or tracks.median_m < fixes.median_m


@pytest.mark.slow
@each_case
@pytest.mark.parametrize("trouble", TROUBLES)
def test_no_trouble_gives_a_wrong_fix(case, trouble):
    assert not trial(case._replace(environment="open", trouble=trouble), SEED).fixes[0].is_wrong
