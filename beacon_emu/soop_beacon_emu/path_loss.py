"""The link budget: a beacon's SNR at an agent, from its power and its distance."""

import math

from soop_protocol.values.constants import SPEED_OF_LIGHT_MPS

_DIPOLE_GAIN_DB = 2.15
"""Effective radiated power is relative to a half-wave dipole."""
_THERMAL_NOISE_DBW_PER_HZ = -204.0
_NOISE_FIGURE_DB = 7.0
_ANTENNA_HEIGHT_M = 1.5
"""The agent's antenna is isotropic, and this far above the ground."""
_LEAST_TOWER_HEIGHT_M = 10.0
_EGLI_FREQUENCY_HZ = 40e6


def path_loss_db(frequency_hz: float, range_m: float, above_agent_m: float | None) -> float:
    """Return the median loss by Egli's model, or that of free space where that is more.

        L = (d^2 / (h_tower h_agent))^2 (f / 40 MHz)^2

    The ground is level with the agent's. With no height, as for an aircraft, the loss is that of
    free space.
    """
    range_m = max(range_m, SPEED_OF_LIGHT_MPS / frequency_hz)  # neither holds in the near field
    amplitude = 2 * math.tau * range_m * frequency_hz / SPEED_OF_LIGHT_MPS
    if above_agent_m is not None:
        heights_m2 = _ANTENNA_HEIGHT_M * max(
            above_agent_m + _ANTENNA_HEIGHT_M, _LEAST_TOWER_HEIGHT_M
        )
        amplitude = max(amplitude, range_m**2 / heights_m2 * frequency_hz / _EGLI_FREQUENCY_HZ)
    return 20 * math.log10(amplitude)


def received_snr_db(power_w: float, loss_db: float, bandwidth_hz: float) -> float:
    """Return `ERP * dipole gain / loss` over the noise `k T F B`."""
    noise_dbw = _THERMAL_NOISE_DBW_PER_HZ + _NOISE_FIGURE_DB + 10 * math.log10(bandwidth_hz)
    return 10 * math.log10(power_w) + _DIPOLE_GAIN_DB - loss_db - noise_dbw
