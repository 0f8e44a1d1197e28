"""A receiver's own noise and the shape of its passband, from the quiet parts of many spectra."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.measuring.levels.spectrum import Spectrum, smoothed

SAME_NOISE_RATIO = 1.25
"""Frequencies within this ratio are taken to have one noise. It spans the FM band."""

_RESOLVED_RATIO = 4.0
"""A floor this far over the quantisation noise has an RMS of half a step, and so dithers it."""
_BOUND_MARGIN = 2.0
"""A noise that the converter hid is less sure, and must be 3 dB lower to be preferred."""
_SHAPE_BINS = 65
_MAX_RIPPLE_RATIO = 2.5
"""4 dB. A spectrum that varies by more holds a signal, and does not show the passband."""
_FEWEST_QUIET = 3
"""A median of three leaves out a weak signal in one of them."""


class Noise(NamedTuple):
    density: float
    is_upper_bound: bool
    """Whether the converter hid it: by its steps, or by clipping."""


def receiver_noise(spectra: Sequence[Spectrum], frequency_hz: float) -> Noise:
    """Return the noise density before the converter, near a frequency.

    A tuning's floor is noise, quantisation and perhaps signal. So N = min(floor - quantisation)
    over the tunings nearby. A strong signal forces a low gain, at which only quantisation shows,
    and its noise then comes from a quieter tuning at a higher gain.
    """
    apart = np.abs(np.log([each.tuned_hz / frequency_hz for each in spectra]))
    is_near = apart <= max(np.log(SAME_NOISE_RATIO), apart.min())
    found = (_noise_in(each) for each, near in zip(spectra, is_near, strict=True) if near)
    return min(found, key=lambda each: each.density * (_BOUND_MARGIN if each.is_upper_bound else 1))


def _noise_in(spectrum: Spectrum) -> Noise:
    floor, quantisation = spectrum.floor(), spectrum.quantisation
    is_hidden = spectrum.is_clipped or floor < _RESOLVED_RATIO * quantisation
    return Noise(max(floor - quantisation, quantisation), is_hidden)


def passband(spectra: Sequence[Spectrum]) -> Floats:
    """Return the radio's power gain in each bin: the median shape of the spectra of noise alone.

    With too few of them, it is flat.
    """
    shapes = []
    for each in spectra:
        shape = smoothed(each.density, _SHAPE_BINS)
        flat = shape[each.usable]
        if flat.max() < _MAX_RIPPLE_RATIO * flat.min() and not _noise_in(each).is_upper_bound:
            shapes.append(np.where(each.usable, shape / flat.mean(), 1.0))
    if len(shapes) < _FEWEST_QUIET:
        return np.ones_like(spectra[0].density)
    median: Floats = np.median(shapes, axis=0)
    return median


def equalised(spectrum: Spectrum, gains: Floats) -> Spectrum:
    """Divide the passband out of a spectrum. Quantisation comes after it, and is white."""
    white = np.minimum(spectrum.density, spectrum.quantisation)
    return replace(spectrum, density=white + (spectrum.density - white) / gains)
