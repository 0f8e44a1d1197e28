"""Search and refinement together: the match of a pair within a window."""

from collections.abc import Iterable
from dataclasses import replace

from soop_estimation.measuring.pair import Pair, Window
from soop_estimation.measuring.refine import Match, refine
from soop_estimation.measuring.search import (
    TEMPLATE_CELLS,
    cell_count,
    most_coherent_delay,
    search,
)

EFFORTS = range(len(TEMPLATE_CELLS))
# The least mean score with which a template finds a signal.
_FINDABLE = 8.0
_SYMBOL_RATES_HZ = 5000.0


def find(pair: Pair, window: Window, efforts: Iterable[int] = EFFORTS) -> Match | None:
    """The first match that templates of growing length find."""
    for effort in efforts:
        line = search(pair, window, effort)
        if line and (match := refine(pair, line, _chances(pair, window))):
            return match
    return None


def acquire(pair: Pair, window: Window, efforts: Iterable[int] = EFFORTS) -> Match | None:
    """As `find`, in a window so wide that the signal may repeat itself within it."""
    for effort in efforts:
        if match := find(pair, window, [effort]):
            break
    else:
        return None
    if match.coherence**2 * TEMPLATE_CELLS[effort] < _FINDABLE and effort + 1 in EFFORTS:
        # The template matched far better than the dwell does, so it lay in a cyclic prefix. Such
        # a peak is off in frequency too, by a few symbol rates.
        centre = replace(window.centre, rate=match.line.rate)
        nearby = Window(centre, window.delay_s, _SYMBOL_RATES_HZ / pair.centre_hz)
        match = _more_coherent(match, find(pair, nearby, [effort + 1]))
    best = most_coherent_delay(pair, window, match.line)
    if abs(best.tdoa_s - match.line.tdoa_at(best.at_s)) * pair.bandwidth_hz > 2:
        return _more_coherent(match, refine(pair, best, _chances(pair, window)))
    return match


def _more_coherent(match: Match, other: Match | None) -> Match:
    return other if other and other.coherence > match.coherence else match


def _chances(pair: Pair, window: Window) -> float:
    return cell_count(pair, window, pair.first.duration_s)
