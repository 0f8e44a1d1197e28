"""Finding a signal in a wide window of delay and rate.

A search costs delay range * frequency range * template length, and a strong signal needs only a
short template. So templates start short and lengthen until one finds a peak. That peak is then
followed through longer templates in ever narrower windows, which also weeds out chance.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from soop_estimation.arrays import Complexes
from soop_estimation.measuring.ambiguity import ambiguity_peaks
from soop_estimation.measuring.baseband import cut_basebands
from soop_estimation.measuring.pair import Line, Pair, Window

# Template lengths as bandwidth * time. Each finds signals about 5 dB fainter than the one before.
TEMPLATE_CELLS = (96, 768, 4096, 32_768, 262_144)
# Delay-frequency cells in one search: about a third of a second on a desktop core.
_MAX_CELLS = 2e7
_GROWTH = 8
_RIVALS = 3


class Candidate(NamedTuple):
    score: float
    """The peak's power over the mean power of an unrelated pair."""
    line: Line
    span_s: float


def search(pair: Pair, window: Window, effort: int) -> Line | None:
    """The best line in the window, by templates of length `TEMPLATE_CELLS[effort]`."""
    begin_s, end_s = pair.overlap_s(window.centre)
    longest_s = min(pair.first.duration_s, pair.second.duration_s)
    longest_s = min(longest_s, end_s - begin_s + window.delay_s)
    if longest_s <= 0:
        return None
    span_s = min(TEMPLATE_CELLS[effort] / pair.bandwidth_hz, 0.9 * longest_s)
    already_tried = effort > 0 and TEMPLATE_CELLS[effort - 1] / pair.bandwidth_hz >= longest_s
    cells = cell_count(pair, window, span_s)
    if already_tried or (effort > 1 and cells > _MAX_CELLS):
        return None
    for part in _delay_parts(pair, window, span_s):
        # Moving the template between efforts steps around a pause or a burst of interference.
        rivals = [
            candidate
            for tile in _rate_tiles(pair, part, span_s)
            for candidate in _candidates(pair, tile, span_s, place=(0.5 + 0.38 * effort) % 1)
            if candidate.score > math.log(cells) + 2
        ]
        rivals = sorted(rivals, key=lambda rival: -rival.score)[:_RIVALS]
        followed = [
            found
            for rival in rivals
            if rival.score > 0.6 * rivals[0].score and (found := _follow(pair, rival))
        ]
        if followed:
            return max(followed, key=lambda found: found.score).line
    return None


def cell_count(pair: Pair, window: Window, span_s: float) -> float:
    """How many independent chances noise has of making a peak in the window."""
    longest_s = pair.first.duration_s + pair.second.duration_s
    delays = min(2 * window.delay_s, longest_s) * pair.bandwidth_hz
    return (1 + delays) * (1 + 2 * window.rate * pair.centre_hz * span_s)


def most_coherent_delay(pair: Pair, window: Window, line: Line) -> Line:
    """The line of this rate, at any delay in the window, along which the snippets agree best.

    A cyclic prefix, or pilots that repeat every frame, match at other delays too, and a short
    template cannot tell. Over the whole overlap the true delay is the most coherent.
    """
    first = pair.first
    centre = Line(pair.middle_s, window.centre.tdoa_at(pair.middle_s), line.rate)
    reach_s = min(window.delay_s, first.duration_s + pair.second.duration_s)
    bands = cut_basebands(
        pair, Window(centre, reach_s, 0.0), first.start_s, first.start_s + first.duration_s
    )
    template, record = bands.template, bands.record
    size = fft.next_fast_len(len(record))
    spectrum = fft.fft(record, size)
    spectrum *= fft.fft(template, size).conj()
    lags = np.arange(len(record) - len(template) + 1)
    agreement = np.abs(fft.ifft(spectrum, overwrite_x=True)[: len(lags)])

    recorded = np.flatnonzero(record)
    if not len(recorded):
        return line
    shared = np.minimum(lags + len(template), recorded[-1]) - np.maximum(lags, recorded[0])
    shared = np.maximum(shared, 1).astype(np.float32)
    chance = math.sqrt(_power(template) * _power(record) * bands.sample_rate_hz / pair.bandwidth_hz)
    # A short overlap agrees by luck, so each delay is judged by its coherence less five sigmas.
    return bands.line_at(int(np.argmax((agreement - 5 * chance * np.sqrt(shared)) / shared)), 0.0)


