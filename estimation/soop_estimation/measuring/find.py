"""Search and refinement together: the match of a pair within a window."""

from collections.abc import Iterable

from soop_estimation.measuring.pair import Pair, Window
from soop_estimation.measuring.refine import Match, refine
from soop_estimation.measuring.search import (
    TEMPLATE_CELLS,
    cell_count,
    most_coherent_delay,
    search,
)

EFFORTS = range(len(TEMPLATE_CELLS))


def find(pair: Pair, window: Window, efforts: Iterable[int] = EFFORTS) -> Match | None:
    """The first match that templates of growing length find."""
    for effort in efforts:
        line = search(pair, window, effort)
        if line and (match := refine(pair, line, _chances(pair, window))):
            return match
    return None


def acquire(pair: Pair, window: Window, efforts: Iterable[int] = EFFORTS) -> Match | None:
    """As `find`, in a window so wide that the signal may repeat itself within it."""
    match = find(pair, window, efforts)
    if match is None:
        return None
    best = most_coherent_delay(pair, window, match.line)
    if abs(best.tdoa_s - match.line.tdoa_at(best.at_s)) * pair.bandwidth_hz > 2:
        other = refine(pair, best, _chances(pair, window))
        if other and other.coherence > match.coherence:
            return other
    return match


def _chances(pair: Pair, window: Window) -> float:
    return cell_count(pair, window, pair.first.duration_s)
