from math import log10

import numpy as np
import pytest

from soop_estimation.planning.levels import (
    AUDIBLE_SNR_DB,
    Receiver,
    expected_snrs_db,
    predicted_snrs_db,
)
from soop_estimation.planning.propagation import path_loss_db
from soop_protocol import InputError
from tests.planning.town import BASE, beacon


def loss_db(mhz, km, tower_m=100.0, antenna_m=1.5, environment="town"):
    arrays = (np.array([each], float) for each in (mhz * 1e6, km * 1e3, tower_m))
    return path_loss_db(*arrays, antenna_m, environment)[0]


@pytest.mark.parametrize(
    ("mhz", "km", "tower_m", "antenna_m"), [(900, 5, 50, 1.5), (200, 18, 180, 6)]
)
def test_within_hatas_own_limits_it_is_his_formula(mhz, km, tower_m, antenna_m):
    f, h = log10(mhz), log10(tower_m)
    urban_db = 69.55 + 26.16 * f - 13.82 * h + (44.9 - 6.55 * h) * log10(km)
    urban_db -= (1.1 * f - 0.7) * antenna_m - (1.56 * f - 0.8)
    expected_db = {
        "town": urban_db,
        "suburb": urban_db - 2 * log10(mhz / 28) ** 2 - 5.4,
        "open": urban_db - 4.78 * f**2 + 18.33 * f - 40.94,
    }
    for name, each in expected_db.items():
        assert loss_db(mhz, km, tower_m, antenna_m, name) == pytest.approx(each, abs=0.2)


@pytest.mark.parametrize("mhz", [1, 98, 225, 600, 1800, 3500])
def test_the_loss_rises_with_range_and_is_never_under_that_of_free_space(mhz):
    kms = np.geomspace(0.002, 2000, 200)
    losses_db = np.array([loss_db(mhz, km, 300, 10, "open") for km in kms])
    assert np.all(np.diff(losses_db) > 0)
    assert np.all(losses_db > 32.4 + 20 * np.log10(mhz * kms))


def test_the_loss_steepens_at_the_horizon():
    # 100 m and 1.5 m see each other for 46.3 km, and at 200 MHz the Earth then takes 0.54 dB a km.
    before, after = (loss_db(200, km + 1) - loss_db(200, km) for km in (45, 46.5))
    assert after - before == pytest.approx(0.54, abs=0.02)


def test_a_small_relay_far_away_is_not_heard_and_a_main_station_is():
    relay = beacon("relay", (0, 32), "dvbt", 600, 25).model_copy(update={"alt_m": 60})
    relay_db, main_db = predicted_snrs_db(
        [relay, beacon("main", (0, 32), "dvbt", 600, 1e5)], BASE, "suburb"
    )
    assert relay_db < AUDIBLE_SNR_DB
    assert main_db > 20


@pytest.mark.parametrize(
    ("from_agent_deg", "loss_db"), [(180, 0), (270, 6), (225, 3), (0, 25), (135, 9)]
)
def test_the_pattern_counts_on_the_bearing_from_the_mast(from_agent_deg, loss_db):
    plain = beacon("x", (from_agent_deg, 10), "fm", 98, 1e3)
    beamed = plain.model_copy(update={"pattern_db": (0, 6, 60, 18)})
    plain_db, beamed_db = predicted_snrs_db([plain, beamed], BASE, "suburb")
    assert plain_db - beamed_db == pytest.approx(loss_db, abs=0.05)


def test_a_measured_level_comes_before_a_predicted_one_and_that_before_the_usual():
    tower = beacon("x", (0, 10), "fm", 98, 1e3)
    changes = {"snr_db": 0.0}, {}, {"power_w": None}
    beacons = [tower.model_copy(update=each) for each in changes]
    predicted_db = predicted_snrs_db([tower], BASE, "open")[0]
    found_db = expected_snrs_db(beacons, BASE, "open", Receiver(noise_figure_db=15), 7.0)
    assert found_db == pytest.approx([0, predicted_db - 3, 7])


@pytest.mark.parametrize("keys", [{"antenna_height_m": 0}, {"noise_figure_db": 500}])
def test_an_impossible_radio_is_refused(keys):
    with pytest.raises(InputError, match="give"):
        Receiver(**keys)
