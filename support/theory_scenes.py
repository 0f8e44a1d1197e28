"""Geometries, and what the emulator's relay makes of them. benchmarks/paper.py uses them too."""

import numpy as np

from soop_beacon_emu.relay import Node, Relay
from soop_beacon_emu.waveforms.catalogue import build_waveform
from soop_estimation.paper import Information, Layout, flat_intensities, moments

STRENGTH = flat_intensities(bandwidth_hz=1.5e6, dwell_s=0.064, snr_db=10)
RELAY_HZ = 433e6
BAND_HZ, RATE_HZ = 256e3, 512e3


def scene(seed, *, count=8, size=2, speed_mps=10.0, farther=1.0, **link):
    """Beacons 5 to 20 km away on 100 to 800 MHz, all round two agents 3 km apart."""
    rng = np.random.default_rng(seed)
    places = np.exp(2j * np.pi * rng.random(count)) * rng.uniform(5e3, 20e3, count) * farther
    beacons = np.column_stack([places.real, places.imag, rng.uniform(0, 3e3, count)])[:, :size]
    agents = np.array([[-1200.0, -900, 0], [1200, 900, 0]])[:, :size]
    carriers = rng.uniform(100e6, 800e6, count)
    return Layout(beacons, carriers, agents, speed_mps * rng.normal(size=(2, size)), **link)


def broadcast():
    waveform = build_waveform("noise", 1, BAND_HZ)
    return lambda reading_s: waveform.at(reading_s / float(waveform.period_s))


def pulse(time_s):
    """Even and real, so both of its centroids are at zero."""
    return np.exp(-((time_s / 2e-3) ** 2)) * np.cos(2 * np.pi * 10e3 * time_s) + 0j


def relay(layout, beacon, skews, offsets_s, modulation, live=False):
    first, second = map(Node, layout.agents_m, layout.velocities_mps, skews, offsets_s)
    source = Node(layout.beacons_m[beacon], 0.0, skews[2 + beacon], offsets_s[2 + beacon])
    carrier_hz, index = layout.carriers_hz[beacon], layout.refractive_index
    return Relay(modulation, carrier_hz, source, first, second, layout.relay_hz, live, index)


def likeness(first, second):
    """The complex correlation coefficient: 1 for the same samples."""
    return np.vdot(first, second) / np.linalg.norm(first) / np.linalg.norm(second)


def mismatch(found, expected):
    """The largest difference of two matrices, each entry over the root of its two diagonals."""
    scale = np.sqrt(np.diag(expected.matrix))
    return np.abs((found.matrix - expected.matrix) / np.outer(scale, scale)).max()


def differenced_fisher(layout, offsets_s, names, noise_density=1e-9):
    """2 Re(D^H D) / variance, D being central differences of the emulator's samples of a pulse.

    Every record has an unknown carrier phase. Returns the matrix and the pulse's intensities.
    """
    rate_hz, count, size = 48e3, *layout.beacons_m.shape
    time_s = np.arange(-384, 384) / rate_hz
    clocks = ["1", "2", *(f"_b{beacon}" for beacon in range(count))]
    truth = dict(zip(names, [*layout.agents_m.flat, *layout.velocities_mps.flat], strict=False))
    truth |= {f"skew{clock}": 1.0 for clock in clocks}
    truth |= {f"offset{clock}": offset for clock, offset in zip(clocks, offsets_s, strict=True)}

    def records(x, beacon):
        places, speeds = np.reshape([x[name] for name in names[: 4 * size]], (2, 2, size))
        moved = Layout(
            layout.beacons_m, layout.carriers_hz, places, speeds, relay_hz=layout.relay_hz
        )
        readings = ([x[kind + clock] for clock in clocks] for kind in ("skew", "offset"))
        air = relay(moved, beacon, *readings, pulse)
        return np.array([air.direct(time_s), air.relayed(time_s)])

    matrix = np.zeros((len(names), len(names)))
    for beacon in range(count):
        nominal, slopes = records(truth, beacon), np.zeros((len(names), 2, len(time_s)), complex)
        for row, name in enumerate(names):
            if "_b" in name and not name.endswith(f"_b{beacon}"):
                continue
            step = {"p": 1.0, "v": 0.03, "s": 1e-10, "o": 3e-9}[name[0]]
            for sign in (1, -1):
                moved = records(truth | {name: truth[name] + sign * step}, beacon)
                turn = np.angle((moved * nominal.conj()).sum(axis=1, keepdims=True))
                slopes[row] += sign * moved * np.exp(-1j * turn) / (2 * step)
        matrix += 2 * np.einsum("irt,jrt->ij", slopes.conj(), slopes).real
    intensities = moments(pulse(time_s), rate_hz).intensities(noise_density)
    return Information(matrix / (noise_density * rate_hz), names), intensities
