"""Acquisition of a signal that comes in bursts, such as packets or one slot of TDMA.

A template at a fixed place would mostly hold noise, and a short one would match any packet's
preamble. So the template is one whole burst, and its peaks are judged on all the bursts together.
"""

from dataclasses import replace

from soop_estimation.measuring.acquisition.budget import SearchBudget
from soop_estimation.measuring.acquisition.coarse_search import coarse_search
from soop_estimation.measuring.acquisition.windows import cell_count, cost_points, split
from soop_estimation.measuring.correlation.detection import Detection
from soop_estimation.measuring.correlation.refine import refine
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.bursts import Bursts
from soop_estimation.measuring.signals.delay_model import SearchWindow
from soop_estimation.measuring.signals.pair import SnippetPair

_ENVELOPE_ERROR_FRAMES = 4


def acquire_bursts(
    pair: SnippetPair, bursts: tuple[Bursts, Bursts], window: SearchWindow
) -> Detection | None:
    """Search where the bursts' envelopes match, and then the whole window. The pair is gated."""
    first, second = bursts
    tdoa_s = first.delay_to(second, window.delay_s)
    near = replace(window.centre, tdoa_s=tdoa_s)
    extremes = (replace(near, tdoa_s=sign * window.delay_s) for sign in (-1, 1))
    begin_s, end_s = first.strongest_s(*map(pair.overlap_s, (near, near, *extremes)))
    middle_s = (begin_s + end_s) / 2
    half_s = min(end_s - begin_s, PARAMETERS.max_burst_template_s) / 2
    burst, best = pair.during(middle_s - half_s, middle_s + half_s), None
    around = SearchWindow(near, _ENVELOPE_ERROR_FRAMES * first.frame_s, window.rate)
    budget = SearchBudget(PARAMETERS.burst_search_points)
    # Any other burst makes a peak, so a search that stopped at its first would miss the true one.
    for number, part in enumerate((around, *split(burst, window, 2 * half_s))):
        if not budget.grants(number, cost_points(burst, part, 2 * half_s)):
            break
        for peak in coarse_search(burst, part, PARAMETERS.faint_level):
            found = refine(pair, peak, cell_count(burst, window))
            budget.charge(2 * PARAMETERS.points_per_sample * len(pair.first.samples))
            if found and (best is None or found.coherence > best.coherence):
                best = found
        if best and best.coherence > PARAMETERS.sure_burst_coherence:
            break
    return best
