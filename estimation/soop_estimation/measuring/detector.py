"""Finds each round's signals, and keeps what it learns of the radios' IQ faults."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace

from soop_estimation.measuring.acquisition.budget import SearchBudget
from soop_estimation.measuring.acquisition.round_search import Lock, RoundSearch, Swaps
from soop_estimation.measuring.impairments.iq_alignment import Alignment
from soop_estimation.measuring.impairments.iq_swap import SwapSearch
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.expected import ExpectedSignal
from soop_estimation.measuring.signals.level import at_usual_level
from soop_estimation.measuring.signals.resampling import at_peers_rate
from soop_protocol.values.recording import Recording
from soop_protocol.values.site import Site

LockPredictor = Callable[[list[ExpectedSignal]], Mapping[ExpectedSignal, Lock]]


class Detector:
    """Searches round after round, the likeliest hypotheses first, within a budget for each."""

    def __init__(self, site: Site, search_points_a_round: float) -> None:
        self.swaps: Swaps = False, False
        self.is_sign_certain = True
        """Whether any round has shown the FDOAs' sign since the swaps last changed."""
        self.misaligned = False, False
        """Whether each agent's I and Q were out of step at the end of the last round."""
        self._slips: dict[int, str] = {}
        self._site, self._budget = site, SearchBudget(search_points_a_round)
        self._rounds = 0

    @property
    def has_slipped(self) -> bool:
        """Whether an agent lost an odd number of bytes in the last round."""
        return bool(self._slips)

    def detect(
        self,
        recordings: tuple[Recording, Recording],
        locks: Mapping[str, Lock],
        predict: LockPredictor,
    ) -> RoundSearch:
        """Search a round, with the radios' IQ faults undone."""
        is_due = self._rounds % PARAMETERS.rounds_per_thorough_search == 0
        is_thorough = self._budget.begin_round() or is_due
        self._rounds += 1
        share = 1.0 if is_due else PARAMETERS.shared_lock_share

        def quick(alignment: Alignment, swaps: Swaps, locks: Mapping[str, Lock]) -> SwapSearch:
            aligned = _at_common_rates(alignment.recording(0), alignment.recording(1))
            search = SwapSearch(self._site, aligned, swaps, self._budget)
            search.best.follow(locks, predict(search.best.signals), share)
            search.best.search_cold(PARAMETERS.quick_cold_beacons[:1])
            return search

        def realigned(alignment: Alignment, search: SwapSearch) -> tuple[Alignment, SwapSearch]:
            """Search again for each dwell in which an agent slipped."""
            while len(alignment.slips) < PARAMETERS.max_realignments and (
                slipped := alignment.with_next_slip(search.best, locks, is_due or not locks)
            ):
                other = quick(slipped, search.swaps, _as_locks(search.best) or locks)
                dwell = slipped.slips[-1][1].dwell_indices
                if _coherence_in(other.best, dwell) <= _coherence_in(search.best, dwell):
                    break
                alignment, search = slipped, other
            return alignment, search

        first, second = (
            replace(r, snippets=tuple(map(at_usual_level, r.snippets))) for r in recordings
        )
        alignment = Alignment((first, second), self.misaligned)
        alignment, search = realigned(alignment, quick(alignment, self.swaps, locks))
        had_nothing = not (search.best.found or locks)
        _search_further(search, locks, is_thorough)
        if had_nothing and search.best.found:
            alignment, search = realigned(alignment, search)
        self.misaligned = alignment.at_end
        self._slips = {side: signal.beacon.id for side, signal in reversed(alignment.slips)}
        if is_due or not locks or search.swaps != self.swaps:
            is_shown = search.settle_sign()
            self.is_sign_certain = is_shown or (self.is_sign_certain and search.swaps == self.swaps)
        self.swaps = search.swaps
        return search.best

    def warnings(self, names: tuple[str, str]) -> list[str]:
        """The IQ faults that were undone in the last round."""
        swapped = list(itertools.compress(names, self.swaps))
        if len(swapped) == 1 and not self.is_sign_certain:
            swapped = ["one of the two agents"]
        warnings = [f"{name} has I and Q swapped; they were swapped back" for name in swapped]
        for side, name in enumerate(names):
            if side in self._slips:
                warnings.append(
                    f"{name} lost an odd number of bytes by the dwell on {self._slips[side]}; its "
                    "I and Q were put back in step"
                )
            elif self.misaligned[side]:
                warnings.append(f"{name} has I and Q out of step; they were put back in step")
        return warnings


def _search_further(search: SwapSearch, locks: Mapping[str, Lock], is_thorough: bool) -> None:
    """The searches that the budget limits, the likeliest for its cost first."""
    # Towers on one frequency share its power, so there a faint peak is likelier than a swap.
    if any(len(each.channel) > 1 for each in search.best.signals):
        search.best.search_cold(PARAMETERS.quick_cold_beacons)
    if is_thorough:
        search.try_others([1])
    # The budget grants no part twice, so this repeats nothing unless a swap has become the best.
    search.best.search_cold(PARAMETERS.quick_cold_beacons)
    search.best.search_faint(s for s in search.best.signals if s.beacon.id in locks)
    if is_thorough:
        for levels in 1, 2:
            search.best.search_cold(PARAMETERS.thorough_cold_beacons[:levels])
            search.try_others(PARAMETERS.quick_cold_beacons[:levels])
        search.best.search_cold(PARAMETERS.thorough_cold_beacons)
        search.best.search_faint(search.best.signals)


def _at_common_rates(first: Recording, second: Recording) -> tuple[Recording, Recording]:
    """Resample the snippets that share a tuning here, and not once for each beacon and swap."""

    def slowed(ours: Recording, theirs: Recording) -> Recording:
        tunings_hz = {each.frequency_hz for each in theirs.snippets}
        if not all(each.frequency_hz in tunings_hz for each in ours.snippets):
            return ours
        return replace(
            ours, snippets=tuple(at_peers_rate(s, theirs.snippets) for s in ours.snippets)
        )

    return slowed(first, second), slowed(second, first)


def _as_locks(search: RoundSearch) -> dict[str, Lock]:
    return {s.beacon.id: Lock(each.delay, each.coherence, 0.0) for s, each in search.found.items()}


def _coherence_in(search: RoundSearch, dwell: tuple[int, int]) -> float:
    return sum(each.coherence for s, each in search.found.items() if s.dwell_indices == dwell)
