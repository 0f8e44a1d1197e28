"""Pieces of a pair, cut to the signal's band and brought onto one time scale."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from soop_estimation.arrays import Complexes, Mask, phasor, power_of_two
from soop_estimation.measuring.pair import Line, Pair, Window


@dataclass(frozen=True)
class Basebands:
    """A template from the first snippet, and the record of the second that it may lie in."""

    template: Complexes
    record: Complexes
    sample_rate_hz: float
    line: Line
    """The line, through the template's middle, that lag zero and frequency zero stand for."""
    centre_hz: float

    def line_at(self, lag: float, cycles_per_sample: float) -> Line:
        """f / (1 + rate) is the frequency that the second agent hears."""
        heard = 1 / (1 + self.line.rate) + cycles_per_sample * self.sample_rate_hz / self.centre_hz
        return Line(self.line.at_s, self.line.tdoa_s + lag / self.sample_rate_hz, 1 / heard - 1)


def cut_basebands(pair: Pair, window: Window, begin_s: float, end_s: float) -> Basebands:
    """The first snippet from `begin_s` to `end_s`, and all that the window lets it match.

    Where the second agent did not record, the record is zero.
    """
    first, second, line = pair.first, pair.second, window.centre
    half_band = pair.bandwidth_hz / 2 / first.sample_rate_hz
    slack = window.rate * pair.centre_hz / first.sample_rate_hz
    step = power_of_two(0.4 / (half_band + slack))
    centres = pair.centres(line)

    begin = round((begin_s - first.start_s) * first.sample_rate_hz)
    length = max(round((end_s - begin_s) * first.sample_rate_hz / step), 2)
    template = _isolate(first.samples, begin, length, step, centres[0], half_band, pair.carriers[0])
    # To the nearest sample: good enough for finding a peak, and it costs one gather.
    stretch = pair.stretch(line)
    if abs(stretch) * length > 0.5:
        middle = (length - 1) / 2
        nearest = np.rint(middle + (np.arange(length) - middle) / (1 + stretch)).astype(int)
        template = template.take(nearest, mode="clip")

    half = step * (length - 1) / 2
    at_s = first.start_s + (begin + half) / first.sample_rate_hz
    reach = int(np.ceil(window.delay_s * second.sample_rate_hz / step))
    aligned = pair.second_index(line, at_s) - half
    begin = round(aligned) - reach * step
    record = _isolate(
        second.samples,
        begin,
        length + 2 * reach,
        step,
        centres[1],
        half_band + slack,
        pair.carriers[1],
    )
    origin = Line(at_s, line.tdoa_at(at_s) + (begin - aligned) / second.sample_rate_hz, line.rate)
    return Basebands(template, record, second.sample_rate_hz / step, origin, pair.centre_hz)


def _isolate(
    samples: Complexes,
    begin: int,
    length: int,
    step: int,
    centre: float,
    half_band: float,
    carriers: Mask,
) -> Complexes:
    """Every `step`-th sample from `begin`, of the band around `centre` moved to zero frequency.

    Frequencies are in cycles a sample. Carriers are notched out, since they match at any delay.
    """
    result = np.zeros(length, np.complex64)
    # Filtering a piece rings at its ends for about as long as the notches are narrow.
    margin = -(-len(carriers) // step)
    low = max(-margin, -(begin // step))
    high = min(length + margin, (len(samples) - begin) // step)
    if min(high, length) <= max(low, 0):
        return result
    size = fft.next_fast_len(high - low)
    spectrum = fft.fft(samples[begin + low * step : begin + high * step], size * step)

    bins = len(spectrum)
    shift = round(centre * bins)
    reach = min(int(half_band * bins), (size - 1) // 2)
    wanted = np.arange(shift - reach, shift + reach + 1)
    band = spectrum.take(wanted, mode="wrap")
    if carriers.any():
        band[carriers.take((wanted * len(carriers) + bins // 2) // bins, mode="wrap")] = 0
    spectrum = spectrum[:size]
    spectrum[:] = 0
    spectrum[: reach + 1], spectrum[size - reach :] = band[reach:], band[:reach]
    piece = fft.ifft(spectrum, overwrite_x=True)[max(-low, 0) : min(high, length) - low]
    piece *= phasor(np.float32((shift - centre * bins) / size) * np.arange(len(piece), dtype="f4"))
    result[max(low, 0) : max(low, 0) + len(piece)] = piece
    return result
