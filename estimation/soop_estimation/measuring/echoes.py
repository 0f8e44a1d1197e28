"""The delay of the direct path where there are echoes, and how far to trust it.

An echo of amplitude a, late by D, adds a sin(phi - 2 pi f D) to the cross-spectrum's phase. Late
echoes ripple it many times across the band, and can be fitted away. An early one only bends it, and
its slope cannot be told from the delay. So the ripple is a Gaussian process with an early and a
late part, each of unknown strength, and the delay is averaged over the strengths that fit.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from soop_estimation.arrays import Floats
from soop_estimation.measuring.pair import Line
from soop_estimation.measuring.refine import Match
from soop_protocol.constants import SPEED_OF_LIGHT_MPS

_MAX_BANDS = 56
_FALSE_RIPPLE = 1e-6
_BENDS = 3
# No echo of a few microseconds can bend a narrower band. Filters and sky waves do that.
_LEAST_SPAN_HZ = 50e3
# Early and late, in units of 1 / bandwidth.
_EARLY_CELLS, _LATE_CELLS = 0.7, 20.0
# RMS phase ripple in radians. The least of the early ones stands for "no early echo".
_EARLY_RAD = np.array([0.003, 0.03, 0.1, 0.25, 0.6])
_LATE_RAD = np.array([0.003, 0.03, 0.1, 0.3])
# Among buildings, some echo reaches one agent or the other about this often.
_ECHO_SPACING_S = 1e-6
# An echo comes from another bearing, so a moving agent hears it about this much faster or slower.
_ECHO_SPEED_MPS = 15.0
# How long the echoes' bias takes to change while driving.
_ECHO_TIME_S = 0.01


@dataclass(frozen=True)
class Ripple:
    """The phase that is left in each band once the delay is taken out."""

    position: Floats
    """From -1/2 to 1/2 across the band."""
    phase_rad: Floats
    variance: Floats
    span_hz: float

    @property
    def is_significant(self) -> bool:
        """Whether noise cannot account for it, as a whole or in its slowest bends."""
        if len(self.position) < 8:
            return False
        # The variances are themselves estimates, which a quarter of slack allows for.
        chances = special.chdtrc([len(self.position) - 2, _BENDS], self.chi_squares / 1.25)
        return bool(chances.min() < _FALSE_RIPPLE)

    @property
    def chi_squares(self) -> Floats:
        """Of all that a straight line leaves, and of the slowest bends alone."""
        sigma = np.sqrt(self.variance)
        powers = np.vander(self.position, 2 + _BENDS, increasing=True)
        scores = self.phase_rad / sigma
        along = np.linalg.qr(powers / sigma[:, None])[0].T @ scores
        return np.array([scores @ scores - along[:2] @ along[:2], along[2:] @ along[2:]])


def ripple_of(match: Match) -> Ripple:
    cells = match.cells
    group = -(-len(cells.offsets_hz) // _MAX_BANDS)
    edges = np.arange(0, len(cells.offsets_hz), group)
    cross = np.add.reduceat(cells.cross, edges, axis=1)
    offsets_hz = np.add.reduceat(cells.offsets_hz, edges) / np.diff([*edges, len(cells.offsets_hz)])
    total = cross.sum(axis=0).astype(complex)
    # The scatter over time, across the band's own mean phase, is its noise.
    across = (cross * np.exp(-1j * np.angle(total)).astype(np.complex64)).imag
    variance = cells.overlap_factor * np.square(across).sum(axis=0) / (np.abs(total) ** 2 + 1e-30)
    variance *= len(cross) / (len(cross) - 1)
    used = (variance > 0) & (variance < 0.05) & (np.abs(total) > 0)
    span_hz = float(np.ptp(cells.offsets_hz))
    return Ripple(
        offsets_hz[used] / span_hz, np.angle(total[used]), variance[used] + 1e-10, span_hz
    )


def allow_for_echoes(match: Match, ripple: Ripple, moving: bool) -> Match:
    """The match with the echoes' ripple fitted away, and sigmas that cover what cannot be."""
    if ripple.span_hz < _LEAST_SPAN_HZ:
        # With no model to fit, take the slope to be as far off as the bends are.
        excess = np.sqrt(ripple.chi_squares[1] / _BENDS) if ripple.is_significant else 1
        return replace(match, tdoa_sigma_s=match.tdoa_sigma_s * max(float(excess), 1), echoes=True)
    early_chance = -np.expm1(-_EARLY_CELLS / ripple.span_hz / _ECHO_SPACING_S)
    prior = np.array([1 - early_chance + 1e-6, *early_chance * np.array([0.1, 0.25, 0.4, 0.25])])
    early, late = (grid.ravel() for grid in np.meshgrid(_EARLY_RAD, _LATE_RAD, indexing="ij"))
    weights = np.repeat(prior, len(_LATE_RAD))
    if len(ripple.position) >= 4:
        slopes, variances, log_evidence = _fit_slopes(ripple, early, late)
        # Tempered, since a few echoes are no Gaussian process and their evidence is overstated.
        weights = weights * np.exp((log_evidence - log_evidence.max()) / 2)
    else:
        slopes, variances = np.zeros(len(early)), (2 * np.pi * _EARLY_CELLS * early) ** 2 / 3
    weights /= weights.sum()
    slope = float(weights @ slopes)
    to_s = 1 / (2 * np.pi * ripple.span_hz)
    sigma_s = to_s * float(np.sqrt(weights @ (variances + (slopes - slope) ** 2)))

    line = match.line
    # A late echo leaks into the peak about a tenth as much as an early one.
    leak = float(np.sqrt(weights @ (early**2 + 0.01 * late**2))) * moving
    return replace(
        match,
        line=Line(line.at_s, line.tdoa_s - to_s * slope, line.rate),
        tdoa_sigma_s=max(sigma_s, match.tdoa_sigma_s),
        rate_sigma=float(np.hypot(match.rate_sigma, leak * _ECHO_SPEED_MPS / SPEED_OF_LIGHT_MPS)),
        slope_sigma=float(np.hypot(match.slope_sigma, moving * sigma_s / _ECHO_TIME_S)),
        echoes=True,
    )


