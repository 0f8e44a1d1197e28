"""Detection of a radio that keeps losing samples, as on a weak USB supply.

A loss steps all later TDOAs: down if the second agent lost the samples, and up if the first did.
The solver can allow for one step or two. Many leave nothing to solve from, so they are named here.
"""

from collections.abc import Iterator
from typing import NamedTuple

from soop_estimation.measuring.acquisition.acquire import acquire_cold
from soop_estimation.measuring.acquisition.round_search import Detections
from soop_estimation.measuring.correlation.detection import Detection
from soop_estimation.measuring.impairments.diagnostics import has_delay_jump
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.delay_model import SearchWindow
from soop_estimation.measuring.signals.pair import MIN_SAMPLES, SnippetPair


class Losses(NamedTuple):
    """The losses that a round's dwells show."""

    seen: int
    advice: str

    @classmethod
    def of(cls, detections: Detections, names: tuple[str, str]) -> "Losses | None":
        within = {
            signal.pair.first.start_s: step
            for signal, detection in detections.items()
            if (step := _step_within(signal.pair, detection))
        }
        steps = [*within.values()]
        for total in _steps_to_revisits(detections):
            # What the dwells did not show was lost between them.
            if abs(total) > abs(sum(steps)) + PARAMETERS.min_loss_samples:
                steps.append(total - sum(steps))
        if not steps:
            return None
        losers = [names[side] for side in (0, 1) if any((step < 0) == side for step in steps)]
        keep, their = ("keeps", "its") if len(losers) == 1 else ("keep", "their")
        what = f"{keep} losing samples" if len(steps) > 1 else "lost samples"
        advice = (
            f"{' and '.join(losers)} {what}, at least {sum(map(abs, steps)):.0f} in this round; "
            f"check {their} power supply and USB cable, or lower the sample rate"
        )
        return cls(len(steps), advice)


def _step_within(pair: SnippetPair, detection: Detection) -> float:
    """The step in a dwell's delay, in samples; zero if there is none.

    After a late retune or in a pause, the rest of the dwell does not match at any other delay.
    """
    rate_hz, matched_s = pair.first.sample_rate_hz, detection.spectrum.times_s
    if detection.coherent_fraction == 1:
        drift_s = (detection.envelope_rate - detection.delay.rate) * pair.first.duration_s
        return drift_s * rate_hz if has_delay_jump(detection) else 0.0
    begin_s, end_s = pair.overlap_s(detection.delay)
    is_later = end_s - matched_s[-1] > matched_s[0] - begin_s
    rest = pair.during(matched_s[-1], end_s) if is_later else pair.during(begin_s, matched_s[0])
    window = SearchWindow(detection.delay, PARAMETERS.max_loss_s, 0.0)
    if len(rest.first.samples) < MIN_SAMPLES or not (other := acquire_cold(rest, window, (0, 1))):
        return 0.0
    step = (other.delay.tdoa_s - detection.delay.tdoa_at(other.delay.at_s)) * rate_hz
    return (step if is_later else -step) * (abs(step) >= PARAMETERS.min_loss_samples)


def _steps_to_revisits(detections: Detections) -> Iterator[float]:
    """The samples by which a lone beacon's TDOA moved between two dwells, beyond its FDOAs' due."""
    firsts: dict[str, Detection] = {}
    for signal in sorted(detections, key=lambda each: each.pair.middle_s):
        if len(signal.channel) == 1 and not signal.beacon_state:
            later = detections[signal].delay
            first = firsts.setdefault(signal.beacon.id, detections[signal]).delay
            span_s = later.at_s - first.at_s
            step_s = later.tdoa_s - first.tdoa_s - span_s * (first.rate + later.rate) / 2
            margin_s = 2 * PARAMETERS.tuner_margin_hz / signal.pair.centre_hz * span_s
            if abs(step_s) > margin_s + 2 / signal.pair.bandwidth_hz:
                yield step_s * signal.pair.first.sample_rate_hz
