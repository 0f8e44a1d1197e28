"""Coarse search of the cross-ambiguity function over a window of delay and delay rate.

A search costs delay range * frequency range * template length, and a strong signal needs only a
short template. So templates start short and lengthen until one finds a peak. That peak is then
confirmed by longer templates in ever narrower windows, as in a multiple-dwell detector.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from soop_estimation.arrays import Complexes
from soop_estimation.measuring.acquisition.baseband import down_convert
from soop_estimation.measuring.acquisition.cross_ambiguity import ambiguity_peaks
from soop_estimation.measuring.acquisition.windows import (
    cell_count,
    cost_points,
    split,
    split_by_stretch,
)
from soop_estimation.measuring.correlation.detection import detection_threshold
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.delay_model import DelayModel, SearchWindow
from soop_estimation.measuring.signals.pair import SnippetPair


class Candidate(NamedTuple):
    score: float
    """The peak's power over the mean that uncorrelated snippets give."""
    delay: DelayModel
    span_s: float


Permit = Callable[[Hashable, float], bool]
"""Says whether a part of a search, which costs so many FFT points, may be made now."""


def always(part: Hashable, points: float) -> bool:
    return True


def coarse_search(
    pair: SnippetPair, window: SearchWindow, level: int, permit: Permit = always
) -> list[DelayModel]:
    """The confirmed peaks that the template of this level finds in the window, strongest first."""
    longest_s = longest_template_s(pair, window)
    if longest_s <= 0:
        return []
    span_s = min(PARAMETERS.template_time_bandwidths[level] / pair.bandwidth_hz, longest_s)
    share = PARAMETERS.max_search_cells / cell_count(pair, window, span_s) if level > 1 else 1
    if share < PARAMETERS.min_search_share:
        return []
    if share < 1:
        reach_s = min(window.delay_s, (pair.first.duration_s + pair.second.duration_s) / 2)
        window = replace(window, delay_s=share * reach_s)
    cells = cell_count(pair, window, span_s)
    threshold = detection_threshold(cells, PARAMETERS.candidate_false_alarm_rate)
    # Moving the template between levels steps around a pause or a burst of interference.
    position = (0.5 + 0.38 * level) % 1
    for number, part in enumerate(split(pair, window, span_s)):
        if not permit((level, number), cost_points(pair, part, span_s)):
            continue
        candidates = [
            candidate
            for narrow in split_by_stretch(pair, part, span_s)
            for candidate in _candidates(pair, narrow, span_s, position)
            if candidate.score > threshold
        ]
        candidates = sorted(candidates, key=lambda each: -each.score)[: PARAMETERS.max_candidates]
        confirmed = [
            found
            for each in candidates
            if each.score > PARAMETERS.min_candidate_ratio * candidates[0].score
            and (found := _confirm(pair, each))
        ]
        if confirmed:
            return [each.delay for each in sorted(confirmed, key=lambda each: -each.score)]
    return []


def longest_template_s(pair: SnippetPair, window: SearchWindow) -> float:
    begin_s, end_s = pair.overlap_s(window.centre)
    overlap_s = end_s - begin_s + window.delay_s
    return 0.9 * min(pair.first.duration_s, pair.second.duration_s, overlap_s)


def most_coherent_delay(pair: SnippetPair, window: SearchWindow, delay: DelayModel) -> DelayModel:
    """The delay in the window, at the given rate, with the highest coherence over the dwell.

    A cyclic prefix, or pilots that repeat every frame, correlate at other delays too, and a short
    template cannot tell. Over the whole overlap the true delay is the most coherent.
    """
    first, second = pair.first, pair.second
    centre = DelayModel(pair.middle_s, window.centre.tdoa_at(pair.middle_s), delay.rate)
    window = SearchWindow(centre, min(window.delay_s, first.duration_s + second.duration_s), 0.0)
    bands = down_convert(pair, window, first.start_s, first.start_s + first.duration_s)
    template, record = bands.template, bands.record
    size = fft.next_fast_len(len(record))
    spectrum = fft.fft(record, size)
    spectrum *= fft.fft(template, size).conj()
    lags = np.arange(len(record) - len(template) + 1)
    correlation = np.abs(fft.ifft(spectrum, overwrite_x=True)[: len(lags)])

    recorded = np.flatnonzero(record)
    if not len(recorded):
        return delay
    overlap = np.minimum(lags + len(template), recorded[-1]) - np.maximum(lags, recorded[0])
    overlap = np.maximum(overlap, 1).astype(np.float32)
    noise = math.sqrt(_power(template) * _power(record) * bands.sample_rate_hz / pair.bandwidth_hz)
    lower_bound = correlation - PARAMETERS.overlap_margin_sigmas * noise * np.sqrt(overlap)
    return bands.delay_at(int(np.argmax(lower_bound / overlap)), 0.0)


