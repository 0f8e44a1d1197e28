"""Acquisition of every signal of a round: from its lock, aided by the others, or cold.

The clock offset and skew are common to all beacons. So only one beacon needs a cold search, and
the others lie within what the baseline and the agents' speed can add. A locked one needs no search.
"""

import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from soop_estimation.measuring.acquisition.acquire import acquire, acquire_cold, cold_window
from soop_estimation.measuring.co_channel.parameters import CO_CHANNEL
from soop_estimation.measuring.correlation.detection import Detection
from soop_estimation.measuring.correlation.refine import refine
from soop_estimation.measuring.parameters import PARAMETERS, SearchEffort
from soop_estimation.measuring.signals.delay_model import DelayModel, SearchWindow
from soop_estimation.measuring.signals.expected import ExpectedSignal
from soop_estimation.models.beacon_state import MAX_BASELINE_M
from soop_protocol.values.constants import SPEED_OF_LIGHT_MPS
from soop_protocol.values.site import Site

Detections = dict[ExpectedSignal, Detection]
_Aiding = Sequence[tuple[DelayModel, float]]
"""Known delay models, each with the most that its beacon's motion may have added to its rate."""


class Lock(NamedTuple):
    """A beacon's last delay model and coherence, from which the next round starts."""

    delay: DelayModel
    coherence: float
    tuner_error: float
    """The part of the rate that is tuner frequency error, and so does not move the TDOA."""

    def predict(self, time_s: float) -> DelayModel:
        false_drift_s = self.tuner_error * (time_s - self.delay.at_s)
        return DelayModel(time_s, self.delay.tdoa_at(time_s) - false_drift_s, self.delay.rate)


def search_round(
    site: Site,
    signals: list[ExpectedSignal],
    effort: SearchEffort,
    locks: Mapping[str, Lock],
    predicted: Mapping[ExpectedSignal, Lock],
) -> Detections:
    """Detect as many signals as possible. `predicted` stands in for the locks that are missing."""
    found: Detections = {}
    faded: Detections = {}
    for signal in signals:
        lock = locks.get(signal.beacon.id) or predicted.get(signal)
        is_parted = len(signal.channel) > 1 and signal.pair.bandwidth_hz >= CO_CHANNEL.min_band_hz
        pair = signal.pair.middle(effort.shared_lock_share) if is_parted else signal.pair
        if lock and (detection := refine(pair, lock.predict(pair.middle_s))):
            held = detection.coherence > PARAMETERS.min_lock_ratio * lock.coherence
            (found if held else faded)[signal] = detection
    max_rates = {each.beacon.id: each.max_rate for each in signals}
    aiding = [(lock.delay, max_rates.get(name, 0.0)) for name, lock in locks.items()]
    for signal in signals if locks else ():
        levels = (PARAMETERS.thorough_search if signal.beacon.id in locks else effort).aided_levels
        _acquire_aided(found, signal, levels, aiding)
    found = faded | found
    return found if is_confirmed(found, signals) else _cold_start(site, signals, found, effort)


def is_confirmed(found: Detections, signals: list[ExpectedSignal]) -> bool:
    """Whether enough beacons agree on the clock offset to rule out a false peak."""
    return len(found) >= min(len(signals) / 2, PARAMETERS.confirming_beacons)


def _cold_start(
    site: Site, signals: list[ExpectedSignal], best: Detections, effort: SearchEffort
) -> Detections:
    """Search one beacon after another cold, until one leads to enough of the others."""
    # A search's cost grows with the carrier, and a wide band is the most reliable.
    ranked = sorted(signals, key=lambda each: each.pair.centre_hz / each.pair.bandwidth_hz)
    tried, acquisitions = set(best), 0
    for level, count in enumerate(effort.cold_beacons):
        # Only a strong signal, which the shortest template finds, may overrule two that agree.
        if level and len(best) >= 2:
            break
        for signal in ranked[:count]:
            window = cold_window(signal.pair, site.max_delay_s, site.max_skew_ppm, signal.max_rate)
            if signal in tried or not (detection := acquire_cold(signal.pair, window, [level])):
                continue
            found = {signal: detection}
            for other in signals:
                _acquire_aided(found, other, effort.aided_levels)
            best = max(best, found, key=len)
            tried |= found.keys()
            acquisitions += 1
            if is_confirmed(best, signals) or acquisitions == PARAMETERS.max_cold_acquisitions:
                return best
    return best


def _acquire_aided(
    found: Detections, signal: ExpectedSignal, levels: Sequence[int], fallback: _Aiding = ()
) -> None:
    """Add a signal to `found` by searching near those in it, or near `fallback` if it is empty."""
    if signal not in found:
        aiding = [(detection.delay, each.max_rate) for each, detection in found.items()]
        if detection := acquire(signal.pair, _aided_window(aiding or fallback, signal), levels):
            found[signal] = detection


def _aided_window(aiding: _Aiding, signal: ExpectedSignal) -> SearchWindow:
    """The window around the median delay model of the fixed beacons, or else of the slowest.

    Two beacons' TDOAs differ by at most 2 baseline / c. Their rates differ by at most
    2 relative speed / c, plus the tuners' error and what the beacons' own motions add.
    """
    pair, slowest = signal.pair, min(max_rate for _, max_rate in aiding)
    delays = [delay for delay, max_rate in aiding if max_rate == slowest]
    centre = DelayModel(
        pair.middle_s,
        statistics.median(delay.tdoa_at(pair.middle_s) for delay in delays),
        statistics.median(delay.rate for delay in delays),
    )
    rate = 2 * PARAMETERS.max_relative_speed_mps / SPEED_OF_LIGHT_MPS
    rate = rate + PARAMETERS.tuner_margin_hz / pair.centre_hz + slowest + signal.max_rate
    return SearchWindow(centre, 2 * MAX_BASELINE_M / SPEED_OF_LIGHT_MPS, rate)
