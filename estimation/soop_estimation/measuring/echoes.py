"""How far echoes may have moved a match.

An echo of amplitude a, late by D, adds a sin(phi - 2 pi f D) to the cross-spectrum's phase. Its
slope cannot be told from the delay, but its ripple can be seen. So the ripple sets the sigma, as a
share of the resolution: 1 / bandwidth in delay, and 1 / dwell in frequency. Fitting the ripple away
is no help: among strong echoes it gains nothing in the median, and doubles the worst errors.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from soop_estimation.measuring.refine import Match

_FALSE_RIPPLE = 1e-6
_BENDS = 3
_BAND_SNR = 100
# The share of a resolution cell by which emulated echoes, of -3 to -15 dB and 0.1 to 5 µs, move
# every kind of signal even where they hardly bend its phase.
_UNSEEN_SHARE = 0.07
# Slope grows as a D and bend as a D^2, so a faint ripple hides a bias of about its square root.
_SHARE_PER_ROOT_RAD = 0.7
# No echo of a few microseconds can bend a narrower band. Filters and sky waves do that.
_LEAST_BAND_HZ = 20e3
# A second peak this high may be the direct path, and the first an echo.
_RIVAL_HEIGHT = 0.85


class Ripple(NamedTuple):
    """What is left of the phase across the band once the delay is taken out."""

    significant: bool
    rms_rad: float
    bend_rad: float
    """The RMS of its slowest shapes, which come from the echoes that bias most."""
    band_hz: float
    """The width of a flat band that would tell the delay as well."""


def ripple_of(match: Match) -> Ripple:
    cells = match.cells
    # A phase is Gaussian only well above its noise, so faint bands are pooled until it is.
    cross = cells.cross * (match.weights > 0)
    noise = float(np.square(cross.imag).sum()) * cells.overlap_factor
    pooled = math.ceil(_BAND_SNR * len(cross.T) * noise / max(float(cross.real.sum()) ** 2, 1e-30))
    edges = np.arange(0, len(cross.T), pooled)
    cross = np.add.reduceat(cross, edges, axis=1) if pooled > 1 else cross
    offsets_hz = np.add.reduceat(cells.offsets_hz, edges) / np.diff([*edges, len(match.weights)])
    total = cross.sum(axis=0).astype(complex)
    # The scatter over time, across each band's own mean phase, is its noise.
    across = (cross * np.exp(-1j * np.angle(total)).astype(np.complex64)).imag
    scatter = np.square(across).sum(axis=0) * cells.overlap_factor * len(across) / (len(across) - 1)
    used = (scatter > 0) & (scatter < 0.05 * np.abs(total) ** 2)
    if np.count_nonzero(used) < 2 * (_BENDS + 2):
        return Ripple(False, 0.0, 0.0, float(np.ptp(cells.offsets_hz)))

    sigmas = np.sqrt(scatter[used] / np.abs(total[used]) ** 2 + 1e-10)
    information = float(np.sum(sigmas**-2))
    offsets_hz = offsets_hz[used] - np.average(offsets_hz[used], weights=sigmas**-2)
    band_hz = math.sqrt(12 * np.average(offsets_hz**2, weights=sigmas**-2))
    band_hz = min(band_hz, float(np.ptp(cells.offsets_hz)))
    powers = np.vander(offsets_hz / band_hz, 2 + _BENDS, increasing=True)
    scores = np.angle(total[used]) / sigmas
    along = np.linalg.qr(powers / sigmas[:, None])[0].T @ scores
    chi_squares = np.array([scores @ scores - along[:2] @ along[:2], along[2:] @ along[2:]])
    freedoms = np.array([len(scores) - 2, _BENDS])
    # The sigmas are themselves estimates, which some slack allows for.
    significant = special.chdtrc(freedoms, chi_squares / (1.25 + 4 / len(across))).min()
    rms_rad, bend_rad = np.sqrt(np.maximum(chi_squares - freedoms, 0) / information).tolist()
    return Ripple(bool(significant < _FALSE_RIPPLE), rms_rad, bend_rad, band_hz)


def allow_for_echoes(matches: Sequence[Match], moving: bool) -> list[Match]:
    """The matches of one place and time, with sigmas that cover the echoes.

    Echoes come with the place. Where two bands show them, a third that does not may have them too.
    """
    ripples = [ripple_of(match) for match in matches]
    showing = [ripple.rms_rad for ripple in ripples if ripple.significant]
    bands = {
        round(match.centre_hz, -3)
        for match, ripple in zip(matches, ripples, strict=True)
        if ripple.significant
    }
    around_rad = float(np.median(showing)) if len(bands) >= 2 else 0.0
    return [
        _widened(match, ripple, max(ripple.rms_rad, around_rad), moving)
        if ripple.significant or around_rad
        else match
        for match, ripple in zip(matches, ripples, strict=True)
    ]


def _widened(match: Match, ripple: Ripple, rms_rad: float, moving: bool) -> Match:
    unseen = min(_UNSEEN_SHARE, _SHARE_PER_ROOT_RAD * math.sqrt(rms_rad))
    # Bends that are the whole ripple come from early echoes, and add about a cell for each radian.
    early = max(ripple.bend_rad / max(ripple.rms_rad, ripple.bend_rad, 1e-9), 0.55)
    share = math.hypot(unseen * (ripple.band_hz > _LEAST_BAND_HZ), early * ripple.bend_rad)
    bias_s = max(share / ripple.band_hz, _rival_peak_s(match, ripple.band_hz))
    # An echo comes from another bearing, so only an agent that moves hears it with another Doppler.
    per_s = moving / float(np.ptp(match.cells.times_s))
    return replace(
        match,
        tdoa_sigma_s=math.hypot(match.tdoa_sigma_s, bias_s),
        rate_sigma=math.hypot(match.rate_sigma, share * per_s / match.centre_hz),
        slope_sigma=math.hypot(match.slope_sigma, 5 * bias_s * per_s),
        echoes=True,
    )


def _rival_peak_s(match: Match, band_hz: float) -> float:
    """How far away another peak of nearly this height lies, or zero."""
    offsets_hz = match.cells.offsets_hz
    total = match.cells.cross.sum(axis=0) * (match.weights > 0)
    heights = np.abs(fft.ifft(total, 4 * len(total)))
    lags_s = np.abs(fft.fftfreq(len(heights), offsets_hz[1] - offsets_hz[0]))
    rivals = (lags_s * band_hz > 1.2) & (heights > _RIVAL_HEIGHT * heights[0])
    return float(lags_s[rivals].max(initial=0.0))
