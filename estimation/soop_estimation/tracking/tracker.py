"""Track management: when a track starts and ends, and which of several competing ones is right."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.integrity.faults import Kind
from soop_estimation.integrity.mirrors import TowerSpread
from soop_estimation.integrity.parameters import INTEGRITY
from soop_estimation.integrity.status import largest_error_m
from soop_estimation.integrity.track_status import why_coasting
from soop_estimation.models.biases import tower_errors
from soop_estimation.models.earth import geodetic_of, to_ecef
from soop_estimation.models.measurements import MeasurementModel
from soop_estimation.tracking.filter_state import FilterState
from soop_estimation.tracking.gnss_update import GnssPosition, with_gnss
from soop_estimation.tracking.learnt import knowing, learnt_by
from soop_estimation.tracking.measurement import RoundMeasurements
from soop_estimation.tracking.parameters import TRACKING
from soop_estimation.tracking.smoother import Epoch, smoothed_tracks
from soop_estimation.tracking.update import Update, coast, fault_free_epoch, update
from soop_protocol.values.constants import SPEED_OF_LIGHT_MPS
from soop_protocol.values.ellipse import ellipse_95
from soop_protocol.values.fix import AgentFix, Clock, Fix, Track, TrackStatus
from soop_protocol.values.gnss import LearntTowers
from soop_protocol.values.observation import Observation
from soop_protocol.values.site import Settings


@dataclass(frozen=True)
class _Filter:
    """A filter that began at one solution of its first round."""

    state: FilterState
    latest: Update
    epochs: tuple[Epoch, ...]
    log_likelihood: float = 0.0
    began_biased: bool = False
    """Whether the first round's observations were worse than they claimed."""


