"""Keeps a locator's track, which turns to learning the towers once it has seen GNSS."""

from collections.abc import Iterator, Sequence

from soop_estimation.integrity.diagnosis import format_length
from soop_estimation.locating.solve import solve_at
from soop_estimation.locating.tower_sigma import sigma_upper_bound_m, with_sigma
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
from soop_protocol.values.site import Site


class TrackKeeper:
    """Takes rounds in order. Until GNSS or something learnt comes, this is the plain track."""

    def __init__(self, site: Site, *, remember: bool, learnt: LearntTowers | None) -> None:
        self._site = site
        self._aided = AidedTracker(Tracker(site, remember=remember), site.max_error_m)
        listed = {(b.lat_deg, b.lon_deg, b.position_sigma_m) for b in site.fixed_beacons}
        self._unstated = {(lat, lon) for lat, lon, sigma_m in listed if sigma_m is None}
        self._unstated -= {(lat, lon) for lat, lon, sigma_m in listed if sigma_m is not None}
        self._unstated_sigma_m: float | None = None
        """Estimated once, since what is learnt of those towers is counted in it."""
        if learnt:
            earlier = (t for t in learnt.towers if (t.lat_deg, t.lon_deg) in self._unstated)
            self._unstated_sigma_m = next((t.position_sigma_m for t in earlier), None)
            listed |= {(*place, self._unstated_sigma_m) for place in self._unstated}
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
        """The track after one more round, and a report on each agent's GNSS once any was seen.

        An `ok` fix must be that of these observations.
        """
        if positions and self.tracker.learnt is None:
            self.tracker.start_learning(LearntTowers())
        if self.tracker.learnt is None:
            return self.tracker.add(_fit_to_track(observations, fix), fix, agents), ()
        if any((each.lat_deg, each.lon_deg) in self._unstated for each in observations):
            observations = self._with_unstated_sigmas(observations, agents)
            # The round's own fix took those towers for exact, and so cannot check this track.
            fix = solve_at(observations, self._site, agents, 0.0)
        return self._aided.add(_fit_to_track(observations, fix), fix, agents, positions)

    def _with_unstated_sigmas(
        self, observations: Sequence[Observation], agents: tuple[str, str]
    ) -> list[Observation]:
        self._unstated_sigma_m = self._unstated_sigma_m or sigma_upper_bound_m(
            observations, self._unstated, self._site, agents
        )
        sigma_m = self._unstated_sigma_m or TRACKING.unstated_tower_sigmas_m[1]
        return with_sigma(observations, self._unstated, sigma_m)


def _fit_to_track(observations: Sequence[Observation], fix: Fix) -> Sequence[Observation]:
    """Only an `ok` fix is trusted to exclude. Otherwise the filter is the better judge."""
    if fix.status != "ok":
        return observations
    return [each for each, report in zip(observations, fix.beacons, strict=True) if report.used]


def gnss_positions(recordings: Sequence[Recording]) -> list[GnssPosition]:
    """The GNSS fixes that came with a round, and are of its time."""
    positions = (
        GnssPosition(agent, each.gnss, (each.gnss.time_ns - each.start_ns) / NS_PER_S)
        for agent, each in enumerate(recordings)
        if each.gnss
    )
    return [each for each in positions if abs(each.time_s) <= MAX_GNSS_AGE_S]


def gnss_warnings(recordings: Sequence[Recording], reports: Sequence[GnssReport]) -> Iterator[str]:
    for position in gnss_positions(recordings):
        name, report = recordings[position.agent].agent, reports[position.agent]
        if report.status == "absent":
            yield f"agent {name}'s GNSS is not used, since there is no track to check it against"
        elif report.status == "rejected":
            yield (
                f"agent {name}'s GNSS is rejected, since it strayed from the beacons' position, "
                f"and is now {format_length(report.distance_m or 0.0)} from it; it may be spoofed"
            )
