"""An observation, with the signal and the correlation peak that it comes from."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

from soop_estimation.measuring.correlation.detection import Detection, Multipath
from soop_estimation.measuring.signals.expected import ExpectedSignal
from soop_estimation.models.error_budget import MeasuredObservation

IdentifiedBy = Literal["geometry", "tii"]


@dataclass(frozen=True, eq=False)
class ObservedSignal:
    """A signal's detection, before and after each correction."""

    signal: ExpectedSignal
    detection: Detection
    """Its sigmas are noise alone."""
    with_multipath: Detection
    final: Detection
    """With the tuners' error removed too."""
    identified_by: IdentifiedBy | None = None

    @cached_property
    def observation(self) -> MeasuredObservation:
        final = self.final
        return MeasuredObservation(
            **dict(self.signal.observation(final.delay, final.tdoa_sigma_s, final.rate_sigma)),
            multipath_sigmas=_added_sigmas(self.detection, self.with_multipath),
            tuner_sigmas=_added_sigmas(self.with_multipath, final),
            channel_correlation=final.multipath.correlation if final.multipath else None,
            duration_s=final.duration_s,
        )

    @property
    def multipath(self) -> Multipath | None:
        return self.final.multipath

    def of(self, beacon_id: str, identified_by: IdentifiedBy) -> Self:
        """The same peak, as that of one of the beacons on its frequency."""
        return replace(self, signal=self.signal.by_beacon[beacon_id], identified_by=identified_by)

    def widened(self, bias_s: float) -> Self:
        """With a further error of the TDOA, which lasts as one from multipath does."""
        with_multipath, final = (
            replace(each, tdoa_sigma_s=math.hypot(each.tdoa_sigma_s, bias_s))
            for each in (self.with_multipath, self.final)
        )
        return replace(self, with_multipath=with_multipath, final=final) if bias_s else self


def _added_sigmas(before: Detection, after: Detection) -> tuple[float, float]:
    return (
        math.sqrt(after.tdoa_sigma_s**2 - before.tdoa_sigma_s**2),
        math.sqrt(max(after.rate_sigma**2 - before.rate_sigma**2, 0)),
    )
