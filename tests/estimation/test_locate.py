from dataclasses import replace

import numpy as np
import pytest

from soop_beacon_emu.offline import emulate_round, random_scenario
from soop_console.study import emulation, scoring
from soop_estimation import Locator, locate
from soop_estimation.measuring.acquisition import round_search
from soop_estimation.measuring.signals.expected import expected_signals
from soop_protocol import Beacon, InputError, Recording, Site, Snippet
from soop_protocol.values.ellipse import CHI_SQUARE_999
from support import accuracy_trials, detection_trials


@pytest.fixture(scope="module")
def emulated():
    return emulate_round(random_scenario(1))


def test_errors_lie_on_the_bound_over_random_geometries():
    scores = accuracy_trials.run(accuracy_trials.CONDITIONS["10 dB"], range(12))
    assert all(scores["ok"])
    assert 0.5 < scoring.rms(scores["position"]) < 1.5
    assert 0.5 < scoring.rms(scores["velocity"]) < 1.5
    assert 0.85 < scoring.rms(scores["in own sigmas"]) < 1.15
    wideband = [
        scores[kind, what] for kind in detection_trials.WIDEBAND for what in ("tdoa", "fdoa")
    ]
    assert scoring.rms(np.concatenate(wideband)) < 1.2


@pytest.mark.slow
@pytest.mark.parametrize("name", list(accuracy_trials.CONDITIONS)[-3:])
def test_a_cold_start_works_at_the_limits(name):
    scores = accuracy_trials.run(accuracy_trials.CONDITIONS[name], range(2))
    assert all(scores["ok"])
    assert max(scores["position"] + scores["velocity"]) < 3.5


def test_locked_wideband_beacons_stay_usable_at_minus_12_db():
    scores, missed = detection_trials.faded_round(-12, seed=3)
    assert len(scores) == 8
    assert np.abs(scores).max() < 4
    assert missed.position_chi_square.max() < CHI_SQUARE_999


def test_noise_is_not_detected():
    assert not any(detection_trials.noise_is_detected("locked", seed) for seed in range(60))
    assert not any(detection_trials.noise_is_detected("near the clock", seed) for seed in range(6))


def test_a_locked_round_needs_no_search_and_agrees_with_a_cold_one(emulated, monkeypatch):
    locator, later = Locator(emulated.site), emulate_round(emulated.scenario, 3)
    locator.locate(*emulated.recordings)
    cold = locate(later.site, *later.recordings)
    monkeypatch.delattr(round_search, "acquire")
    monkeypatch.delattr(round_search, "acquire_cold")
    locked = locator.locate(*later.recordings)
    assert scoring.errors(locked, cold.agents).position_chi_square.max() < 0.2


def test_a_clock_that_jumps_is_acquired_again(emulated):
    locator, later = Locator(emulated.site), emulate_round(emulated.scenario, 2)
    locator.locate(*emulated.recordings)
    first, second = later.recordings
    fix = locator.locate(first, replace(second, start_ns=second.start_ns + 7_000_000))
    assert fix.clock.offset_s == pytest.approx(later.clock.offset_s + 0.007, abs=1e-7)


def test_a_declared_offset_of_decades_costs_no_precision(emulated):
    first, second = emulated.recordings
    offset_ns = -(50 * 365 * 86_400 * 10**9)
    behind = replace(second, start_ns=second.start_ns + offset_ns, declared_offset_ns=offset_ns)
    usual, fix = locate(emulated.site, first, second), locate(emulated.site, first, behind)
    assert fix.agents == usual.agents
    assert fix.clock.offset_s == pytest.approx(usual.clock.offset_s + offset_ns / 1e9, abs=1e-6)


def test_a_beacon_that_no_dwell_holds_is_reported(emulated):
    extra = Beacon(id="far", lat_deg=0, lon_deg=0, alt_m=0, frequency_hz=2e9, bandwidth_hz=1e6)
    site = emulated.site.model_copy(update={"beacons": (*emulated.site.beacons, extra)})
    fix = locate(site, *emulated.recordings)
    assert (fix.status, fix.beacons[-1].reason) == ("ok", "not in the band of any dwell")
    with pytest.raises(InputError, match="no beacon of the site is in both recordings"):
        locate(site.model_copy(update={"beacons": (extra,)}), *emulated.recordings)


def test_a_healthy_round_has_no_warnings(emulated):
    assert locate(emulated.site, *emulated.recordings).warnings == ()


def test_faint_signals_are_not_taken_for_multipath():
    faint = emulation.emulate(emulation.Design(), emulation.Trial("snr", -10, 0))
    assert locate(faint.site, *faint.recordings).warnings == ()


def test_a_cyclic_prefix_under_the_template_does_not_win_the_acquisition():
    scores = accuracy_trials.trial(accuracy_trials.CONDITIONS["10 dB, 1,000 ppm"], seed=6450)
    assert len(scores["in own sigmas"]) == 16
    assert np.abs(scores["in own sigmas"]).max() < 4.5


def test_a_neighbour_that_only_the_wider_radio_hears_is_not_paired_with_another_dwell():
    beacons = [
        Beacon(id=name, lat_deg=0, lon_deg=0, alt_m=0, frequency_hz=hz, bandwidth_hz=2e5)
        for name, hz in (("low", 100e6), ("high", 101e6))
    ]
    samples = np.ones(65_536, complex)
    first, second = (
        Recording(name, tuple(Snippet(samples, rate, 100e6 + 1e6 * n, 0.07 * n) for n in (0, 1)))
        for name, rate in (("a", 2.4e6), ("b", 1.024e6))
    )
    assert [each.beacon.id for each in expected_signals(Site(beacons=beacons), first, second)] == [
        "low",
        "high",
    ]
