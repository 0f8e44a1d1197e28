"""A track that GNSS aids while it agrees with the beacons.

A slow walk-off agrees with a track that it is dragging along. So copies of the track are taken at
intervals and go on by the beacons alone, and GNSS must agree with all of them: solution separation
over a rolling window. If it does not, a copy from before it strayed becomes the track.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from soop_estimation.tracking.gnss_update import GnssPosition, shift_chi_squares
from soop_estimation.tracking.parameters import TRACKING
from soop_estimation.tracking.protection import protected
from soop_estimation.tracking.tracker import Tracker
from soop_protocol.values.fix import Fix, Track
from soop_protocol.values.gnss import GnssReport, GnssStatus
from soop_protocol.values.observation import Observation

_ABSENT = GnssReport(status="absent")


class _Unaided(NamedTuple):
    """A copy of the track that has had no GNSS since this time."""

    since_s: float
    tracker: Tracker

    @property
    def has_learnt(self) -> bool:
        """One that has not is too unsure to say much."""
        return bool(self.tracker.learnt and self.tracker.learnt.towers)


class AidedTracker:
    """Takes rounds in order. `tracker` is the track as it now stands."""

    def __init__(self, tracker: Tracker, max_error_m: float) -> None:
        self.tracker, self._max_error_m = tracker, max_error_m
        self._copies: list[_Unaided] = []
        """The oldest first."""
        self._time_s = 0.0
        self._rounds_to_agree = [0, 0]
        """Before each agent's GNSS is taken back; 0 while it is trusted."""
        self._agreed = True
        """Whether the trusted GNSS agreed well in the last round."""

    def move_origin(self, elapsed_s: float, offset_change_s: float) -> None:
        self._time_s += max(elapsed_s, 0.0)
        oldest_s = self._time_s - TRACKING.gnss_window_s
        self._copies = [each for each in self._copies if each.since_s >= oldest_s]
        for each in (self.tracker, *(each.tracker for each in self._copies)):
            each.move_origin(elapsed_s, offset_change_s)

    def add(
        self,
        observations: Sequence[Observation],
        fix: Fix,
        agents: tuple[str, str],
        positions: Sequence[GnssPosition],
    ) -> tuple[Track | None, tuple[GnssReport, GnssReport]]:
        """The track after one more round, and the verdict on each agent's GNSS."""
        measured = self.tracker.measurements(observations, agents)
        for each in (self.tracker, *(each.tracker for each in self._copies)):
            each.add_measured(measured, fix, agents)
        self._copies = [each for each in self._copies if _is_continued(each.tracker.track)]
        if not (track := self.tracker.track) or track.status == "ambiguous":
            return track, (_ABSENT, _ABSENT)
        self._judge(positions)
        reports, trusted = [_ABSENT, _ABSENT], [p for p in positions if self._is_trusted(p)]
        for position in positions:
            status: GnssStatus = "used" if position in trusted else "rejected"
            place = {"lat": position.fix.lat_deg, "lon": position.fix.lon_deg}
            distance_m = position.distance_m(self.tracker.epoch)
            reports[position.agent] = GnssReport(status=status, distance_m=distance_m, **place)
        if trusted:
            newest_s = self._copies[-1].since_s if self._copies else -math.inf
            if self._time_s - newest_s >= TRACKING.gnss_copy_interval_s:
                self._copies.append(_Unaided(self._time_s, self.tracker.copy()))
            self.tracker.aid(trusted)
        return self._protected_track(), (reports[0], reports[1])

    def _protected_track(self) -> Track | None:
        """Even with no GNSS in this round: a spoofer may lead the track off and then jam."""
        tracks = (each.tracker.track for each in self._copies if each.has_learnt)
        track = self.tracker.track
        return track and protected(track, [each for each in tracks if each], self._max_error_m)

    def _is_trusted(self, position: GnssPosition) -> bool:
        return not self._rounds_to_agree[position.agent]

    def _judge(self, positions: Sequence[GnssPosition]) -> None:
        """Reject what disagrees, and count the rounds in which what was rejected agrees."""
        trusted = [each for each in positions if self._is_trusted(each)]
        failing, chi_squares = self._failing(trusted, TRACKING.gnss_rejection_chi_square)
        # A jump shows against the track itself, and leaves what came before it sound.
        has_jumped = self._agreed and chi_squares[-1] > TRACKING.gnss_rejection_chi_square
        self._agreed = max(chi_squares) < TRACKING.gnss_agreeing_chi_square
        if failing and not has_jumped:
            self._undo(chi_squares)
        if rejected := [each for each in positions if each not in trusted]:
            others = [each for each in positions if each not in failing]
            doubted = self._failing(others, TRACKING.gnss_agreeing_chi_square)[0]
            failing += [each for each in rejected if each in doubted]
        for each in positions:
            if each in failing:
                self._rounds_to_agree[each.agent] = TRACKING.gnss_agreeing_rounds
            elif each in rejected:
                self._rounds_to_agree[each.agent] -= 1

    def _failing(
        self, positions: Sequence[GnssPosition], limit: float
    ) -> tuple[list[GnssPosition], list[float]]:
        """Those that disagree, and the chi-square against each copy and then against the track.

        Every shift that explains about as much as the best is blamed: a wrong baseline shows long
        before it shows whose fault it is. An agent that is not blamed is then tested alone.
        """
        trackers = [*(each.tracker for each in self._copies), self.tracker]
        if not positions:
            return [], [0.0] * len(trackers)
        table = np.array([shift_chi_squares(each.epoch, positions) for each in trackers])
        chi_squares = np.maximum(table[:, -1], table.max(axis=1) / TRACKING.gnss_baseline_factor)
        failing = []
        if chi_squares.max() > limit:
            explained = table.max(axis=0)
            is_blamed = explained > explained.max() - TRACKING.gnss_exclusion_chi_square
            failing = [p for n, p in enumerate(positions) if is_blamed[n] or is_blamed[-1]]
            # Only the filter that shows the fault best is sure not to have been dragged by it.
            epoch = trackers[int(table.max(axis=1).argmax())].epoch
            others = (each for each in positions if each not in failing)
            failing += [each for each in others if shift_chi_squares(epoch, [each])[0] > limit]
        return failing, chi_squares.tolist()

    def _undo(self, chi_squares: list[float]) -> None:
        """Go back to a copy from before GNSS began to stray.

        A later copy has strayed with it, and an earlier one is less sure. So the onset lies near
        the copy that disagrees most. If the one before is nearly as far off, that is safer.
        """
        if not self._copies:
            return
        chosen = min(chi_squares.index(max(chi_squares)), len(self._copies) - 1)
        if chosen and self._copies[chosen - 1].has_learnt:
            chosen -= chi_squares[chosen - 1] > chi_squares[chosen] / 2
        self.tracker, self._copies = self._copies[chosen].tracker, self._copies[:chosen]


def _is_continued(track: Track | None) -> bool:
    """Whether a copy is still the track that was copied, and not a new one."""
    return track is not None and track.status != "ambiguous" and track.rounds > 1