class Tracker:
    """Takes rounds in order. With `remember`, it keeps what `smoothed` needs of every one."""

    def __init__(self, settings: Settings, *, remember: bool = False) -> None:
        self._settings, self._remember = settings, remember
        self._speed_mps = SPEED_OF_LIGHT_MPS / settings.refractive_index
        self._filters: list[_Filter] = []
        self._agents = "", ""
        self._age_s = self._coasted_s = 0.0
        self._rounds = 0
        self._reported: list[Track | None] = []
        self._runs: dict[int, tuple[Epoch, ...]] = {}
        """The epochs of each unbroken track, by the index of its first round."""
        self.track: Track | None = None
        """After the last round."""
        self.learnt: LearntTowers | None = None
        """What a new track starts from. None unless the towers are being learnt."""

    @property
    def epoch(self) -> Epoch:
        """The likeliest filter's last round. There must be a track."""
        return self._filters[0].latest.epoch

    def copy(self) -> "Tracker":
        """A tracker that goes on from here by itself."""
        twin = copy.copy(self)
        twin._reported, twin._runs = [*self._reported], dict(self._runs)
        return twin

    def start_learning(self, learnt: LearntTowers) -> None:
        """Start the track again, since it may have taken the towers for surer than they are."""
        self._filters, self.learnt = [], learnt

    def move_origin(self, elapsed_s: float, offset_change_s: float) -> None:
        """Count time from a new round's first sample, whose declared offset may have changed."""
        self._age_s += elapsed_s
        self._coasted_s += elapsed_s
        change_m = self._speed_mps * offset_change_s
        self._filters = [
            replace(each, state=each.state.from_origin(elapsed_s, change_m))
            for each in self._filters
            if each.state.time_s <= elapsed_s and self._coasted_s <= TRACKING.max_coasting_s
        ]

    def expect(self, planned: Sequence[Observation]) -> list[tuple[float, float]]:
        """The TDOA and its rate for each observation's place and time; nothing without a track."""
        if len(self._filters) != 1 or not planned:
            return []
        state, model = self._filters[0].state, MeasurementModel.of(planned, self._settings)
        predicted = model.predict(state.layout, state.at_origin()[0][None])[0][0] / model.speed_mps
        tdoas_s, rates = predicted[model.is_tdoa], predicted[model.is_fdoa]
        return list(zip(tdoas_s.tolist(), rates.tolist(), strict=True))

    def add(
        self, observations: Sequence[Observation], fix: Fix, agents: tuple[str, str]
    ) -> Track | None:
        """The track after one more round, whose own fix serves to start it and to check it."""
        return self.add_measured(self.measurements(observations, agents), fix, agents)

    def measurements(
        self, observations: Sequence[Observation], agents: tuple[str, str]
    ) -> RoundMeasurements | None:
        if not observations:
            return None
        measured = RoundMeasurements.of(observations, self._settings, agents)
        return measured if self.learnt is None else measured.for_learning()

    def add_measured(
        self, measured: RoundMeasurements | None, fix: Fix, agents: tuple[str, str]
    ) -> Track | None:
        """The same as `add`, for trackers that share a round's `measurements`."""
        if agents != self._agents:
            self._filters, self._agents = [], agents
        self._filters = _still_competing(self._continued(measured, fix))
        self._rounds += 1
        track = self._track(measured, fix)
        if not track and measured:
            self._filters = _still_competing(self._started(measured, fix))
            self._age_s, self._coasted_s, self._rounds = 0.0, 0.0, 1
            track = self._track(measured, fix)
        if not track:
            self._filters = []
        if self._remember:
            self._reported.append(None)
        self._report(track)
        return track

    def aid(self, positions: Sequence[GnssPosition]) -> None:
        """Take GNSS positions into the round that was added last. It must have one filter."""
        (old,) = self._filters
        result = with_gnss(old.latest, positions)
        epochs = (*old.epochs[:-1], result.epoch) if self._remember else ()
        self._filters = [replace(old, state=result.state, latest=result, epochs=epochs)]
        self.learnt = learnt_by(result.state)
        agents = result.mixture.agents(self._agents)
        self._report(self.track and self.track.model_copy(update={"agents": agents}))

    def _report(self, track: Track | None) -> None:
        self.track = track
        if self._remember and track:
            self._reported[-1] = track
            self._runs[len(self._reported) - self._rounds] = self._filters[0].epochs

    def smoothed(self) -> list[Track | None]:
        """The track of every round so far, given the later rounds too."""
        tracks = list(self._reported)
        for first, epochs in self._runs.items():
            run = slice(first, first + len(epochs))
            tracks[run] = smoothed_tracks([each for each in tracks[run] if each], epochs)
        return tracks

    def _continued(self, measured: RoundMeasurements | None, fix: Fix) -> list[_Filter]:
        """The filters after this round. There are none if the track must start again."""
        fitting = self._updated(measured, fix) if measured else []
        if fitting is None:
            return []
        if fitting or fix.status in ("ok", "ambiguous"):
            return fitting
        return [self._extended(each, coast(each.state, self._settings)) for each in self._filters]

    def _updated(self, measured: RoundMeasurements, fix: Fix) -> list[_Filter] | None:
        """The filters that this round fits, or None if it casts doubt on the whole track."""
        # Competing filters share one noise, or the sharpest would win for its sharpness alone.
        for each in self._filters:
            measured = measured.with_curvature(each.state.layout, *each.state.at_origin())
        fitting, is_sure = [], fix.status == "ok" and measured.problem.spare_towers() > 0
        for each in self._filters:
            result = update(each.state, measured, self._settings)
            if not (result and result.findings and result.p_value > TRACKING.no_fit_probability):
                continue
            faults = result.findings.faults
            step_m = sum(size for fault, size in faults if fault.kind is Kind.LOST_SAMPLES)
            if abs(step_m) > TRACKING.max_clock_step_s * self._speed_mps:
                return None
            if result.findings.used.all() and result.epoch.fault_odds < 1:
                can_judge = is_sure or len(self._filters) == 1
            else:
                # The fix may have missed the fault that the filter found, and be a little off.
                least_m = INTEGRITY.separation_share * self._settings.max_error_m
                can_judge = is_sure and _distance_m(result.epoch, fix) > least_m
            if not (can_judge and _is_overruled(result.epoch, fix, each.began_biased)):
                fitting.append(self._extended(each, result))
        # A filter can fail at the right place too, so only a sure fix lets the others win by that.
        return None if 0 < len(fitting) < len(self._filters) and not is_sure else fitting

    def _started(self, measured: RoundMeasurements, fix: Fix) -> list[_Filter]:
        """A filter for each of the fix's solutions, or none at all."""
        if fix.status not in ("ok", "ambiguous") or fix.clock is None:
            return []
        # Rounds would pick a side by the towers' listed places, which are not that exact.
        if fix.alternatives and TowerSpread.of(measured.problem).hides_the_side:
            return []
        started = [self._start(measured, fix.agents, fix.clock)]
        started += [self._start(measured, each.agents, each.clock) for each in fix.alternatives]
        return [each for each in started if each] if all(started) else []

    def _start(
        self, measured: RoundMeasurements, agents: Sequence[AgentFix], clock: Clock
    ) -> _Filter | None:
        """A filter from one solution. Its prior is its own, so its likelihood starts at zero."""
        state, settings = FilterState.about(measured.problem, agents, clock), self._settings
        state = knowing(state, self.learnt) if self.learnt else state
        # With no tower to spare, the track must trust its first round as the fix does.
        has_spare = measured.problem.spare_towers() > 0
        result = update(state, measured, settings, monitored=has_spare)
        if result and tower_errors(result.epoch.layout):
            # Later rounds would otherwise be compared with a first one that was taken for exact.
            epoch = result.epoch
            measured = measured.with_curvature(epoch.layout, epoch.state, epoch.covariance)
            result = update(state, measured, settings, monitored=has_spare)
        # Where the solver widened its fix and no manoeuvre explains why, the observations are
        # worse than they claim, and they may stay so.
        ratio = 1.0
        if result and result.findings and not (result.findings.is_clean and has_spare):
            ratio = _variance_ratio(agents, fault_free_epoch(state, measured, settings))
        if is_biased := ratio > TRACKING.widened_variance_ratio:
            result = update(state, measured.with_biases(ratio), settings, monitored=has_spare)
        if not result or result.p_value < TRACKING.no_fit_probability:
            return None
        return _Filter(result.state, result, (result.epoch,), began_biased=is_biased)

    def _extended(self, old: _Filter, result: Update) -> _Filter:
        epochs = (*old.epochs, result.epoch) if self._remember else ()
        log_likelihood = old.log_likelihood + result.log_likelihood
        return _Filter(result.state, result, epochs, log_likelihood, old.began_biased)

    def _track(self, measured: RoundMeasurements | None, fix: Fix) -> Track | None:
        """What the likeliest filter may claim. None ends the track."""
        if not self._filters:
            return None
        latest, max_error_m = self._filters[0].latest, self._settings.max_error_m
        nominal = map(ellipse_95, _horizontal(latest.epoch).tolist())
        if max(each.semi_major for each in nominal) > max_error_m:
            return None
        if measured and any(_is_too_curved(measured, each.latest.epoch) for each in self._filters):
            return None
        agents, findings = latest.mixture.agents(self._agents), latest.findings
        if fix.status == "ok" and largest_error_m(agents) > max_error_m:
            return None
        reason = why_coasting(findings, agents, max_error_m)
        status: TrackStatus = "coasting" if reason else "ok"
        if not reason:
            self._coasted_s = 0.0
        if len(self._filters) > 1:
            status, reason = "ambiguous", f"{len(self._filters)} solutions still fit; add a tower"
        return Track(
            status=status,
            reason=reason,
            agents=agents,
            age_s=self._age_s,
            rounds=self._rounds,
            towers=findings.towers if findings else 0,
            coasted_s=self._coasted_s,
            warnings=tuple(findings.warnings()) if findings else (),
        )


