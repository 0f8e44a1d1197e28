"""Fitting a plane, with a twist, to the phase of a cross-spectrum.

    phi(t, f) = a + b f + c t + d f t

b is the delay, c the frequency difference, and d the delay's own drift. Time and frequency are
scaled to run from -1 to 1, so all four coefficients are angles.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from soop_estimation.arrays import Complexes, Floats, phasor
from soop_estimation.measuring.cells import Cells

# The powers of t and of f in the products of the four terms.
_T = np.add.outer([0, 0, 1, 1], [0, 0, 1, 1])
_F = np.add.outer([0, 1, 0, 1], [0, 1, 0, 1])
_MAX_STEPS = 10
_FRINGES = 8


class PlaneFit(NamedTuple):
    """The phase's slopes in radians, at the centre of the information in time and frequency."""

    time_s: float
    offset_hz: float
    per_hz: float
    per_s: float
    per_hz_s: float
    sigmas: tuple[float, ...]
    turned: Complexes
    """The cells with the fitted phase removed."""
    weights: Floats


class PhasePlane:
    def __init__(self, cells: Cells) -> None:
        self._overlap_factor = cells.overlap_factor
        self._middle_s = float(cells.times_s[0] + cells.times_s[-1]) / 2
        self._half_s = float(cells.times_s[-1]) - self._middle_s
        self._half_hz = float(cells.offsets_hz[-1])
        self._t = np.linspace(-1, 1, len(cells.times_s), dtype=np.float32)
        self._f = np.linspace(-1, 1, len(cells.offsets_hz), dtype=np.float32)
        self._t_powers = np.vander(self._t, 3, increasing=True).T.astype(np.float32)
        self._f_powers = np.vander(self._f, 3, increasing=True)

    def peak(self, cross: Complexes, reach_cells: int) -> tuple[Floats, float]:
        """The best plane on a grid, and its power over that which noise alone would give it."""
        reach_cells = min(reach_cells, len(self._f) // 2)
        per_f = np.pi / 2 * np.arange(-2 * reach_cells, 2 * reach_cells + 1, dtype=np.float32)
        delays = phasor(np.outer(per_f / (-2 * np.pi), self._f)) @ cross.T
        size = fft.next_fast_len(2 * len(cross))
        plane = fft.fft(delays, size)
        row, column = np.unravel_index(np.abs(plane).argmax(), plane.shape)
        per_t = np.pi * (len(cross) - 1) * fft.fftfreq(size)[column]
        top = complex(plane[row, column])
        chance = float(np.vdot(cross, cross).real) * self._overlap_factor
        angles = np.array([np.angle(top) + per_t, per_f[row], per_t, 0.0])
        return angles, abs(top) ** 2 / chance if chance > 0 else 0.0

    def highest_fringe(self, cross: Complexes, angles: Floats) -> Floats:
        """The best plane near a peak, on a finer grid: gaps split a peak into close rivals."""
        steps = np.pi * np.arange(-_FRINGES, _FRINGES, 1 / 8, dtype=np.float32)
        per_f, per_t = angles[1] + steps, angles[2] + steps
        along_f = phasor(np.outer(self._f, per_f / (-2 * np.pi)))
        plane = phasor(np.outer(per_t / (-2 * np.pi), self._t)) @ (cross @ along_f)
        row, column = np.unravel_index(np.abs(plane).argmax(), plane.shape)
        return np.array([np.angle(plane[row, column]), per_f[column], per_t[row], 0.0])

    def climb(
        self, cross: Complexes, angles: Floats, weigh: Callable[[Complexes], Floats]
    ) -> PlaneFit | None:
        """Maximise Re sum of w(f) C(t, f) exp(-i phi) by Newton's method; None if it has no top."""
        turned = self._turn(cross, angles)
        for attempt in range(_MAX_STEPS):
            if attempt < 2:
                weights = weigh(turned)
            curvature = self._moments(turned.real, weights)
            if np.linalg.eigvalsh(curvature)[0] <= 1e-9 * curvature[0, 0]:
                return None
            uphill = self._moments(turned.imag, weights)[0]
            step = np.linalg.solve(curvature, uphill)
            angles = angles + step.clip(-0.7, 0.7)
            turned = self._turn(cross, angles)
            if attempt > 0 and np.abs(step).max() < 0.03:
                return self._describe(angles, curvature, turned, weights)
        return None

    def _describe(
        self, angles: Floats, curvature: Floats, turned: Complexes, weights: Floats
    ) -> PlaneFit:
        """Sandwich sigmas: the cells' quadrature part is noise alone, whatever its cause."""
        inverse = np.linalg.inv(curvature)
        scatter = self._moments(np.square(turned.imag), weights**2) * self._overlap_factor
        f, t = curvature[0, 1:3] / curvature[0, 0]
        to_slopes = np.array([[0, 1, 0, t], [0, 0, 1, f], [0, 0, 0, 1]]) / np.array(
            [[self._half_hz], [self._half_s], [self._half_hz * self._half_s]]
        )
        per_hz, per_s, per_hz_s = (to_slopes @ angles).tolist()
        gain = to_slopes @ inverse
        # No sigma can be finer than float32 holds a phase.
        floor = 1e-6 * to_slopes[:, 1:].diagonal()
        sigmas = np.hypot(np.sqrt(np.einsum("ij,jk,ik->i", gain, scatter, gain)), floor)
        time_s, offset_hz = self._middle_s + float(t) * self._half_s, float(f) * self._half_hz
        return PlaneFit(
            time_s, offset_hz, per_hz, per_s, per_hz_s, tuple(sigmas.tolist()), turned, weights
        )

    def _turn(self, cross: Complexes, angles: Floats) -> Complexes:
        a, b, c, d = (angles / (-2 * np.pi)).astype(np.float32)
        turned = phasor(np.outer(b + d * self._t, self._f) + (a + c * self._t)[:, None])
        turned *= cross
        return turned

    def _moments(self, values: Floats, weights: Floats) -> Floats:
        """The sum over cells of value * weight * g g^T, for g = (1, f, t, f t)."""
        sums = (self._t_powers @ np.ascontiguousarray(values) * weights) @ self._f_powers
        moments: Floats = sums[_T, _F]
        return moments
