"""The channels' statistics, against their definitions and their standards."""

import numpy as np
import pymap3d
import pytest
from scipy import special, stats

from soop_beacon_emu.fading.environments import Surroundings
from soop_beacon_emu.path import ecef_m
from soop_protocol import Place
from tests.beacon_emu.worlds import CARRIER_HZ, beacon, world

C_MPS = 299_792_458.0
HOME = Place(lat=48.0, lon=11.0, alt=500.0)
MAST = Place(lat=48.1, lon=11.0, alt=700.0)  # due north
WAVELENGTH_M = C_MPS / CARRIER_HZ


def places_m(east_m, north_m):
    offsets = np.broadcast_arrays(np.atleast_1d(east_m), north_m, 0.0)
    return ecef_m(HOME) + np.column_stack(pymap3d.enu2uvw(*offsets, HOME.lat_deg, HOME.lon_deg))


def taps(environment, seed=0, east_m=0.0, north_m=0.0):
    channel = Surroundings(environment, seed, HOME, C_MPS, {}).channel("one", MAST)
    return channel.taps(places_m(east_m, north_m), ecef_m(MAST), CARRIER_HZ)


def response(found):
    """Return the channel at the carrier, for each position."""
    return np.sum(found.gain * np.exp(-2j * np.pi * CARRIER_HZ * found.delay_s), axis=1)


@pytest.mark.parametrize(("environment", "k_db"), [("open", 9), ("suburb", 6), ("town", 0)])
def test_the_k_factor_and_the_total_power_hold_all_along_a_drive(environment, k_db):
    found = taps(environment, east_m=np.linspace(0, 500, 200))
    power = np.abs(found.gain) ** 2
    assert np.count_nonzero(power[0]) == 13
    assert power.sum(axis=1) == pytest.approx(1)
    assert 10 * np.log10(power[:, 0] / power[:, 1:].sum(axis=1)) == pytest.approx(k_db, abs=1e-9)
    assert not found.delay_s[:, 0].any()
    assert found.delay_s.min() >= 0


