"""The power of whatever fills one band, apart from its neighbours and the noise."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from soop_estimation.measuring.levels.spectrum import Spectrum, smoothed

_LEAST_STEP = 0.18
"""A wide signal must raise the floor by this share, 0.7 dB: what is left of a passband's ripple."""
_FALSE_ALARM_SIGMAS = 6.0
"""Of a narrow peak over the floor. Noise is skewed, so that fewer would give false alarms."""
_PROMINENCE = 2.0
"""A narrow peak must be 3 dB over the valley on each side. A neighbour's skirt has no valley."""
_PEAK_SHARE = 0.1
"""The share of a narrow band over which its spectrum is smoothed: 20 kHz of FM."""
_FM_TOP = 0.125
"""Modulated FM is flat for this share of its band on either side of the carrier: 25 kHz."""
_FM_SPREAD = 0.4
"""FM's power over its peak density, as a share of its band."""
_WINDOW_BINS = 3
"""How far the window spreads a tone."""


class Band(NamedTuple):
    centre_hz: float
    width_hz: float

    @property
    def edges_hz(self) -> tuple[float, float]:
        return self.centre_hz - self.width_hz / 2, self.centre_hz + self.width_hz / 2


class BandPower(NamedTuple):
    """Both powers are in full scale squared, at a gain of 0 dB."""

    power: float
    limit: float
    """About the least power that would have been detected."""
    is_detected: bool


def narrow_band_power(spectrum: Spectrum, band: Band, is_fm: bool) -> BandPower:
    """Integrate the peak at a band's centre, between the valleys on either side of it.

    FM falls away inside its own band, which a neighbour 100 kHz off overlaps. Beside a stronger
    one it has no valley, and shows as a shoulder: flat at first, where a skirt would be steep. Its
    power is then twice that on its free side. Any other signal may fill its band, so its valleys
    are also sought beyond the edges.
    """
    bins = max(round(_PEAK_SHARE * band.width_hz / spectrum.bin_hz), _WINDOW_BINS)
    smooth = smoothed(spectrum.density, bins)
    offsets_hz = spectrum.frequencies_hz - band.centre_hz
    centre = int(np.abs(offsets_hz).argmin())
    reach = round((0.5 if is_fm else 0.75) * band.width_hz / spectrum.bin_hz) + 2 * _WINDOW_BINS
    first = max(centre - reach, 0)
    lower = first + int(smooth[first : centre + 1].argmin())
    upper = centre + int(smooth[centre : centre + reach + 1].argmin())

    floor, (deeper, shallower) = spectrum.floor(), sorted(smooth[[lower, upper]].tolist())
    excess = spectrum.density - max(floor, deeper)
    excess[np.abs(offsets_hz) > band.width_hz / 2 + _WINDOW_BINS * spectrum.bin_hz] = 0
    height, power = smooth[centre] - floor, float(excess[lower : upper + 1].sum())
    over_noise = max(_LEAST_STEP, _FALSE_ALARM_SIGMAS * spectrum.scatter(bins)) * floor
    least = max(over_noise, _PROMINENCE * (shallower - floor))
    if is_fm and height <= least:
        side, valley = (-1, lower) if smooth[lower] < smooth[upper] else (1, upper)
        top = smooth[centre + side * round(_FM_TOP * band.width_hz / spectrum.bin_hz)] - floor
        if top > height / _PROMINENCE and height > _PROMINENCE**2 * (deeper - floor):
            least, power = over_noise, 2 * float(excess[centre:valley:side].sum())
    limit = least * max(band.width_hz * (_FM_SPREAD if is_fm else 1), bins * spectrum.bin_hz)
    return BandPower(power * spectrum.bin_hz, limit, bool(height > least and power > 0))


def wide_band_power(spectra: Sequence[Spectrum], band: Band) -> BandPower:
    """Average a flat signal over several tunings, of which some also show the gap beside it.

    P = B mean(density - quantisation - gap), where the gap is the quieter one. The signal is
    detected if its median density steps up from either gap, and it shows in every tuning.
    A strong neighbour's leakage shows only at the edge.
    """
    excesses, weights, gaps, limits, is_detected = [], [], [], [], False
    for each in spectra:
        frequencies_hz = each.frequencies_hz
        in_band = np.abs(frequencies_hz - band.centre_hz) <= max(band.width_hz / 2, each.bin_hz)
        inside = each.density[in_band & each.usable]
        excesses.append(inside - each.quantisation)
        # Where the tunings overlap, a frequency still counts once.
        seen_hz = frequencies_hz[in_band & each.usable]
        weights.append(1 / np.sum([other.covers(seen_hz) for other in spectra], axis=0))
        if math.isfinite(gap := each.floor(~in_band)):
            gaps.append(max(gap - each.quantisation, 0.0))
            limits.append(_LEAST_STEP * gap)
            is_detected |= bool(np.median(inside) > (1 + _LEAST_STEP) * gap)
    mean = float(np.average(np.concatenate(excesses), weights=np.concatenate(weights)))
    power, limit = (mean - min(gaps)) * band.width_hz, min(limits) * band.width_hz
    weakest = (min(float(each.mean()) for each in excesses) - min(gaps)) * band.width_hz
    return BandPower(power, limit, is_detected and min(power, weakest) > limit / 2)
