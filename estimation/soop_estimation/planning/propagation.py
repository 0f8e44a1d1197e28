"""The median path loss over land, by the extended Hata model of Report ITU-R SM.2028."""

import numpy as np

from soop_estimation.arrays import Floats
from soop_protocol.values.constants import SPEED_OF_LIGHT_MPS
from soop_protocol.values.site import Environment

_LEAST_TOWER_HEIGHT_M = 20.0
"""A listed mast stands above its own surroundings, even where the agent is on higher ground."""
_HATA_RANGE_KM = 100.0
_EARTH_RADIUS_KM = 8500.0
"""Four thirds of the true one, for the bending in a standard atmosphere."""


def path_loss_db(
    frequency_hz: Floats,
    range_m: Floats,
    tower_height_m: Floats,
    antenna_height_m: float,
    environment: Environment,
) -> Floats:
    """The loss between isotropic antennas, which is never less than in free space.

    Both heights are above the ground at the agent, since the terrain between is not known.
    """
    mhz, km = frequency_hz / 1e6, np.maximum(range_m, 1.0) / 1e3
    tower_m = np.maximum(tower_height_m, _LEAST_TOWER_HEIGHT_M)
    loss_db = _urban_loss_db(mhz, km, tower_m, antenna_height_m) - _open_gain_db(mhz, environment)
    free_space_db = 20 * np.log10(4 * np.pi * 1e3 * km * frequency_hz / SPEED_OF_LIGHT_MPS)
    total_db: Floats = np.maximum(loss_db, free_space_db)
    return total_db + _beyond_horizon_db(mhz, km, tower_m, antenna_height_m)


def _urban_loss_db(mhz: Floats, km: Floats, tower_m: Floats, antenna_m: float) -> Floats:
    """L = A(f) - 13.82 log H + (44.9 - 6.55 log H) (log d)^alpha - a(h) - b(H),  H at least 30 m.

    alpha is 1 up to 20 km. Above 1,500 MHz, A is that of COST 231.
    """
    log_f, log_h = np.log10(mhz), np.log10(np.maximum(tower_m, 30.0))
    by_frequency = np.select(
        [mhz <= 150, mhz <= 1500, mhz <= 2000],
        [
            69.6 + 26.2 * np.log10(150) + 20 * np.log10(mhz / 150),
            69.6 + 26.2 * log_f,
            46.3 + 33.9 * log_f,
        ],
        46.3 + 33.9 * np.log10(2000) + 10 * np.log10(mhz / 2000),
    )
    far = np.log10(km.clip(20.0, _HATA_RANGE_KM) / 20) ** 0.8
    alpha = 1 + (0.14 + 1.87e-4 * mhz + 1.07e-3 * tower_m.clip(max=1000.0)) * far
    log_d = np.log10(km)
    by_range = (44.9 - 6.55 * log_h) * np.sign(log_d) * np.abs(log_d) ** alpha
    antenna_db = (1.1 * log_f - 0.7) * min(antenna_m, 10.0) - (1.56 * log_f - 0.8)
    antenna_db += max(20 * np.log10(antenna_m / 10), 0.0)
    low_tower_db = np.minimum(20 * np.log10(tower_m / 30), 0.0)
    loss_db: Floats = by_frequency - 13.82 * log_h + by_range - antenna_db - low_tower_db
    return loss_db


def _open_gain_db(mhz: Floats, environment: Environment) -> Floats:
    """How much less is lost than in a town."""
    log_f = np.log10(mhz.clip(150.0, 2000.0))
    gain_db: Floats = np.zeros_like(mhz)
    if environment == "suburb":
        gain_db += 2 * (log_f - np.log10(28)) ** 2 + 5.4
    elif environment in ("open", "ideal"):
        gain_db += 4.78 * log_f**2 - 18.33 * log_f + 40.94
    return gain_db


def _beyond_horizon_db(mhz: Floats, km: Floats, tower_m: Floats, antenna_m: float) -> Floats:
    """Diffraction round a smooth Earth, at the slope of Recommendation ITU-R P.526.

    17.6 X dB,  X = 2.188 f^(1/3) a^(-2/3) d,  for the d km by which the path passes the horizon
    """
    horizon_km = np.sqrt(2 * _EARTH_RADIUS_KM / 1e3) * (np.sqrt(tower_m) + np.sqrt(antenna_m))
    db_per_km = 17.6 * 2.188 * np.cbrt(mhz / _EARTH_RADIUS_KM**2)
    loss_db: Floats = db_per_km * (km - horizon_km).clip(min=0.0)
    return loss_db