def _delay_parts(pair: Pair, window: Window, span_s: float) -> Iterator[Window]:
    """The window cut so that, in each part, one template overlaps the second at every delay.

    The likeliest delays come first.
    """
    first, second, centre = pair.first, pair.second, window.centre.moved_to(pair.middle_s)
    apart_s = second.start_s - first.start_s
    low_s = max(centre.tdoa_s - window.delay_s, apart_s - first.duration_s + span_s)
    high_s = min(centre.tdoa_s + window.delay_s, apart_s + second.duration_s - span_s)
    # The delays at which the first snippet's middle was recorded by the second agent too.
    near_s = apart_s - (first.duration_s - span_s) / 2
    far_s = near_s + second.duration_s - span_s
    if high_s - low_s < 0.05 * second.duration_s:
        near_s, far_s = low_s, high_s
    for begin_s, end_s in ((near_s, far_s), (low_s, near_s), (far_s, high_s)):
        begin_s, end_s = max(begin_s, low_s), min(end_s, high_s)
        if begin_s < end_s:
            middle = Line(centre.at_s, (begin_s + end_s) / 2, centre.rate)
            yield Window(middle, (end_s - begin_s) / 2, window.rate)


def _rate_tiles(pair: Pair, window: Window, span_s: float) -> Iterator[Window]:
    """The window cut so that no rate in a tile smears the template by over a resolution cell."""
    count = max(math.ceil(window.rate * span_s * pair.bandwidth_hz), 1)
    centre, half = window.centre, window.rate / count
    for tile in range(count):
        rate = centre.rate - window.rate + (2 * tile + 1) * half
        yield Window(Line(centre.at_s, centre.tdoa_s, rate), window.delay_s, half)


def _candidates(pair: Pair, window: Window, span_s: float, place: float) -> list[Candidate]:
    """The best peaks of a template at `place`, from 0 to 1, in the room that the window leaves."""
    begin_s, end_s = pair.overlap_s(window.centre)
    if end_s - begin_s <= 0:
        return []
    span_s = min(span_s, end_s - begin_s)
    second = pair.second
    early_s, late_s = pair.overlap_s(window.centre)
    tdoa_s = window.centre.tdoa_at(pair.middle_s)
    early_s = max(early_s, second.start_s - tdoa_s + window.delay_s)
    late_s = min(late_s, second.start_s + second.duration_s - tdoa_s - window.delay_s)
    start_s = early_s + place * (late_s - early_s - span_s)
    start_s = min(max(start_s, begin_s), end_s - span_s)

    bands = cut_basebands(pair, window, start_s, start_s + span_s)
    chance = _power(bands.template) * _power(bands.record) * len(bands.template)
    chance *= bands.sample_rate_hz / pair.bandwidth_hz
    if chance == 0:
        return []
    max_cycles = min(window.rate * pair.centre_hz / bands.sample_rate_hz, 0.5)
    found: list[Candidate] = []
    for peak in ambiguity_peaks(bands.template, bands.record, max_cycles)[: 4 * _RIVALS]:
        line = bands.line_at(peak.lag, peak.cycles_per_sample)
        if not any(_same_peak(pair, line, other.line, span_s) for other in found):
            found.append(Candidate(peak.power / chance, line, span_s))
    return found


def _same_peak(pair: Pair, line: Line, other: Line, span_s: float) -> bool:
    return (
        abs(line.tdoa_s - other.tdoa_s) * pair.bandwidth_hz < 3
        and abs(line.rate - other.rate) * pair.centre_hz * span_s < 1.5
    )


def _follow(pair: Pair, candidate: Candidate) -> Candidate | None:
    """Lengthen a candidate until its rate is good enough to refine, or until it fades."""
    begin_s, end_s = pair.overlap_s(candidate.line)
    whole_s = end_s - begin_s
    # Refining needs the frequency to a part of a block's bin, and the stretch to part of a cell.
    enough_s = max(
        pair.block / pair.first.sample_rate_hz,
        whole_s * pair.bandwidth_hz / pair.centre_hz,
    )
    while candidate.span_s < min(enough_s, 0.9 * whole_s):
        rate = 1 / (candidate.span_s * pair.centre_hz)
        span_s = min(_GROWTH * candidate.span_s, whole_s)
        room_s = whole_s - span_s
        place = (candidate.line.at_s - span_s / 2 - begin_s) / room_s if room_s > 0 else 0.0
        window = Window(candidate.line, 4 / pair.bandwidth_hz, rate)
        longer = _candidates(pair, window, span_s, place)
        if not longer or longer[0].score < 0.8 * candidate.score:
            return None
        candidate = longer[0]
    return candidate


def _power(samples: Complexes) -> float:
    """The mean power of the samples that were recorded."""
    return float(np.vdot(samples, samples).real) / max(int(np.count_nonzero(samples.real)), 1)
