"""A fix from two agents' recordings of one round."""

import math

from soop_estimation.locating.assignment import assign_and_solve, expected_after
from soop_estimation.locating.report import add_declared_offset, report_round
from soop_estimation.locating.track_keeper import TrackKeeper, gnss_positions, gnss_warnings
from soop_estimation.measuring.measured_round import MeasuredRound
from soop_estimation.measuring.measurer import Measurer
from soop_estimation.measuring.observed import ObservedSignal
from soop_estimation.measuring.signals.expected import declared_offset_ns
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.values.fix import AgentFix, Fix, Track
from soop_protocol.values.gnss import GnssReport, LearntTowers
from soop_protocol.values.recording import Recording
from soop_protocol.values.site import Site


def locate(site: Site, first: Recording, second: Recording) -> Fix:
    """Estimate both agents' positions and velocities at the first agent's first sample."""
    locator = Locator(site, tracking=False)
    # No later round could finish a long search, so this one does.
    locator._measurer = Measurer(site, search_points_a_round=math.inf)
    return locator.locate(first, second)


class Locator:
    """Locates round after round.

    It keeps a lock on each beacon, to save the search, and its estimates of the radios' errors.
    Each fix rests on its own round's observations. Earlier rounds give its `track`, and help to
    tell which peak on a shared frequency is which tower's.
    A round's searching is limited, and a long search goes on in the next rounds.
    With `smoothing` it keeps about 40 kB of every round, for `smoothed`.
    GNSS in the recordings aids the track, and teaches it the towers' errors: see `learnt`.
    """

    def __init__(
        self,
        site: Site,
        *,
        tracking: bool = True,
        smoothing: bool = False,
        learnt: LearntTowers | None = None,
    ) -> None:
        self._site = site
        self._measurer = Measurer(site)
        self._keeper = TrackKeeper(site, remember=smoothing, learnt=learnt) if tracking else None
        self._origin_ns = self._offset_ns = 0
        self._agents = "", ""
        self._last_seen: tuple[AgentFix, ...] = ()

    def locate(self, first: Recording, second: Recording) -> Fix:
        """Estimate both agents' positions and velocities at the first agent's first sample."""
        site, agents = self._site, (first.agent, second.agent)
        elapsed_s = (first.start_ns - self._origin_ns) / NS_PER_S
        self._move_origin(first.start_ns, declared_offset_ns(first, second))

        # Measure a TDOA and an FDOA for each beacon in each dwell.
        predict = self._keeper.tracker.expect if self._keeper else None
        measured = self._measurer.measure(first, second, predict)

        # Give the peaks of shared frequencies to towers. Solve, with fault detection and exclusion,
        # and keep a lock on what passed.
        expected = expected_after(self._last_seen, elapsed_s) if agents == self._agents else None
        measured, fix, is_in_doubt = assign_and_solve(measured, site, agents, expected)
        self._measurer.update_locks(measured, _fit_to_lock(measured, fix), is_in_doubt)

        # Track, but not by peaks that may have gone to the wrong towers.
        tracked, own = measured.observed, fix
        if is_in_doubt:
            tracked = [each for each in measured.observed if each.identified_by != "geometry"]
            own = Fix(status="none")
        track, gnss = self._track(tracked, own, (first, second))

        # Report every beacon, every warning and the whole clock offset.
        fix = report_round(site, (first, second), measured, fix, track)
        if gnss:
            warnings = *fix.warnings, *gnss_warnings((first, second), gnss)
            fix = fix.model_copy(update={"gnss": gnss, "warnings": warnings})
        self._agents, self._last_seen = agents, fix.best_agents if self._keeper else ()
        return add_declared_offset(fix, self._offset_ns / NS_PER_S)

    @property
    def learnt(self) -> LearntTowers | None:
        """What GNSS has taught, for a later locator to start from. None if there was no GNSS."""
        return self._keeper.tracker.learnt if self._keeper else None

    def is_misaligned(self, agent: str) -> bool:
        """Whether an agent's I and Q were out of step at the end of the last round."""
        return any(
            name == agent and is_out
            for name, is_out in zip(self._agents, self._measurer.detector.misaligned, strict=True)
        )

    def smoothed(self) -> list[Track | None]:
        """With `smoothing`, the track of each round so far, given the later rounds too."""
        return self._keeper.tracker.smoothed() if self._keeper else []

    def _move_origin(self, origin_ns: int, offset_ns: int) -> None:
        """Refer the locks and the track to a new round's first sample and declared offset."""
        elapsed_s = (origin_ns - self._origin_ns) / NS_PER_S
        offset_change_s = (offset_ns - self._offset_ns) / NS_PER_S
        self._measurer.move_origin(elapsed_s, offset_change_s)
        if self._keeper:
            self._keeper.move_origin(elapsed_s, offset_change_s)
        self._origin_ns, self._offset_ns = origin_ns, offset_ns

    def _track(
        self, observed: list[ObservedSignal], fix: Fix, recordings: tuple[Recording, Recording]
    ) -> tuple[Track | None, tuple[GnssReport, ...]]:
        if not self._keeper:
            return None, ()
        observations, agents = (
            [each.observation for each in observed],
            (recordings[0].agent, recordings[1].agent),
        )
        return self._keeper.add(observations, fix, agents, gnss_positions(recordings))


def _fit_to_lock(measured: MeasuredRound, fix: Fix) -> list[ObservedSignal]:
    """The observations that the fix used; all of them if there is no solution to judge by."""
    reports = zip(measured.observed, fix.beacons, strict=True)
    return [each for each, report in reports if report.used or not fix.agents]