def _fit_slopes(ripple: Ripple, early: Floats, late: Floats) -> tuple[Floats, Floats, Floats]:
    """Generalised least squares for each pair of strengths: slope, its variance, log evidence.

    Echoes spread evenly from 0 to D cells give the kernel sinc(2 D (f - f')).
    """
    apart = ripple.position[:, None] - ripple.position
    early_kernel = np.sinc(2 * _EARLY_CELLS * apart)
    late_kernel = _LATE_CELLS * np.sinc(2 * _LATE_CELLS * apart) - _EARLY_CELLS * early_kernel
    late_kernel /= _LATE_CELLS - _EARLY_CELLS
    kernels = early[:, None, None] ** 2 * early_kernel + late[:, None, None] ** 2 * late_kernel
    # Factoring the kernel bordered by the columns (1, f, phase) whitens them in the same call.
    bands = len(apart)
    columns = np.stack([np.ones(bands), ripple.position, ripple.phase_rad])
    bordered = np.zeros((len(kernels), bands + 3, bands + 3))
    bordered[:, :bands, :bands] = kernels + np.diag(ripple.variance)
    bordered[:, bands:, :bands], bordered[:, bands:, bands:] = columns, 1e15 * np.eye(3)
    factor = np.linalg.cholesky(bordered)
    root = np.asarray(np.linalg.qr(factor[:, bands:, :bands].mT, mode="r"))
    diagonal = np.concatenate(
        [np.diagonal(factor, axis1=1, axis2=2)[:, :bands], np.abs(root[:, [0, 1], [0, 1]])], axis=1
    )
    log_evidence = -(root[:, 2, 2] ** 2) / 2 - np.log(diagonal).sum(axis=1)
    return root[:, 1, 2] / root[:, 1, 1], root[:, 1, 1] ** -2, log_evidence
