"""The link budget: each beacon's SNR at a place, from its power, its pattern and the path loss."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.bounds.area import east_north_m
from soop_estimation.planning.propagation import path_loss_db
from soop_protocol.values.base import Place
from soop_protocol.values.errors import InputError
from soop_protocol.values.site import Beacon, Environment, Site

USUAL_ENVIRONMENT: Environment = "suburb"
AUDIBLE_SNR_DB = -10.0
"""A weaker transmitter is neither measured nor a nuisance, even if it is 10 dB above its median."""

_DIPOLE_GAIN_DB = 2.15
"""Effective radiated power is relative to a half-wave dipole."""
_THERMAL_NOISE_DBW_PER_HZ = -204.0
_DEEPEST_NULL_DB = 25.0
"""Scattering fills an aerial's nulls, so that a deeper one is not seen on the ground."""


@dataclass(frozen=True)
class Receiver:
    """An agent's radio and antenna. The defaults are an RTL-SDR with a whip on a car's roof."""

    noise_figure_db: float = 12.0
    """Of the whole system against an isotropic antenna: 6 dB for the dongle, 6 for the whip."""
    antenna_height_m: float = 1.5
    """Above the ground."""

    def __post_init__(self) -> None:
        if not -30 <= self.noise_figure_db <= 60:
            raise InputError(f"the noise figure is {self.noise_figure_db:g} dB; give -30 to 60 dB")
        if not 0.5 <= self.antenna_height_m <= 200:
            raise InputError(
                f"the antenna's height is {self.antenna_height_m:g} m; give 0.5 to 200 m above "
                "the ground"
            )


def predicted_snrs_db(
    beacons: Sequence[Beacon],
    place: Place,
    environment: Environment,
    receiver: Receiver = Receiver(),
) -> Floats:
    """Each beacon's median in-band SNR at an agent's antenna, or NaN if it states no power.

    SNR = ERP + dipole gain - pattern(bearing) - path loss - k T B - noise figure
    """
    east_m, north_m = east_north_m(tuple(beacons), place).T
    frequency_hz, bandwidth_hz, alt_m, power_w = np.array(
        [(b.frequency_hz, b.bandwidth_hz, b.alt_m, b.power_w or np.nan) for b in beacons]
    ).T
    antenna_m = receiver.antenna_height_m
    tower_m = alt_m - place.alt_m + antenna_m
    loss_db = path_loss_db(frequency_hz, np.hypot(east_m, north_m), tower_m, antenna_m, environment)
    loss_db += list(map(_pattern_db, beacons, np.degrees(np.arctan2(-east_m, -north_m))))
    noise_dbw = _THERMAL_NOISE_DBW_PER_HZ + 10 * np.log10(bandwidth_hz) + receiver.noise_figure_db
    snrs_db: Floats = 10 * np.log10(power_w) + _DIPOLE_GAIN_DB - loss_db - noise_dbw
    return snrs_db


def expected_snrs_db(
    beacons: Sequence[Beacon],
    place: Place,
    environment: Environment,
    receiver: Receiver,
    usual_db: float,
) -> Floats:
    """Each beacon's SNR as it was measured, or else as it is predicted, or else the usual one."""
    predicted_db = predicted_snrs_db(beacons, place, environment, receiver)
    measured_db = np.array([each.snr_db for each in beacons], float)
    return np.where(np.isnan(measured_db), np.nan_to_num(predicted_db, nan=usual_db), measured_db)


def states_levels(site: Site) -> bool:
    """Whether any beacon gives its power or a measured SNR, as those of a real place do."""
    return any(each.power_w or each.snr_db is not None for each in site.fixed_beacons)


def _pattern_db(beacon: Beacon, bearing_deg: float) -> float:
    if not beacon.pattern_db:
        return 0.0
    bearings_deg = np.linspace(0, 360, len(beacon.pattern_db), endpoint=False)
    listed_db = float(np.interp(bearing_deg, bearings_deg, beacon.pattern_db, period=360))
    return min(listed_db, _DEEPEST_NULL_DB)
