"""What a round's dwells gave: observations, peaks that are still to be assigned, and reasons."""

from dataclasses import dataclass, replace
from typing import Self, cast

from soop_estimation.integrity.assignment.ranking import Assignment
from soop_estimation.measuring.acquisition.round_search import Detections
from soop_estimation.measuring.co_channel.candidates import RepeatedPeak
from soop_estimation.measuring.impairments.sample_loss import Losses
from soop_estimation.measuring.observed import ObservedSignal
from soop_estimation.measuring.signals.expected import ExpectedSignal
from soop_estimation.models.shared_channel import SharedChannel
from soop_protocol.values.observation import Observation


@dataclass(frozen=True)
class MeasuredRound:
    signals: list[ExpectedSignal]
    """One for each frequency in each dwell."""
    acquired: Detections
    """The one peak by which each signal was found."""
    observed: list[ObservedSignal]
    shared: list[SharedChannel]
    reasons: dict[ExpectedSignal, str]
    """Why a signal gave no peak to use."""
    warnings: tuple[str, ...]
    losses: Losses | None

    @property
    def observations(self) -> list[Observation]:
        return [each.observation for each in self.observed]

    def assigned(self, assignment: Assignment) -> Self:
        """With an observation for each peak that the assignment gives to a tower."""
        matched = [
            each.of(tower.id, "geometry").widened(blend_sigma_s)
            for peak, tower, blend_sigma_s in assignment.matches
            for each in cast(RepeatedPeak, peak).observed
        ]
        return replace(self, observed=self.observed + matched)
