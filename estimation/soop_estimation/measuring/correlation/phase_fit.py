"""Maximum-likelihood fit of a bilinear phase model to a cross-spectrum.

    phi(t, f) = a + b f + c t + d f t

b gives the delay, c the frequency difference, and d the envelope's rate. Time and frequency are
scaled to run from -1 to 1, so all four coefficients are angles.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from soop_estimation.arrays import Complexes, Floats, phasor
from soop_estimation.measuring.correlation.cross_spectrum import CrossSpectrum
from soop_estimation.measuring.parameters import PARAMETERS

# The powers of t and of f in the products of the four terms.
_T = np.add.outer([0, 0, 1, 1], [0, 0, 1, 1])
_F = np.add.outer([0, 1, 0, 1], [0, 1, 0, 1])
_MAX_STEPS = 10
_FRINGES = 8
_ALIAS_STEPS = 64  # to a cell, so that no peak is missed by over 0.02% of its power


class PhaseFit(NamedTuple):
    """The phase's slopes in radians, at the centroid of the information in time and frequency."""

    time_s: float
    offset_hz: float
    per_hz: float
    per_s: float
    per_hz_s: float
    sigmas: tuple[float, ...]
    aligned: Complexes
    """The cross-spectrum with the fitted phase removed."""
    weights: Floats


