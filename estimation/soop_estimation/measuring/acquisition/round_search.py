"""Acquisition of every signal of a round: from its lock, aided by the others, or cold.

The clock offset and skew are common to all beacons. So only one beacon needs a cold search, and
the others lie within what the baseline and the agents' speed can add. A locked one needs no search.
"""

import statistics
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

from soop_estimation.measuring.acquisition.acquire import acquire, acquire_cold, cold_window
from soop_estimation.measuring.acquisition.budget import SearchBudget
from soop_estimation.measuring.acquisition.coarse_search import Permit
from soop_estimation.measuring.co_channel.parameters import CO_CHANNEL
from soop_estimation.measuring.correlation.detection import Detection
from soop_estimation.measuring.correlation.refine import refine
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.delay_model import DelayModel, SearchWindow
from soop_estimation.measuring.signals.expected import ExpectedSignal
from soop_estimation.models.beacon_state import MAX_BASELINE_M
from soop_protocol.values.constants import SPEED_OF_LIGHT_MPS
from soop_protocol.values.site import Site

Detections = dict[ExpectedSignal, Detection]
Swaps = tuple[bool, bool]
"""Whether each agent's I and Q are swapped."""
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


class RoundSearch:
    """The search for a round's signals. `found` holds the most that have agreed on the clocks."""

    def __init__(
        self, site: Site, signals: list[ExpectedSignal], budget: SearchBudget, swaps: Swaps
    ) -> None:
        """`swaps` were undone in the signals. Searches under other swaps share the budget."""
        self.signals, self.swaps = signals, swaps
        self.found: Detections = {}
        self._site, self._budget = site, budget
        self._locks: Mapping[str, Lock] = {}
        self._searched: set[ExpectedSignal] = set()
        self._cold_acquisitions = 0

    @property
    def is_confirmed(self) -> bool:
        """Whether enough beacons agree on the clock offset to rule out a false peak."""
        return len(self.found) >= min(len(self.signals) / 2, PARAMETERS.confirming_beacons)

    def follow(
        self, locks: Mapping[str, Lock], predicted: Mapping[ExpectedSignal, Lock], share: float
    ) -> None:
        """Refine each lock, or else its prediction, and search near them for the other signals.

        On a shared frequency only this `share` of the dwell is refined.
        """
        self._locks = locks
        faded: Detections = {}
        for signal in self.signals:
            lock = locks.get(signal.beacon.id) or predicted.get(signal)
            is_wide = signal.pair.bandwidth_hz >= CO_CHANNEL.min_band_hz
            pair = signal.pair.middle(share) if is_wide and len(signal.channel) > 1 else signal.pair
            if lock and (detection := refine(pair, lock.predict(pair.middle_s))):
                held = detection.coherence > PARAMETERS.min_lock_ratio * lock.coherence
                (self.found if held else faded)[signal] = detection
        if locks:
            self._aid(self.found)
        self.found = faded | self.found

    def search_cold(self, counts: Sequence[int]) -> None:
        """Search beacons cold, so many at each level, until one leads to enough of the others."""
        site = self._site
        # A search's cost grows with the carrier, and a wide band is the most reliable.
        ranked = sorted(self.signals, key=lambda each: each.pair.centre_hz / each.pair.bandwidth_hz)
        # A beacon that is silent in one dwell is silent in its revisit too.
        ids = [each.beacon.id for each in ranked]
        ranked = [ranked[n] for n in sorted(range(len(ids)), key=lambda n: ids[n] in ids[:n])]
        self._searched |= self.found.keys()
        for level, count in enumerate(counts):
            # Only a strong signal, which the shortest template finds, may overrule two that agree.
            if level and len(self.found) >= 2:
                return
            for signal in (each for each in ranked[:count] if each not in self._searched):
                if self.is_confirmed or self._cold_acquisitions == PARAMETERS.max_cold_acquisitions:
                    return
                pair, permit = signal.pair, self._permit(signal, "cold")
                window = cold_window(pair, site.max_delay_s, site.max_skew_ppm, signal.max_rate)
                if detection := acquire_cold(pair, window, [level], permit):
                    found = {signal: detection}
                    self._aid(found)
                    self.found = max(self.found, found, key=len)
                    self._searched |= found.keys()
                    self._cold_acquisitions += 1

    def search_faint(self, signals: Iterable[ExpectedSignal]) -> None:
        """Search near the found signals, or the locks, for these with the longest template."""
        for signal in signals:
            if signal not in self.found and (window := self.window(signal)):
                permit = self._permit(signal, "aided")
                if detection := acquire(signal.pair, window, [PARAMETERS.faint_level], permit):
                    self.found[signal] = detection

    def window(
        self, signal: ExpectedSignal, found: Detections | None = None
    ) -> SearchWindow | None:
        """Where the found signals, or else the locks, put this one. None if there are neither."""
        aiding = [(each.delay, s.max_rate) for s, each in (found or self.found).items()]
        if not aiding:
            max_rates = {each.beacon.id: each.max_rate for each in self.signals}
            aiding = [(lock.delay, max_rates.get(name, 0.0)) for name, lock in self._locks.items()]
        return _aided_window(aiding, signal) if aiding else None

    def _aid(self, found: Detections) -> None:
        """Add to `found` by short searches, which are charged to the budget but never put off."""

        def permit(part: Hashable, points: float) -> bool:
            self._budget.charge(points)
            return True

        for signal in self.signals:
            window = None if signal in found else self.window(signal, found)
            if window and (new := acquire(signal.pair, window, PARAMETERS.aided_levels, permit)):
                found[signal] = new

    def _permit(self, signal: ExpectedSignal, search: str) -> Permit:
        which = self.swaps, self.signals.index(signal), search
        return lambda part, points: self._budget.grants((which, part), points)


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