def _still_competing(filters: list[_Filter]) -> list[_Filter]:
    """The likeliest filter, and then those that are both possible and somewhere else."""
    ranked = sorted(filters, key=lambda each: -each.log_likelihood)
    return ranked[:1] + [
        each
        for each in ranked[1:]
        if each.log_likelihood > ranked[0].log_likelihood - TRACKING.decisive_log_odds
        and _separation(ranked[0].latest.epoch, each.latest.epoch.positions, 0.0) > 1
    ]


def _is_too_curved(measured: RoundMeasurements, epoch: Epoch) -> bool:
    """Whether curvature dwarfs a row's noise, and exceeds what the towers' errors do to a TDOA."""
    layout, model = epoch.layout, measured.problem.model
    noise = measured.with_curvature(layout, epoch.state, epoch.covariance).noise.diagonal()
    excess = noise - TRACKING.max_curvature_variance_ratio * measured.noise.diagonal()
    if excess.max() <= 0:
        return False
    jacobian = model.predict(layout, epoch.state[None])[1][0]
    slopes = jacobian[np.ix_(model.is_tdoa, layout.indices(tower_errors(layout)))]
    return bool(np.any(excess > model.is_tdoa * np.vecdot(slopes, slopes).mean()))


def _is_overruled(epoch: Epoch, fix: Fix, began_biased: bool) -> bool:
    """Whether an `ok` fix contradicts the filter, or shows that its first biases have gone."""
    if fix.status != "ok":
        return False
    covariances = np.array([each.position_cov_enu_m2 for each in fix.agents])[:, :2, :2]
    if _separation(epoch, geodetic_of(fix.agents), covariances) > TRACKING.contradiction_chi_square:
        return True
    return began_biased and _variance_ratio(fix.agents, epoch) < 1 / TRACKING.widened_variance_ratio


def _distance_m(epoch: Epoch, fix: Fix) -> float:
    apart_m = to_ecef(geodetic_of(fix.agents)) - to_ecef(epoch.positions)
    return float(np.linalg.norm(apart_m, axis=1).max())


def _separation(epoch: Epoch, positions: Floats, covariances: Floats | float) -> float:
    """The squared Mahalanobis distance of other positions from an epoch's: the larger of two."""
    layout, other = epoch.layout, epoch.state.copy()
    other[layout.position] = positions
    apart_m = layout.difference(other, epoch.state)[layout.position[:, :2]]
    both = covariances + _horizontal(epoch) + 1e-6 * np.eye(2)
    return float(np.vecdot(apart_m, np.linalg.solve(both, apart_m[..., None])[..., 0]).max())


def _variance_ratio(agents: Sequence[AgentFix], epoch: Epoch) -> float:
    """The agents' horizontal variance over the epoch's."""
    theirs = sum(np.trace(np.array(each.position_cov_enu_m2)[:2, :2]) for each in agents)
    return float(theirs / np.trace(_horizontal(epoch), axis1=1, axis2=2).sum())


def _horizontal(epoch: Epoch) -> Floats:
    """Each agent's covariance of east and north."""
    axes = epoch.layout.position[:, :2]
    return epoch.covariance[axes[..., None], axes[:, None]]
