"""Peaks in delay and Doppler, from spectra that are built here by the formula."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from soop_estimation.measuring.co_channel.echoes import echo_models
from soop_estimation.measuring.co_channel.first_paths import find_peaks, first_paths
from soop_estimation.measuring.co_channel.parameters import CO_CHANNEL
from soop_estimation.measuring.co_channel.peaks import PeakSearch, centred

TIMES, BINS, CELL_S = 32, 512, 0.6e-6


def searched(rays, seed=0, noise=1.0, most=16):
    """Each ray is a delay and a Doppler in cells, and a gain. Returns a search and a profile."""
    spectrum = np.random.default_rng(seed).normal(size=(TIMES, BINS, 2)) @ [noise, 1j * noise]
    for delay, doppler, gain in rays:
        cycles = np.add.outer(doppler * centred(TIMES), delay * centred(BINS))
        spectrum += gain * np.exp(-2j * np.pi * cycles)
    search = PeakSearch(spectrum.astype(np.complex64), echo_models(CELL_S, two_sided=True), most)
    return search, find_peaks([search])


@given(st.floats(2.5, 100), st.floats(-3, 3), st.floats(0.2, 0.8), st.floats(0, 2 * np.pi))
def test_each_peak_gets_its_own_delay_doppler_and_gain(apart, doppler, size, phase):
    rays = [(-10.3, 0.2, 1.0), (apart - 10.3, doppler, size * np.exp(1j * phase))]
    # Two peaks alone could be a path and its echo. Lone ones show that the air is clear.
    rays += [(-30.0 * n, 0.0, 0.18 - 0.01 * n) for n in range(1, 7)]
    peaks = searched(rays, noise=0.2)[0].peaks
    delays, dopplers, gains = np.transpose(rays)
    assert peaks.delays == pytest.approx(delays.real, abs=0.1)
    assert peaks.dopplers == pytest.approx(dopplers.real, abs=0.1)
    assert peaks.gains == pytest.approx(gains, abs=0.04)


def test_the_errors_have_the_stated_variances():
    rays, scores = [(0.4, 0.3, 1.0), (6.8, -1.2, 0.5j), (40.0, 2.0, -0.3)], []
    for seed in range(30):
        peaks = searched(rays, seed)[0].peaks
        errors = [peaks.delays[:3], peaks.dopplers[:3]] - np.transpose(rays)[:2].real
        scores.append(errors / np.sqrt(peaks.variances[2:, :3]))
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("noise", [1.0, 0.0])
def test_noise_or_silence_has_no_peak(noise):
    assert not any(len(searched([], seed, noise)[0].peaks.delays) for seed in range(10))


@pytest.mark.parametrize(("most", "found"), [(4, 4), (1000, CO_CHANNEL.max_peaks)])
def test_a_crowd_of_peaks_is_cut_to_the_limit(most, found):
    rays = [(9.0 * n - 220, 0.0, 1.0) for n in range(50)]
    assert len(searched(rays, most=most)[0].peaks.delays) == found


def test_echoes_widen_the_profile_and_the_first_paths_sigmas():
    rng, direct = np.random.default_rng(0), [(30.0 * n, 0.0, 1.0) for n in range(6)]
    echoes = [
        (delay + rng.laplace(0, 1.0), 0.0, rng.normal(size=2) @ [0.1, 0.1j])
        for delay, _, _ in direct * 24
    ]
    (clean, narrow), (spread, wide) = searched(direct), searched(direct + echoes)
    assert narrow == 0
    assert wide >= 2
    paths = first_paths(spread, wide)
    errors, sigmas = (paths.means[:6] + 15) % 30 - 15, np.sqrt(paths.variances[:6])
    assert np.all(np.abs(errors) < 3.5 * sigmas)
    assert sigmas.min() > 5 * np.sqrt(first_paths(clean, narrow).variances.max())
