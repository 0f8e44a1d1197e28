"""Keeps a locator's track, which turns to learning the towers once it has seen GNSS."""

from collections.abc import Iterator, Sequence

from soop_estimation.integrity.diagnosis import format_length
from soop_estimation.locating.solve import solve_at
from soop_estimation.tracking.aiding import AidedTracker
from soop_estimation.tracking.gnss_update import GnssPosition
from soop_estimation.tracking.learnt import only_of
from soop_estimation.tracking.parameters import TRACKING
from soop_estimation.tracking.tracker import Tracker
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.values.fix import Fix, Track
from soop_protocol.values.gnss import MAX_GNSS_AGE_S, GnssReport, LearntTowers
from soop_protocol.values.observation import Observation
from soop_protocol.values.recording import Recording
from soop_protocol.values.site import Beacon, Site


class TrackKeeper:
    """Takes rounds in order. Until GNSS or something learnt comes, this is the plain track."""

    def __init__(self, site: Site, *, remember: bool, learnt: LearntTowers | None) -> None:
        self._site, self._aided = site, AidedTracker(Tracker(site, remember=remember))
        if learnt:
            listed = {(b.lat_deg, b.lon_deg, listed_sigma_m(b)) for b in site.fixed_beacons}
            self.tracker.start_learning(only_of(learnt, listed))

    @property
    def tracker(self) -> Tracker:
        return self._aided.tracker

    def move_origin(self, elapsed_s: float, offset_change_s: float) -> None:
        self._aided.move_origin(elapsed_s, offset_change_s)

    def add(
        self,
        observations: Sequence[Observation],
        fix: Fix,
        agents: tuple[str, str],
        positions: Sequence[GnssPosition],
    ) -> tuple[Track | None, tuple[GnssReport, ...]]:
        """The track after one more round, and a report on each agent's GNSS once any was seen."""
        if positions and self.tracker.learnt is None:
            self.tracker.start_learning(LearntTowers())
        if self.tracker.learnt is None:
            return self.tracker.add(observations, fix, agents), ()
        unstated = {b.id for b in self._site.fixed_beacons if b.position_sigma_m is None}
        if any(each.beacon in unstated for each in observations):
            doubt = {"position_sigma_m": TRACKING.unstated_tower_sigma_m}
            observations = [
                each.model_copy(update=doubt) if each.beacon in unstated else each
                for each in observations
            ]
            # The round's own fix took those towers for exact, and so cannot check this track.
            fix = solve_at(observations, self._site, agents, 0.0)
        return self._aided.add(observations, fix, agents, positions)


def listed_sigma_m(beacon: Beacon) -> float:
    """How far out a learning track takes a tower's listed place to be."""
    stated_m = beacon.position_sigma_m
    return TRACKING.unstated_tower_sigma_m if stated_m is None else stated_m


def gnss_positions(recordings: Sequence[Recording]) -> list[GnssPosition]:
    """The GNSS fixes that came with a round, and are of its time."""
    positions = (
        GnssPosition(agent, each.gnss, (each.gnss.time_ns - each.start_ns) / NS_PER_S)
        for agent, each in enumerate(recordings)
        if each.gnss
    )
    return [each for each in positions if abs(each.time_s) <= MAX_GNSS_AGE_S]


def gnss_warnings(agents: Sequence[str], reports: Sequence[GnssReport]) -> Iterator[str]:
    for name, report in zip(agents, reports, strict=False):
        if report.status == "rejected":
            yield (
                f"agent {name}'s GNSS is rejected, since it strayed from the beacons' position, "
                f"and is now {format_length(report.distance_m or 0.0)} from it; it may be spoofed"
            )
