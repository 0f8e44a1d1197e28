"""Down-conversion for the coarse search: mix to zero frequency, filter and decimate."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from soop_estimation.arrays import Complexes, Mask, phasor, power_of_two
from soop_estimation.measuring.signals.delay_model import DelayModel, SearchWindow
from soop_estimation.measuring.signals.pair import SnippetPair


@dataclass(frozen=True)
class Basebands:
    """A template from the first snippet, and the record from the second to search it in."""

    template: Complexes
    record: Complexes
    sample_rate_hz: float
    delay: DelayModel
    """The delay model at lag zero and frequency zero, timed at the template's middle."""
    centre_hz: float

    def delay_at(self, lag: float, cycles_per_sample: float) -> DelayModel:
        """The delay model of a cross-ambiguity peak. The second agent receives f / (1 + rate)."""
        origin, rate_hz = self.delay, self.sample_rate_hz
        received = 1 / (1 + origin.rate) + cycles_per_sample * rate_hz / self.centre_hz
        return DelayModel(origin.at_s, origin.tdoa_s + lag / rate_hz, 1 / received - 1)


def decimation(pair: SnippetPair, window: SearchWindow) -> int:
    """The most that keeps the band, at every rate in the window, within 80% of the new rate."""
    half_band_hz = pair.bandwidth_hz / 2 + window.rate * pair.centre_hz
    return power_of_two(0.4 * pair.first.sample_rate_hz / half_band_hz)


def down_convert(
    pair: SnippetPair, window: SearchWindow, begin_s: float, end_s: float
) -> Basebands:
    """Down-convert the first snippet from `begin_s` to `end_s`, and the second over the window.

    Where the second agent did not record, the record is zero.
    """
    first, second, delay = pair.first, pair.second, window.centre
    half_band = pair.bandwidth_hz / 2 / first.sample_rate_hz
    doppler_margin = window.rate * pair.centre_hz / first.sample_rate_hz
    step = decimation(pair, window)
    centres = pair.band_centres(delay)

    begin = round((begin_s - first.start_s) * first.sample_rate_hz)
    length = max(round((end_s - begin_s) * first.sample_rate_hz / step), 2)
    template = _extract_band(
        first.samples, begin, length, step, centres[0], half_band, pair.carriers[0]
    )
    # Nearest-neighbour resampling removes the stretch well enough to find a peak, and is cheap.
    stretch = pair.stretch(delay)
    if abs(stretch) * length > 0.5:
        middle = (length - 1) / 2
        nearest = np.rint(middle + (np.arange(length) - middle) / (1 + stretch)).astype(int)
        template = template.take(nearest, mode="clip")

    half = step * (length - 1) / 2
    at_s = first.start_s + (begin + half) / first.sample_rate_hz
    max_lag = int(np.ceil(window.delay_s * second.sample_rate_hz / step))
    aligned = pair.second_index(delay, at_s) - half
    begin = round(aligned) - max_lag * step
    length, half_band = length + 2 * max_lag, half_band + doppler_margin
    record = _extract_band(
        second.samples, begin, length, step, centres[1], half_band, pair.carriers[1]
    )
    tdoa_s = delay.tdoa_at(at_s) + (begin - aligned) / second.sample_rate_hz
    origin = DelayModel(at_s, tdoa_s, delay.rate)
    return Basebands(template, record, second.sample_rate_hz / step, origin, pair.centre_hz)


def _extract_band(
    samples: Complexes,
    begin: int,
    length: int,
    step: int,
    centre: float,
    half_band: float,
    carriers: Mask,
) -> Complexes:
    """Mix the band around `centre` to zero frequency, and decimate by `step` from `begin`.

    Frequencies are in cycles a sample. Carriers are notched out, as they correlate at any delay.
    """
    result = np.zeros(length, np.complex64)
    # The filter rings at both ends for about 1 / the notches' width, so a margin is filtered too.
    margin = -(-len(carriers) // step)
    low = max(-margin, -(begin // step))
    high = min(length + margin, (len(samples) - begin) // step)
    if min(high, length) <= max(low, 0):
        return result
    size = fft.next_fast_len(high - low)
    spectrum = fft.fft(samples[begin + low * step : begin + high * step], size * step)

    bins = len(spectrum)
    shift = round(centre * bins)
    half = min(int(half_band * bins), (size - 1) // 2)
    wanted = np.arange(shift - half, shift + half + 1)
    band = spectrum.take(wanted, mode="wrap")
    if carriers.any():
        band[carriers.take((wanted * len(carriers) + bins // 2) // bins, mode="wrap")] = 0
    spectrum = spectrum[:size]
    spectrum[:] = 0
    spectrum[: half + 1], spectrum[size - half :] = band[half:], band[:half]
    piece = fft.ifft(spectrum, overwrite_x=True)[max(-low, 0) : min(high, length) - low]
    piece *= phasor(np.float32((shift - centre * bins) / size) * np.arange(len(piece), dtype="f4"))
    result[max(low, 0) : max(low, 0) + len(piece)] = piece
    return result
