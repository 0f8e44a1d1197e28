"""Acquisition of one signal in a search window: a coarse search, then the fine estimate."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from soop_estimation.measuring.acquisition.coarse_search import (
    Permit,
    always,
    coarse_search,
    longest_template_s,
    most_coherent_delay,
)
from soop_estimation.measuring.acquisition.windows import cell_count
from soop_estimation.measuring.correlation.detection import Detection
from soop_estimation.measuring.correlation.refine import refine
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.delay_model import DelayModel, SearchWindow
from soop_estimation.measuring.signals.pair import SnippetPair

_LEVELS = range(len(PARAMETERS.template_time_bandwidths))


def acquire(
    pair: SnippetPair,
    window: SearchWindow,
    levels: Sequence[int] = _LEVELS,
    permit: Permit = always,
) -> Detection | None:
    """Detect the strongest peak in the window, trying the templates of each level in turn."""
    for level in _distinct_levels(pair, window, levels):
        peaks = coarse_search(pair, window, level, permit)
        if peaks and (detection := refine(pair, peaks[0], cell_count(pair, window))):
            return detection
    return None


def acquire_cold(
    pair: SnippetPair,
    window: SearchWindow,
    levels: Sequence[int] = _LEVELS,
    permit: Permit = always,
) -> Detection | None:
    """Acquire in a wide window, rejecting the side peaks of cyclic prefixes and periodic pilots."""
    useful = [*_distinct_levels(pair, window, _LEVELS)]
    for level in (each for each in levels if each in useful):
        if detection := acquire(pair, window, [level], permit):
            break
    else:
        return None
    expected_score = detection.coherence**2 * PARAMETERS.template_time_bandwidths[level]
    if expected_score < PARAMETERS.min_expected_score and level + 1 in useful:
        # The template correlated far better than the dwell does, so it lay in a cyclic prefix.
        centre = replace(window.centre, rate=detection.delay.rate)
        rate = PARAMETERS.cyclic_prefix_margin_hz / pair.centre_hz
        longer = acquire(pair, SearchWindow(centre, window.delay_s, rate), [level + 1])
        detection = _more_coherent(detection, longer)
    best = most_coherent_delay(pair, window, detection.delay)
    if abs(best.tdoa_s - detection.delay.tdoa_at(best.at_s)) * pair.bandwidth_hz > 2:
        return _more_coherent(detection, refine(pair, best, cell_count(pair, window)))
    return detection


def cold_window(
    pair: SnippetPair, max_delay_s: float, max_skew_ppm: float, beacon_rate: float = 0.0
) -> SearchWindow:
    """The window for unknown clocks. `beacon_rate` is the most that a moving beacon adds."""
    rate = 1e-6 * max_skew_ppm + PARAMETERS.max_motion_rate + beacon_rate
    return SearchWindow(DelayModel(pair.middle_s, 0.0, 0.0), max_delay_s, rate)


def _distinct_levels(
    pair: SnippetPair, window: SearchWindow, levels: Sequence[int]
) -> Iterator[int]:
    """The levels up to the first whose template fills the dwell. Later ones would repeat it."""
    longest_s = longest_template_s(pair, window)
    for level in levels:
        yield level
        if PARAMETERS.template_time_bandwidths[level] / pair.bandwidth_hz >= longest_s:
            return


def _more_coherent(detection: Detection, other: Detection | None) -> Detection:
    return other if other and other.coherence > detection.coherence else detection
