"""Whole rounds and tracks in multipath. `benchmarks.multipath` runs many more seeds."""

import functools
import itertools

import numpy as np
import pytest

from soop_beacon_emu.offline import emulate_round, reference_scenario
from soop_estimation import locate
from support.multipath_trials import NO_LIMIT_M, TRACKED_ROUNDS, Case, Figures, plain_peak, trial

C_MPS = 299_792_458
SEEDS = range(9000, 9016)
TARGETS_M = {"open": 12, "suburb": 25, "town": 50, "shadowed": 100}


@functools.cache
def figures(case, seeds=SEEDS):
    """Of the cold rounds: by first paths, and by the plain peak."""
    methods = zip(*(trial((case, seed)) for seed in seeds), strict=True)
    return [Figures.of([each.fixes[0] for each in runs]) for runs in methods]


def fm_sigma_m(emulated, environment=None, alone=False):
    """The TDOA sigma of the one narrow beacon, with or without the wide ones in the site."""
    narrow = min(emulated.site.beacons, key=lambda each: each.bandwidth_hz)
    beacons = (narrow,) if alone else emulated.site.beacons
    site = emulated.site.model_copy(update={"environment": environment, "beacons": beacons})
    reports = locate(site, *emulated.recordings).beacons
    return C_MPS * next(each.tdoa_sigma_s for each in reports if each.id == narrow.id)


@pytest.fixture(scope="module")
def ideal():
    return emulate_round(reference_scenario(9000))


@pytest.fixture(scope="module")
def town():
    return emulate_round(reference_scenario(9000, "town", moving=False))


def test_in_free_space_the_fix_is_the_plain_peaks(ideal):
    fix = locate(ideal.site, *ideal.recordings)
    with plain_peak():
        assert fix == locate(ideal.site, *ideal.recordings)
    assert fix.status == "ok"
    assert not any(each.delay_spread_s or each.blocked_at for each in fix.beacons)


def test_a_narrow_beacon_is_trusted_only_if_free_space_is_shown_or_stated(ideal):
    shown_m = fm_sigma_m(ideal)
    assert shown_m < 10
    assert fm_sigma_m(ideal, "ideal", alone=True) == pytest.approx(shown_m, rel=0.05)
    assert fm_sigma_m(ideal, alone=True) == fm_sigma_m(ideal, "town", alone=True) > 300
    assert 100 < fm_sigma_m(ideal, "suburb") < 200


def test_a_narrow_beacon_takes_the_wide_ones_multipath_whatever_the_site_says(town):
    assert fm_sigma_m(town, "ideal") == fm_sigma_m(town) > 100


def test_the_wide_beacons_of_a_town_report_its_delay_spread(town):
    spreads_s = [each.delay_spread_s for each in locate(town.site, *town.recordings).beacons]
    assert spreads_s.count(None) == 1
    assert 0.3e-6 < np.median([each for each in spreads_s if each]) < 1.0e-6


@pytest.mark.slow
@pytest.mark.xdist_group("cold rounds in multipath")
@pytest.mark.parametrize("moving", [True, False])
@pytest.mark.parametrize(("environment", "target_m"), TARGETS_M.items())
def test_a_cold_round_beats_the_peak(environment, target_m, moving):
    ours, peak = figures(Case(environment, moving))
    # So few seeds settle a median only to within a factor of two.
    assert ours.median_m < min(2 * target_m, peak.median_m / 2)
    assert ours.ok >= ours.count - 1
    assert ours.semi_major_m < 7 * ours.median_m


@pytest.mark.slow
@pytest.mark.xdist_group("cold rounds in multipath")
def test_under_one_cold_round_in_a_hundred_lies_outside_its_ellipse():
    cases = [figures(Case(*each))[0] for each in itertools.product(TARGETS_M, (True, False))]
    assert sum(each.wrong for each in cases) < 0.01 * sum(each.ok for each in cases)


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["cost207-tu", "dvbt-f1", "tdl-a"])
def test_a_standard_profile_is_no_worse_than_by_the_peak(profile):
    ours, peak = figures(Case(profile, moving=True, max_error_m=NO_LIMIT_M), SEEDS[:4])
    assert ours.median_m < peak.median_m
    assert ours.p95_m < peak.p95_m
    assert ours.wrong == 0


@pytest.mark.slow
def test_slices_give_a_whole_channels_tdoa():
    def tv_errors_m(**radio):
        for seed in SEEDS[:3]:
            emulated = emulate_round(reference_scenario(seed, "town", moving=False, **radio))
            wide = {each.id for each in emulated.site.beacons if each.bandwidth_hz > 1.7e6}
            for each in locate(emulated.site, *emulated.recordings).beacons:
                if each.id in wide:
                    yield C_MPS * abs(each.tdoa_s - emulated.true_tdoa_s(each.id, each.at_s))

    sliced_m = np.median([*tv_errors_m(tv_bandwidth_hz=7.6e6, tv_slices=5)])
    assert sliced_m < 0.6 * np.median([*tv_errors_m()])


@pytest.mark.slow
@pytest.mark.parametrize(("moving", "least", "most"), [(True, 0.3, 0.7), (False, 1.0, 1.8)])
def test_the_track_averages_over_channels_only_while_the_agents_move(moving, least, most):
    run, _ = trial((Case("suburb", moving, rounds=TRACKED_ROUNDS), SEEDS[0]))
    assert all(each.ok and not each.is_wrong for each in run.tracks)
    assert (
        least < Figures.of(run.tracks[-1:]).semi_major_m / Figures.of(run.fixes).semi_major_m < most
    )
