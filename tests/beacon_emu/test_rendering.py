"""The rendered samples against the model, evaluated directly in exact arithmetic."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pymap3d
import pytest

from soop_beacon_emu.emission import Transmitter
from soop_beacon_emu.instants import WORLD_EPOCH_NS, Span
from soop_beacon_emu.tuner import Tuning
from soop_beacon_emu.waveforms.table import Period, Waveform
from soop_protocol.values.recording import Dwell
from soop_protocol.wire.sample_codec import narrowest_datatype
from tests.beacon_emu.worlds import CARRIER_HZ, TRUE_CLOCK, beacon, world

RATE_HZ = 2.048e6
EPOCH_S = Fraction(WORLD_EPOCH_NS, 10**9)
TONE_STEP_HZ = 100
WEEK_S = 7 * 86_400


def tones(frequencies_hz, bandwidth_hz=1.8e6):
    """Tones of equal power and zero phase, as a waveform."""
    t = np.arange(20_000) / 20_000 / TONE_STEP_HZ
    samples = np.exp(2j * np.pi * np.outer(t, frequencies_hz)).sum(axis=1)
    return Waveform(Period(samples.astype(np.complex64), Fraction(1, TONE_STEP_HZ)), bandwidth_hz)


def model(scenario, frequencies_hz, tuned_hz, u):
    """Each tone's sample when the first agent's clock reads u."""
    agent, tower = scenario.agents[0], scenario.beacons[0]
    beta_j, beta_b = (1 + Fraction(each.clock.skew_ppm) / 10**6 for each in (agent, tower))
    t = (u - EPOCH_S - Fraction(agent.clock.offset_s)) / beta_j
    place = agent.lat_deg, agent.lon_deg
    # The weeks are whole laps of the straight path, and it does not curve in under a second.
    moved_m = np.array(agent.velocity_mps) * float((t + 1) % WEEK_S - 1)
    here_m = np.add(
        pymap3d.geodetic2ecef(*place, agent.alt_m), pymap3d.enu2uvw(*moved_m, 0, *place)
    )
    range_m = math.dist(here_m, pymap3d.geodetic2ecef(tower.lat_deg, tower.lon_deg, tower.alt_m))
    left = t - Fraction(range_m * 1.0003 / 299_792_458)
    s = EPOCH_S + beta_b * left + Fraction(tower.clock.offset_s)
    cycles = [((Fraction(CARRIER_HZ) + f) * s - Fraction(tuned_hz) * u) % 1 for f in frequencies_hz]
    return np.exp(2j * np.pi * np.array(cycles, float)) / math.sqrt(len(frequencies_hz))


def rendered_and_expected(frequencies_hz, skew_ppm, offset_s=0.0, elapsed_s=0, detune_hz=0.0):
    scenario = world(
        [beacon(bandwidth=1.8e6, clock={"skew_ppm": 3.3, "offset_s": -0.007})],
        first={"velocity_mps": [48, 64], "clock": {"skew_ppm": skew_ppm, "offset_s": offset_s}},
    )
    transmitter = Transmitter(scenario.emission("one", WORLD_EPOCH_NS), tones(frequencies_hz))
    start_s = EPOCH_S + Fraction(offset_s) + elapsed_s * (1 + Fraction(skew_ppm) / 10**6)
    span, tuned_hz = Span(start_s, 131_072, RATE_HZ), CARRIER_HZ + detune_hz
    samples = scenario.receiver("a", WORLD_EPOCH_NS).signal(transmitter, Tuning(tuned_hz), span)
    picked = [*range(0, span.length, 331), span.length - 1]
    readings = [start_s + n / Fraction(RATE_HZ) for n in picked]
    expected = [model(scenario, frequencies_hz, tuned_hz, u) for u in readings]
    return samples[picked], np.array(expected)


def error_db(samples, expected):
    return 10 * np.log10(np.mean(np.abs(samples - expected) ** 2))


@pytest.mark.parametrize(
    ("skew_ppm", "offset_s", "elapsed_s"),
    [(0, 0, 0), (37.1, 0.004, 0), (-100, 5 * 3600.123, 0), (100, -0.01, WEEK_S)],
)
def test_samples_follow_the_model_to_60_db_on_any_date(skew_ppm, offset_s, elapsed_s):
    frequencies_hz = list(range(-877_700, 880_000, 70_100))
    samples, expected = rendered_and_expected(frequencies_hz, skew_ppm, offset_s, elapsed_s)
    assert error_db(samples, expected.sum(axis=1)) < -60


@pytest.mark.parametrize("skew_ppm", [0, 50])
def test_the_band_edges_show_no_delay(skew_ppm):
    samples, expected = rendered_and_expected([-899_900, 899_300], skew_ppm)
    low, high = np.linalg.lstsq(expected, samples)[0]
    assert abs(np.angle(high / low) / (2 * np.pi * 1.8e6)) < 5e-12
    assert np.abs([low, high]) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("skew_ppm", "detune_hz"), [(1000, 0.0), (0, 600e3)])
def test_what_falls_outside_the_sampled_band_is_lost_not_folded(skew_ppm, detune_hz):
    outside, inside = [-890_000, -600_100, -440_000], [-370_000, 12_300, 500_000, 890_000]
    samples, expected = rendered_and_expected(outside + inside, skew_ppm, detune_hz=detune_hz)
    assert error_db(samples, expected[:, len(outside) :].sum(axis=1)) < -55


@pytest.mark.parametrize("detune_hz", [0.0, 1e6])
def test_spans_join_without_a_seam(detune_hz):
    scenario = world(first={"velocity_mps": [20, 0]})
    receiver, transmitter = scenario.receiver("a", 0), scenario.transmitter("one", 0)
    tuning, whole = Tuning(CARRIER_HZ + detune_hz, 0.3), Span(Fraction(5), 40_000, RATE_HZ)
    parts = [whole.part(0, 1), whole.part(1, 12_344), whole.part(12_345, 27_655)]
    joined = np.concatenate([receiver.signal(transmitter, tuning, part) for part in parts])
    assert np.mean(np.abs(joined) ** 2) > 0.1
    worst = np.abs(joined - receiver.signal(transmitter, tuning, whole)).max()
    assert 20 * np.log10(worst) < -50


def record(scenario, agent="a", start_s=0.0, duration_s=0.064):
    air = [scenario.transmitter(each.id, 0) for each in scenario.beacons]
    dwell = Dwell(frequency_hz=CARRIER_HZ, start_s=start_s, duration_s=duration_s)
    return scenario.receiver(agent, 0).snippet(air, 0, dwell).samples


def density(samples, centre_hz, width_hz):
    in_band = np.abs(np.fft.fftfreq(len(samples), 1 / RATE_HZ) - centre_hz) < width_hz / 2
    return np.mean(np.abs(np.fft.fft(samples)[in_band]) ** 2)


def test_each_beacon_in_the_band_is_heard_at_its_offset_with_its_snr():
    beacons = [
        beacon("tuned", clock=TRUE_CLOCK),
        beacon("beside", frequency=CARRIER_HZ + 400e3, snr_db=20, clock=TRUE_CLOCK),
        beacon("beyond", frequency=CARRIER_HZ + 1.5e6, snr_db=30, clock=TRUE_CLOCK),
    ]
    samples = record(world(beacons, first={"clock": TRUE_CLOCK}))
    floor = density(samples, -600e3, 800e3)  # where the third would fold to
    assert density(samples, 0, 100e3) / floor == pytest.approx(1 + 10, rel=0.05)
    assert density(samples, 400e3, 100e3) / floor == pytest.approx(1 + 100, rel=0.05)
    assert density(samples, 1e6, 48e3) / floor == pytest.approx(1, rel=0.06)


def test_noise_is_gaussian_and_independent_between_agents_dwells_and_seeds():
    silent = [beacon(frequency=100e6)]
    takes = [record(world(silent), *where) for where in (("a", 0), ("b", 0), ("a", 0.1))]
    takes.append(record(world(silent, seed=1)))
    assert np.abs(np.corrcoef(takes) - np.eye(4)).max() < 0.012
    values = takes[0].view(np.float32)
    assert np.mean(values**4) / np.mean(values**2) ** 2 == pytest.approx(3, abs=0.05)


def test_phase_does_not_survive_a_retune():
    scenario = world(snr_db=60)
    receiver, transmitter = scenario.receiver("a", 0), scenario.transmitter("one", 0)
    turns = []
    for n in range(16):
        span = Span(Fraction(n), 2048, RATE_HZ)
        unbroken = receiver.signal(transmitter, Tuning(CARRIER_HZ), span)
        turns.append(np.vdot(unbroken, record(scenario, start_s=n, duration_s=0.001)))
    assert abs(np.mean(turns / np.abs(turns))) < 0.6


@pytest.mark.parametrize(("bits", "datatype"), [(8, "cu8"), (0, "cf32_le")])
def test_samples_are_an_rtl_sdrs_bytes_unless_told_otherwise(bits, datatype):
    samples = record(world(first={"radio": {"bits": bits, "level_dbfs": -12}}))
    assert narrowest_datatype(samples) == datatype
    assert 10 * np.log10(np.mean(np.abs(samples) ** 2)) == pytest.approx(-12, abs=0.1)


def test_an_overdriven_converter_clips():
    samples = record(world(first={"radio": {"bits": 2, "level_dbfs": 10}}))
    assert set(samples.real) == {-0.75, -0.25, 0.25, 0.75}


def test_a_dwell_may_outlast_the_waveforms_period():
    samples = record(world(sample_rate_hz=250e3), duration_s=1.0)
    powers = np.mean(np.abs(samples.reshape(10, -1)) ** 2, axis=1)
    assert powers == pytest.approx(powers.mean(), rel=0.05)


@pytest.mark.parametrize("offset_hz", [0, 1.3e6, -3.8e6, 4.5e6])
def test_the_part_of_a_wide_signal_gives_the_samples_of_the_whole(offset_hz):
    tower = beacon(waveform="dvbt", bandwidth=7.61e6, snr_db=60)
    scenario = world([tower], {"radio": {"bits": 0}}, environment="suburb")
    air, receiver = [scenario.transmitter("one", 0)], scenario.receiver("a", 0)
    tuning, span = Tuning(CARRIER_HZ + offset_hz), Span(Fraction(5), 8192, 2.048e6)
    whole, part = (
        replace(receiver, in_real_time=each).render(air, tuning, span) for each in (False, True)
    )
    assert np.linalg.norm(part - whole) < 0.01 * np.linalg.norm(whole)
