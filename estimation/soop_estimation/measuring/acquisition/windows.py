"""Splitting a search window into parts that one template can search, the likeliest part first."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft

from soop_estimation.measuring.acquisition.baseband import decimation
from soop_estimation.measuring.acquisition.cross_ambiguity import transformed_points
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.delay_model import DelayModel, SearchWindow
from soop_estimation.measuring.signals.pair import SnippetPair
from soop_estimation.measuring.signals.spectrum import power_spectrum


def cell_count(pair: SnippetPair, window: SearchWindow, span_s: float | None = None) -> float:
    """The independent delay-Doppler cells in a window, for a template or else the whole dwell."""
    span_s = span_s or pair.first.duration_s
    longest_s = pair.first.duration_s + pair.second.duration_s
    delays = min(2 * window.delay_s, longest_s) * pair.bandwidth_hz
    return (1 + delays) * (1 + 2 * window.rate * pair.centre_hz * span_s)


def cost_points(pair: SnippetPair, window: SearchWindow, span_s: float) -> float:
    """What searching a window costs, as the FFT points that would take as long."""
    parts = split_by_stretch(pair, window, span_s)
    rate_hz = pair.first.sample_rate_hz / decimation(pair, parts[0])
    length, lags = max(round(span_s * rate_hz), 2), 2 * math.ceil(window.delay_s * rate_hz) + 1
    search = transformed_points(length, lags, min(parts[0].rate * pair.centre_hz / rate_hz, 0.5))
    samples = 2 * (span_s + window.delay_s) * pair.first.sample_rate_hz
    return len(parts) * (
        search + PARAMETERS.points_per_sample * samples + PARAMETERS.points_per_template
    )


def split(pair: SnippetPair, window: SearchWindow, span_s: float) -> Iterator[SearchWindow]:
    """The parts of a window that are searched one after another, until one holds a peak."""
    for band in _split_by_band(pair, window):
        for overlapping in _split_by_overlap(pair, band, span_s):
            yield from _split_by_cost(pair, overlapping, span_s)


def split_by_stretch(pair: SnippetPair, window: SearchWindow, span_s: float) -> list[SearchWindow]:
    """Split a window so that no rate in a part stretches the template by over a resolution cell."""
    return _split_rates(window, window.rate * span_s * pair.bandwidth_hz)


def _split_rates(window: SearchWindow, least_count: float) -> list[SearchWindow]:
    count = max(math.ceil(least_count), 1)
    half = window.rate / count
    rates = (window.centre.rate - window.rate + (2 * part + 1) * half for part in range(count))
    return [SearchWindow(replace(window.centre, rate=r), window.delay_s, half) for r in rates]


def _split_by_band(pair: SnippetPair, window: SearchWindow) -> list[SearchWindow]:
    """Split the rates so that no part shifts the band by over its width, the most power first.

    A narrow beacon's Doppler range is many times its band. Searched whole, it would need a sample
    rate that much higher, and let in that much more noise.
    """
    parts = _split_rates(window, window.rate * pair.centre_hz / pair.bandwidth_hz)
    if len(parts) == 1:
        return parts
    power = power_spectrum(pair.second.samples, pair.block_size)
    bins = fft.fftfreq(len(power))
    half_band = pair.bandwidth_hz / 2 / pair.second.sample_rate_hz

    def power_in(part: SearchWindow) -> float:
        return float(power[np.abs(bins - pair.band_centres(part.centre)[1]) < 2 * half_band].sum())

    return sorted(parts, key=power_in, reverse=True)


def _split_by_overlap(
    pair: SnippetPair, window: SearchWindow, span_s: float
) -> Iterator[SearchWindow]:
    """Split the delays so that, in each part, one template overlaps the record at all of them."""
    first, second, tdoa_s = pair.first, pair.second, window.centre.tdoa_at(pair.middle_s)
    apart_s = second.start_s - first.start_s
    low_s = max(tdoa_s - window.delay_s, apart_s - first.duration_s + span_s)
    high_s = min(tdoa_s + window.delay_s, apart_s + second.duration_s - span_s)
    # The delays at which the first snippet's middle was recorded by the second agent too.
    near_s = apart_s - (first.duration_s - span_s) / 2
    far_s = near_s + second.duration_s - span_s
    if high_s - low_s < 0.05 * second.duration_s:
        near_s, far_s = low_s, high_s
    for begin_s, end_s in ((near_s, far_s), (low_s, near_s), (far_s, high_s)):
        begin_s, end_s = max(begin_s, low_s), min(end_s, high_s)
        if begin_s < end_s:
            middle = DelayModel(pair.middle_s, (begin_s + end_s) / 2, window.centre.rate)
            yield SearchWindow(middle, (end_s - begin_s) / 2, window.rate)


def _split_by_cost(
    pair: SnippetPair, window: SearchWindow, span_s: float
) -> Iterator[SearchWindow]:
    """Split the delays into an odd number of affordable parts, from the middle outwards.

    A part much shorter than the template would cost no less.
    """
    count = min(
        cost_points(pair, window, span_s) / PARAMETERS.max_part_points, 4 * window.delay_s / span_s
    )
    each_side = math.ceil((count - 1) / 2)
    half_s = window.delay_s / (2 * each_side + 1)
    for step in sorted(range(-each_side, each_side + 1), key=abs):
        centre = replace(window.centre, tdoa_s=window.centre.tdoa_s + 2 * step * half_s)
        yield SearchWindow(centre, half_s, window.rate)