def _candidates(
    pair: SnippetPair, window: SearchWindow, span_s: float, position: float
) -> list[Candidate]:
    """The distinct peaks of one template. `position` runs from 0 to 1 over the usable overlap."""
    begin_s, end_s = pair.overlap_s(window.centre)
    if end_s - begin_s <= 0:
        return []
    span_s = min(span_s, end_s - begin_s)
    second = pair.second
    tdoa_s = window.centre.tdoa_at(pair.middle_s)
    early_s = max(begin_s, second.start_s - tdoa_s + window.delay_s)
    late_s = min(end_s, second.start_s + second.duration_s - tdoa_s - window.delay_s)
    start_s = early_s + position * (late_s - early_s - span_s)
    start_s = min(max(start_s, begin_s), end_s - span_s)

    bands = down_convert(pair, window, start_s, start_s + span_s)
    noise = _power(bands.template) * _power(bands.record) * len(bands.template)
    noise *= bands.sample_rate_hz / pair.bandwidth_hz
    if noise == 0:
        return []
    max_cycles = min(window.rate * pair.centre_hz / bands.sample_rate_hz, 0.5)
    found: list[Candidate] = []
    peaks = ambiguity_peaks(bands.template, bands.record, max_cycles)
    for peak in peaks[: 4 * PARAMETERS.max_candidates]:
        delay = bands.delay_at(peak.lag, peak.cycles_per_sample)
        if not any(_same_peak(pair, delay, other.delay, span_s) for other in found):
            found.append(Candidate(peak.power / noise, delay, span_s))
    return found


def _same_peak(pair: SnippetPair, delay: DelayModel, other: DelayModel, span_s: float) -> bool:
    delay_cells, doppler_cells = PARAMETERS.peak_separation_cells
    return (
        abs(delay.tdoa_s - other.tdoa_s) * pair.bandwidth_hz < delay_cells
        and abs(delay.rate - other.rate) * pair.centre_hz * span_s < doppler_cells
    )


def _confirm(pair: SnippetPair, candidate: Candidate) -> Candidate | None:
    """Lengthen a candidate's template until its rate is good enough to refine; None if it fades."""
    begin_s, end_s = pair.overlap_s(candidate.delay)
    whole_s = end_s - begin_s
    # Refining needs the frequency to a part of a block's bin, and the stretch to part of a cell.
    block_s = pair.block_size / pair.first.sample_rate_hz
    enough_s = max(block_s, whole_s * pair.bandwidth_hz / pair.centre_hz)
    while candidate.span_s < min(enough_s, 0.9 * whole_s):
        rate = 1 / (candidate.span_s * pair.centre_hz)
        span_s = min(PARAMETERS.confirmation_growth * candidate.span_s, whole_s)
        room_s = whole_s - span_s
        position = (candidate.delay.at_s - span_s / 2 - begin_s) / room_s if room_s > 0 else 0.0
        window = SearchWindow(candidate.delay, 4 / pair.bandwidth_hz, rate)
        longer = _candidates(pair, window, span_s, position)
        if not longer or longer[0].score < PARAMETERS.min_confirmation_ratio * candidate.score:
            return None
        candidate = longer[0]
    return candidate


def _power(samples: Complexes) -> float:
    """The mean power of the samples that were recorded."""
    return float(np.vdot(samples, samples).real) / max(int(np.count_nonzero(samples.real)), 1)
