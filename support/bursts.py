"""Two radios' snippets of a bursty signal, made here without the emulator."""

import numpy as np
from scipy import ndimage, signal

from soop_protocol import Snippet

RATE_HZ, TUNING_HZ = 1e6, 868.3e6
_OFFSET_HZ, _OVERSAMPLING = 120e3, 4


def _packet(rng, kind):
    """One burst at the oversampled rate. FSK is as from a home device, and TDMA as from GSM."""
    bits, symbol_s, deviation_hz = (
        (np.r_[[0, 1] * 16, rng.integers(2, size=160)], 50e-6, 50e3)
        if kind == "fsk"
        else (rng.integers(2, size=148), 3.75e-6, 66.7e3)
    )
    each = round(symbol_s * RATE_HZ * _OVERSAMPLING)
    shift = ndimage.gaussian_filter1d(np.repeat(2.0 * bits - 1, each), 6)
    phase = 2 * np.pi * np.cumsum(deviation_hz * shift + _OFFSET_HZ) / (RATE_HZ * _OVERSAMPLING)
    return np.exp(1j * phase) * signal.windows.tukey(len(phase), 0.02)


def _on_air(rng, kind, starts_s, duration_s):
    air = np.zeros(round(duration_s * RATE_HZ * _OVERSAMPLING), np.complex64)
    repeated = _packet(rng, "fsk")
    for start_s in starts_s:
        burst = repeated if kind == "repeated" else _packet(rng, kind)
        part = air[round(start_s * RATE_HZ * _OVERSAMPLING) :][: len(burst)]
        part += burst[: len(part)] * np.exp(2j * np.pi * rng.random())
    return air


def bursty_pair(kind, seed, snr_db=15.0, duration_s=0.3, *, squelch=False):
    """Two snippets, the TDOA and the FDOA. `snr_db` is during a burst, in the whole band.

    `kind` is "fsk" for one or two packets, "repeated" for one sent three times, or "tdma".
    """
    rng = np.random.default_rng([seed, *kind.encode()])
    first_s = rng.uniform(0.02, duration_s - 0.08)
    starts_s = {
        "fsk": first_s + np.array([0, 0.035])[: rng.integers(1, 3)],
        "repeated": first_s + 0.015 * np.arange(3),
        "tdma": np.arange(rng.uniform(0, 4e-3), duration_s, 4.615e-3),
    }[kind]
    air = _on_air(rng, kind, starts_s, duration_s)
    delay, fdoa_hz = int(rng.integers(-20_000, 20_000)), rng.uniform(-200, 200)
    snippets = []
    for shift, hz, gain in ((0, 0.0, 0.3), (delay, fdoa_hz, 0.1)):
        heard = signal.resample_poly(np.roll(air, shift), 1, _OVERSAMPLING)
        heard = heard * np.exp(2j * np.pi * hz * np.arange(len(heard)) / RATE_HZ)
        noise = rng.standard_normal(2 * len(heard)).view(complex) * 10 ** (-snr_db / 20) / 2**0.5
        is_open = np.abs(heard) > 0.01 if squelch else 1
        snippets.append(Snippet(gain * (heard + noise) * is_open, RATE_HZ, TUNING_HZ))
    return (
        *snippets,
        delay / (RATE_HZ * _OVERSAMPLING),
        fdoa_hz * TUNING_HZ / (TUNING_HZ + _OFFSET_HZ),
    )