class PhaseModel:
    """The phase model over one cross-spectrum. `angles` are its coefficients (a, b, c, d)."""

    def __init__(self, spectrum: CrossSpectrum) -> None:
        self._cross, self._overlap_factor = spectrum.cross, spectrum.overlap_factor
        self._middle_s = float(spectrum.times_s[0] + spectrum.times_s[-1]) / 2
        self._half_s = float(spectrum.times_s[-1]) - self._middle_s
        self._half_hz = float(spectrum.offsets_hz[-1])
        self._t = np.linspace(-1, 1, len(spectrum.times_s), dtype=np.float32)
        self._f = np.linspace(-1, 1, len(spectrum.offsets_hz), dtype=np.float32)
        self._t_powers = np.vander(self._t, 3, increasing=True).T.astype(np.float32)
        self._f_powers = np.vander(self._f, 3, increasing=True)

    def grid_search(self) -> tuple[Floats, float]:
        """The angles of the highest peak on a half-cell grid, and its power over that of noise."""
        cross, cells = self._cross, min(PARAMETERS.pull_in_cells, len(self._f) // 2)
        per_f = np.pi / 2 * np.arange(-2 * cells, 2 * cells + 1, dtype=np.float32)
        delays = phasor(np.outer(per_f / (-2 * np.pi), self._f)) @ cross.T
        size = fft.next_fast_len(2 * len(cross))
        surface = fft.fft(delays, size)
        row, column = np.unravel_index(np.abs(surface).argmax(), surface.shape)
        per_t = np.pi * (len(cross) - 1) * fft.fftfreq(size)[column]
        peak = complex(surface[row, column])
        noise = float(np.vdot(cross, cross).real) * self._overlap_factor
        angles = np.array([np.angle(peak) + per_t, per_f[row], per_t, 0.0])
        return angles, abs(peak) ** 2 / noise if noise > 0 else 0.0

    def highest_fringe(self, angles: Floats) -> Floats:
        """Search a finer grid around a peak, which missing tiles split into close fringes."""
        steps = np.pi * np.arange(-_FRINGES, _FRINGES, 1 / 8, dtype=np.float32)
        per_f, per_t = angles[1] + steps, angles[2] + steps
        along_f = phasor(np.outer(self._f, per_f / (-2 * np.pi)))
        surface = phasor(np.outer(per_t / (-2 * np.pi), self._t)) @ (self._cross @ along_f)
        row, column = np.unravel_index(np.abs(surface).argmax(), surface.shape)
        return np.array([np.angle(surface[row, column]), per_f[column], per_t[row], 0.0])

    def highest_alias(self, angles: Floats) -> tuple[Floats, float]:
        """Choose among the Doppler peaks that gaps make, and give their RMS spread in rad/s.

        Each has the likelihood exp(|sum|^2 / N), where N is the variance of the sum's noise.
        """
        sums = self._cross @ phasor(np.float32(angles[1] / (-2 * np.pi)) * self._f)
        size = fft.next_fast_len(_ALIAS_STEPS * len(sums))
        surface = fft.fft(sums.astype(complex), size)
        power, per_t = np.abs(surface) ** 2, np.pi * (len(sums) - 1) * fft.fftfreq(size)
        peaks = np.flatnonzero((power >= np.roll(power, 1)) & (power >= np.roll(power, -1)))
        best = peaks[power[peaks].argmax()]
        angles = np.array([np.angle(surface[best]) + per_t[best], angles[1], per_t[best], 0.0])
        noise = 2 * float(np.square(self._remove_phase(angles).imag).sum()) * self._overlap_factor
        shares = np.exp((power[peaks] - power[best]) / max(noise, 1e-9 * power[best]))
        spread = np.sqrt(shares @ (per_t[peaks] - per_t[best]) ** 2 / shares.sum())
        return angles, float(spread) / self._half_s

    def fit(self, angles: Floats, weigh: Callable[[Complexes], Floats]) -> PhaseFit | None:
        """Maximise Re sum of w(f) C(t, f) exp(-i phi) by Newton's method; None if it fails."""
        aligned = self._remove_phase(angles)
        for iteration in range(_MAX_STEPS):
            if iteration < 2:
                weights = weigh(aligned)
            hessian = self._moments(aligned.real, weights)
            if not _is_positive_definite(hessian):
                # Fading turns the phase of whole bands, so the sum need not be concave here. The
                # magnitudes bound its curvature from above, so a step by them still climbs.
                hessian = self._moments(np.abs(aligned), weights)
            if not _is_positive_definite(hessian):
                return None
            gradient = self._moments(aligned.imag, weights)[0]
            step = np.linalg.solve(hessian, gradient)
            angles = angles + step.clip(-0.7, 0.7)
            aligned = self._remove_phase(angles)
            if iteration > 0 and np.abs(step).max() < 0.03:
                return self._slopes(angles, hessian, aligned, weights)
        return None

    def _slopes(
        self, angles: Floats, hessian: Floats, aligned: Complexes, weights: Floats
    ) -> PhaseFit:
        """The slopes and their sandwich covariance H^-1 S H^-1, S being the quadrature scatter."""
        inverse = np.linalg.inv(hessian)
        scatter = self._moments(np.square(aligned.imag), weights**2) * self._overlap_factor
        f, t = hessian[0, 1:3] / hessian[0, 0]
        to_slopes = np.array([[0, 1, 0, t], [0, 0, 1, f], [0, 0, 0, 1]]) / np.array(
            [[self._half_hz], [self._half_s], [self._half_hz * self._half_s]]
        )
        per_hz, per_s, per_hz_s = (to_slopes @ angles).tolist()
        gain = to_slopes @ inverse
        # No sigma can be finer than float32 holds a phase.
        floor = 1e-6 * to_slopes[:, 1:].diagonal()
        sigmas = np.hypot(np.sqrt(np.einsum("ij,jk,ik->i", gain, scatter, gain)), floor)
        time_s, offset_hz = self._middle_s + float(t) * self._half_s, float(f) * self._half_hz
        return PhaseFit(
            time_s, offset_hz, per_hz, per_s, per_hz_s, tuple(sigmas.tolist()), aligned, weights
        )

    def _remove_phase(self, angles: Floats) -> Complexes:
        a, b, c, d = (angles / (-2 * np.pi)).astype(np.float32)
        aligned = phasor(np.outer(b + d * self._t, self._f) + (a + c * self._t)[:, None])
        aligned *= self._cross
        return aligned

    def _moments(self, values: Floats, weights: Floats) -> Floats:
        """The sum over blocks and bands of value * weight * g g^T, for g = (1, f, t, f t)."""
        sums = (self._t_powers @ np.ascontiguousarray(values) * weights) @ self._f_powers
        moments: Floats = sums[_T, _F]
        return moments


def _is_positive_definite(matrix: Floats) -> bool:
    return bool(np.linalg.eigvalsh(matrix)[0] > 1e-9 * matrix[0, 0])
