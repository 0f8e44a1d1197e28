"""Which peak is which tower's, from exact TDOAs and FDOAs with a little noise."""

import numpy as np
import pymap3d
import pytest

from soop_estimation.integrity.assignment import ranking
from soop_estimation.integrity.assignment.beam import decide
from soop_estimation.integrity.assignment.parameters import ASSIGNMENT
from soop_estimation.integrity.assignment.plane import Expected
from soop_estimation.integrity.assignment.ranking import assign
from soop_estimation.models.shared_channel import SharedChannel, UnassignedPeak
from soop_protocol import Beacon, Observation, Settings
from soop_protocol.values.base import Place

C_MPS, CARRIER_HZ, SIGMA_M, RESOLUTION_S = 299_792_458, 500e6, 3.0, 0.6e-6
AGENTS_M = np.array([[-1500.0, 300, 0], [1700, -900, 0]])
VELOCITIES_MPS = np.array([[8.0, 3, 0], [-2, 10, 0]])
SETTINGS = Settings(agent_alt_m=(0, 0), refractive_index=1.0)


def place(enu_m):
    return dict(zip(("lat", "lon", "alt"), pymap3d.enu2geodetic(*enu_m, 48, 11, 0), strict=True))


def ring_m(rng, count):
    bearings = 2 * np.pi * (np.arange(count) + rng.uniform(-0.3, 0.3, count)) / count
    flat_m = rng.uniform(6e3, 18e3, count) * [np.sin(bearings), np.cos(bearings)]
    return rng.permutation(np.column_stack([*flat_m, np.full(count, 200.0)]))


def peak(rng, tower_m, number):
    """Its `beacon` is the true tower's id, which assignment never reads."""
    sight_m = AGENTS_M - tower_m
    ranges_m = np.linalg.norm(sight_m, axis=1)
    rate_mps = np.diff(np.vecdot(sight_m, VELOCITIES_MPS) / ranges_m)[0]
    observation = Observation(
        beacon=f"t{number}",
        **place([0, 0, 0]),
        time_s=0.0,
        tdoa_s=1e-3 + (np.diff(ranges_m)[0] + rng.normal(0, SIGMA_M)) / C_MPS,
        tdoa_sigma_s=SIGMA_M / C_MPS,
        frequency_hz=CARRIER_HZ,
        fdoa_hz=700 - CARRIER_HZ * rate_mps / C_MPS,
        fdoa_sigma_hz=0.2,
    )
    return UnassignedPeak(observation, (number, number), -rng.uniform(0, 6))


def channels(rng, heard_m, listed_m, unheard=(), count=3):
    """The towers are dealt to the frequencies in turn. Any beyond the listed ones are unlisted."""
    towers = [
        Beacon(id=f"t{n}", **place(each), frequency=CARRIER_HZ, bandwidth=1.8e6)
        for n, each in enumerate(listed_m)
    ]
    peaks = [None if n in unheard else peak(rng, each, n) for n, each in enumerate(heard_m)]
    return [
        SharedChannel(
            tuple(towers[n::count]),
            tuple(sorted(filter(None, peaks[n::count]), key=lambda each: -each.level_db)),
            RESOLUTION_S,
        )
        for n in range(count)
    ]


def assigned(shared, expected=None):
    return assign(shared, [], SETTINGS, ("a", "b"), expected)


def pairs(assignment):
    return {each.peak.observation.beacon: each.tower.id for each in assignment.matches}


def right(numbers):
    return {f"t{n}": f"t{n}" for n in numbers}


@pytest.mark.parametrize("seed", range(4))
def test_nine_peaks_go_to_their_nine_towers(seed):
    towers_m = ring_m(rng := np.random.default_rng(seed), 9)
    best = assigned(channels(rng, towers_m, towers_m))[0]
    assert pairs(best) == right(range(9))
    assert best.probability > 0.99


@pytest.mark.parametrize("seed", range(4))
def test_an_unheard_tower_and_an_unlisted_peak_are_left_out(seed):
    towers_m = ring_m(rng := np.random.default_rng(seed), 13)
    best = assigned(channels(rng, towers_m, towers_m[:12], unheard=[3]))[0]
    assert pairs(best) == right({*range(12)} - {3})


@pytest.mark.parametrize("seed", range(4))
def test_another_sites_peaks_are_not_assigned_with_confidence(seed):
    rng = np.random.default_rng(seed)
    best = assigned(channels(rng, ring_m(rng, 9), ring_m(rng, 9)))[0]
    assert not best.matches or best.probability < 0.99


def test_a_symmetric_site_fits_two_ways_until_the_last_fix_decides():
    half_m = ring_m(rng := np.random.default_rng(0), 9)[:5]
    towers_m = np.r_[half_m, half_m * [-1, -1, 1]]
    shared = channels(rng, towers_m, towers_m, count=5)
    assert [each.probability for each in assigned(shared)[:2]] == pytest.approx([0.5] * 2, abs=0.1)

    best = assigned(shared, Expected([Place(**place(each)) for each in AGENTS_M], 100.0))[0]
    assert pairs(best) == right(range(10))
    assert best.probability > 0.999


def test_a_crowded_site_weighs_a_bounded_number_of_hypotheses(monkeypatch):
    widths = []

    def counted(beam, *others):
        widths.append(len(beam.scores))
        return decide(beam, *others)

    monkeypatch.setattr(ranking, "decide", counted)
    towers_m = ring_m(rng := np.random.default_rng(0), 256)
    assigned(channels(rng, towers_m[:96], towers_m, count=4))
    assert (len(widths), max(widths)) == (ASSIGNMENT.max_paths, ASSIGNMENT.beam_width)
