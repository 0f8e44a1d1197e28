"""Packets and TDMA, and samples at any level."""

from dataclasses import replace

import numpy as np
import pytest

from soop_beacon_emu.offline import emulate_round, random_scenario
from soop_estimation import Locator, measure
from support.bursts import bursty_pair

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("kind", "seed", "options"),
    [
        ("fsk", 1, {}),
        ("fsk", 2, {"snr_db": 0}),
        ("fsk", 3, {"squelch": True}),
        ("repeated", 0, {}),
        ("tdma", 0, {}),
        ("tdma", 4, {"snr_db": 0}),
    ],
    ids=str,
)
def test_a_bursty_signal_is_matched_with_honest_sigmas(kind, seed, options):
    first, second, tdoa_s, fdoa_hz = bursty_pair(kind, seed, **options)
    found = measure(first, second, max_skew_ppm=20)
    assert abs(found.tdoa_s - tdoa_s) < 4 * found.tdoa_sigma_s < 0.3e-6
    assert abs(found.fdoa_hz - fdoa_hz) < 4 * found.fdoa_sigma_hz < 10


def test_bursts_of_interference_at_both_radios_do_not_hide_a_continuous_signal():
    *bursty, _, _ = bursty_pair("fsk", 1, snr_db=6)
    count, rng = len(bursty[0].samples), np.random.default_rng(0)
    steady = rng.standard_normal(2 * count).view(complex) * 0.5
    first, second = (
        replace(each, samples=each.samples + gain * np.roll(steady, shift))
        for each, gain, shift in zip(bursty, (0.3, 0.1), (0, 700), strict=True)
    )
    assert measure(first, second, max_skew_ppm=20).tdoa_s == pytest.approx(700e-6, abs=1e-7)


def test_two_transmitters_bursts_do_not_match():
    first, second = (
        bursty_pair("tdma", 1, duration_s=0.1)[0],
        bursty_pair("tdma", 2, duration_s=0.1)[1],
    )
    assert not measure(first, second, max_delay_s=0.005, max_skew_ppm=2).detected


@pytest.fixture(scope="module")
def emulated():
    return emulate_round(random_scenario(1).model_copy(update={"dwell_s": 0.016}))


@pytest.mark.parametrize("gain", [1e-30, 1e-9, 3e4, 1e30])
def test_the_samples_scale_changes_nothing(emulated, gain):
    def scaled(recording):
        snippets = (replace(each, samples=each.samples * gain) for each in recording.snippets)
        return replace(recording, snippets=tuple(snippets))

    first, second = map(scaled, emulated.recordings)
    assert Locator(emulated.site).locate(first, second).status == "ok"
    found = measure(first.snippets[0], second.snippets[0])
    usual = measure(*(each.snippets[0] for each in emulated.recordings))
    assert found.tdoa_s == pytest.approx(usual.tdoa_s, abs=1e-11)


ODD = {
    "zeros": lambda x: 0 * x,
    "a constant": lambda x: 0 * x + 0.5,
    "one impulse": lambda x: np.where(np.arange(len(x)) == 999, 1e20 + 0j, 0),
    "an impulse in noise": lambda x: np.where(np.arange(len(x)) == 999, 1e20, x),
    "a tone": lambda x: np.exp(0.3j * np.arange(len(x))),
    "no Q": lambda x: x.real + 0j,
    "mostly zeros": lambda x: x * (np.arange(len(x)) > 0.8 * len(x)),
}


@pytest.mark.parametrize("both", [False, True])
@pytest.mark.parametrize("name", ODD)
def test_odd_samples_raise_no_warning(emulated, name, both):
    def odd(recording):
        snippets = (replace(s, samples=ODD[name](s.samples)) for s in recording.snippets[:2])
        return replace(recording, snippets=tuple(snippets))

    first, second = emulated.recordings
    first, second = odd(first) if both else first, odd(second)
    site = emulated.site.model_copy(update={"max_delay_s": 0.002, "max_skew_ppm": 1})
    assert Locator(site).locate(first, second).status == "none"
    found = measure(first.snippets[0], second.snippets[0], max_delay_s=0.002, max_skew_ppm=1)
    assert np.isfinite(found.tdoa_sigma_s) if found.detected else found.reason
