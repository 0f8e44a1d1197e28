"""Pairs of snippets evaluated directly from the model, with no emulator."""

import numpy as np
from scipy import ndimage, signal

from soop_protocol import Snippet

RATE_HZ, CARRIER_HZ = 2.048e6, 200e6


def noise(rng, count, power=1.0):
    return np.sqrt(power / 2) * (rng.normal(size=count) + 1j * rng.normal(size=count))


def snippets(
    rng,
    tdoa_s=3e-3,
    skew=40e-6,
    snr_db=10,
    bandwidth_hz=1e6,
    count=32_768,
    rates_hz=(RATE_HZ, RATE_HZ),
    tunings_hz=(CARRIER_HZ, CARRIER_HZ),
):
    """Flat noise on the carrier, heard by the second agent at u + tdoa + skew * u."""
    table_hz, size = 8 * bandwidth_hz, 1 << 16
    table = signal.resample(noise(rng, size), 8 * size)
    pair = []
    for which, (rate_hz, tuning_hz) in enumerate(zip(rates_hz, tunings_hz, strict=True)):
        readings_s = np.arange(round(count * rate_hz / RATE_HZ)) / rate_hz
        sent_s = (readings_s - tdoa_s) / (1 + skew) if which else readings_s
        samples = ndimage.map_coordinates(table, [sent_s * table_hz], mode="grid-wrap")
        samples *= np.exp(2j * np.pi * (CARRIER_HZ * sent_s - tuning_hz * readings_s))
        samples += noise(rng, len(samples), 10 ** (-snr_db / 10) * rate_hz / bandwidth_hz)
        pair.append(Snippet(samples, rate_hz, tuning_hz))
    return pair


def scores(found, tdoa_s=3e-3, skew=40e-6):
    """The errors of a measurement, in its own sigmas."""
    return (
        (found.tdoa_s - tdoa_s - skew * found.at_s) / found.tdoa_sigma_s,
        (found.fdoa_hz + CARRIER_HZ * skew / (1 + skew)) / found.fdoa_sigma_hz,
    )