def test_scatterers_have_the_defined_delays_bearings_and_powers():
    delays, bearings, residuals_db = [], [], []
    for seed in range(150):
        found = taps("suburb", seed, [0, 0.01, 0], [0, 0, 0.01])
        delay_s = found.delay_s[:, 1:]
        # A step shortens a ray by its part towards the scatterer, less that towards the mast.
        east, north = (delay_s[0] - delay_s[1:]) * C_MPS / 0.01 + [[0], [1]]
        bearings += list(np.arctan2(east, north))
        delays += list(delay_s[0] / (2.3 * 0.4e-6))
        level_db = 10 * np.log10(
            np.abs(found.gain[0, 1:]) ** 2 * np.exp(1.3 * np.array(delays[-12:]))
        )
        residuals_db.append(np.var(level_db, ddof=1))
    assert stats.kstest(delays, "expon").pvalue > 0.01
    assert stats.kstest(bearings, "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01
    assert np.sqrt(np.mean(residuals_db)) == pytest.approx(3, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("environment", ["open", "town"])
def test_the_delays_far_along_a_drive_are_like_those_at_its_start(environment):
    def quantiles_s(east_m, north_m):
        found = [taps(environment, seed, east_m, north_m) for seed in range(1000)]
        delay_s = np.concatenate([each.delay_s[0, 1:] for each in found])
        power = np.concatenate([np.abs(each.gain[0, 1:]) ** 2 for each in found])
        return np.quantile(delay_s, [0.25, 0.5, 0.9], weights=power, method="inverted_cdf")

    lower, *others = quantiles_s(2500, -1700) / quantiles_s(0, 0)
    # A delay cannot fall below zero, so the shortest ones grow as an agent leaves a cell's centre.
    assert 1 < lower < 1.2
    assert others == pytest.approx([1, 1], rel=0.1)


def test_new_scatterers_and_shadows_take_over_without_a_jump():
    channel = Surroundings("shadowed", 2, HOME, C_MPS, {}).channel("one", MAST)
    found = channel.taps(places_m(np.arange(0, 1500, 0.5), 0), ecef_m(MAST), CARRIER_HZ)
    size = np.abs(found.gain)
    assert np.flatnonzero(size[0] * size[-1]).tolist() == [0]
    assert size[:, 0].max() / size[:, 0].min() == pytest.approx(10 ** (12 / 20))
    assert np.abs(np.diff(size, axis=0)).max() < 0.04


def test_the_channel_depends_on_the_place_and_not_on_the_way_there():
    driven = response(taps("town", east_m=np.linspace(0, 900, 50)))[-1]
    assert driven == pytest.approx(response(taps("town", east_m=900.0))[0], abs=1e-6)


def test_one_path_in_four_is_shadowed_by_12_db():
    power = np.abs([taps("shadowed", seed).gain[0] for seed in range(400)]) ** 2
    k_db = np.round(10 * np.log10(power[:, 0] / power[:, 1:].sum(axis=1)), 6)
    assert set(k_db) == {3, -9}
    assert np.mean(k_db < 0) == pytest.approx(0.25, abs=0.06)


def test_beacons_on_one_mast_share_their_scatterers():
    beacons = [beacon(), beacon("above", alt=720, frequency=200e6), beacon("apart", lon=11.06)]
    scenario = world(beacons, environment="town")

    def delays_s(agent, name):
        sent = scenario.transmitter(name, 0)
        channel = scenario.receiver(agent, 0).channel(sent)
        here_m = ecef_m(scenario.agent(agent))[None]
        return channel.taps(here_m, sent.source, sent.emission.frequency_hz).delay_s

    assert delays_s("a", "above") == pytest.approx(delays_s("a", "one"), abs=1e-12)
    for other in (("a", "apart"), ("b", "one")):
        assert delays_s(*other) != pytest.approx(delays_s("a", "one"), abs=1e-8)


@pytest.mark.parametrize("lon", [11.05, 11.061234567891, 0.0])
def test_a_channel_does_not_depend_on_the_last_bits_of_its_masts_place(lon):
    def delays_s(error_deg):
        scenario = world([beacon(lon=lon + error_deg)], environment="town")
        sent = scenario.transmitter("one", 0)
        channel = scenario.receiver("a", 0).channel(sent)
        here_m = ecef_m(scenario.agent("a"))[None]
        return channel.taps(here_m, sent.source, sent.emission.frequency_hz).delay_s

    assert delays_s(-1e-14) == pytest.approx(delays_s(1e-14), abs=1e-12)


@pytest.mark.parametrize(
    ("environment", "count", "last_s", "spread_s", "direct_share"),
    [
        ("cost207-ra", 6, 0.5e-6, 0.098e-6, 0.6043 * 0.8313),
        ("cost207-tu", 6, 5e-6, 1.062e-6, 0),
        ("dvbt-f1", 20, 5.422091e-6, 0.563e-6, 10 / 11),
        ("dvbt-p1", 20, 5.348208e-6, 1.24e-6, 0),
        ("tdl-a", 23, 9.6586 * 300e-9, 300e-9, 0),
        ("tdl-d", 13, 12.525 * 300e-9, 300e-9, 10 ** (-0.2 / 10) / 1.0756),
    ],
)
def test_a_profile_has_its_standards_taps(environment, count, last_s, spread_s, direct_share):
    found = taps(environment, 1, *np.random.default_rng(0).uniform(-300, 300, (2, 2000)))
    delay_s, power = found.delay_s[0], np.mean(np.abs(found.gain) ** 2, axis=0)
    assert (len(delay_s) - 1, delay_s[power > 0].min()) == (count, 0)
    assert delay_s.max() == pytest.approx(last_s)
    assert power.sum() == pytest.approx(1, abs=0.03)
    assert power[0] == pytest.approx(direct_share, abs=0.002)
    variance_s2 = np.cov(delay_s, aweights=power, ddof=0)
    assert np.sqrt(variance_s2) == pytest.approx(spread_s, rel=0.03)


def test_a_rayleigh_tap_has_the_classical_doppler_spectrum():
    north_m = WAVELENGTH_M * np.array([0, 0.1, 0.383, 0.61])
    gain = np.array([taps("tdl-a", seed, 0.0, north_m).gain[:, 1:] for seed in range(150)])
    # Taps are relative to the free-space ray, whose phase gains as the agent nears the mast.
    gain *= np.exp(2j * np.pi * north_m / WAVELENGTH_M)[:, None]
    gain /= np.sqrt(np.mean(np.abs(gain) ** 2, axis=(0, 1)))
    correlation = np.mean(gain * gain[:, :1].conj(), axis=(0, 2))
    assert correlation == pytest.approx(special.j0(2 * np.pi * north_m / WAVELENGTH_M), abs=0.05)
    assert np.mean(np.abs(gain) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.015)


def test_dvbt_echoes_keep_their_amplitudes_and_differ_in_phase_between_paths():
    one, other = (taps("dvbt-p1", seed, [0, 7.7]).gain[:, 1:] for seed in (0, 1))
    assert np.abs([*one, *other]) == pytest.approx(np.tile(np.abs(one[0]), (4, 1)), rel=1e-5)
    assert abs(one[0, 2] / one[0, 0]) == pytest.approx(0.407163 / 0.057662, rel=1e-5)
    assert abs(np.vdot(one[0], other[0])) < 0.6
