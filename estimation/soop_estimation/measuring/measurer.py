"""The observations of a whole round, and the locks and radio errors kept between rounds."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from soop_estimation.measuring.acquisition.round_search import Detections, Lock
from soop_estimation.measuring.co_channel.candidates import Candidate, sort_peaks
from soop_estimation.measuring.co_channel.dwell import Peak
from soop_estimation.measuring.co_channel.revisit import tuner_errors
from soop_estimation.measuring.co_channel.separation import Separation, separate
from soop_estimation.measuring.detector import Detector
from soop_estimation.measuring.impairments import diagnostics
from soop_estimation.measuring.impairments.capture import captured
from soop_estimation.measuring.impairments.sample_loss import Losses
from soop_estimation.measuring.impairments.tuner_error import TunerErrors
from soop_estimation.measuring.measured_round import MeasuredRound
from soop_estimation.measuring.multipath.correction import correct_for_multipath
from soop_estimation.measuring.observed import ObservedSignal
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.delay_model import DelayModel
from soop_estimation.measuring.signals.expected import ExpectedSignal
from soop_protocol.values.observation import Observation
from soop_protocol.values.recording import Recording
from soop_protocol.values.site import Site

Predictor = Callable[[Sequence[Observation]], list[tuple[float, float]]]
"""Predicts the TDOA and its rate for each observation's beacon and time, or returns nothing."""

_DELAY_JUMP = "its delay jumps within the dwell: samples were lost"


class Measurer:
    """Measures round after round. A predictor, such as the track, aids beacons with no lock."""

    def __init__(
        self, site: Site, search_points_a_round: float = PARAMETERS.search_points_a_round
    ) -> None:
        self.detector = Detector(site, search_points_a_round)
        self._site = site
        self._locks: dict[str, Lock] = {}
        self._coherences: dict[str, float] = {}
        self._excluded: set[str] = set()
        self._tuners = TunerErrors(site)
        self._has_losses = False

    def move_origin(self, elapsed_s: float, offset_change_s: float) -> None:
        """Count time from a new round's first sample, and allow for a new declared offset."""
        self._locks = {
            name: lock._replace(delay=lock.delay.from_origin(elapsed_s, offset_change_s))
            for name, lock in self._locks.items()
        }
        self._tuners.move_origin(elapsed_s, offset_change_s)

    def measure(
        self, first: Recording, second: Recording, predict: Predictor | None = None
    ) -> MeasuredRound:
        """Detect each expected signal, allow for its impairments, and form its observations."""
        names = f"agent {first.agent}", f"agent {second.agent}"
        signals, acquired = self._detect((first, second), predict)
        reasons = _why_undetected(signals, acquired, names) | captured(acquired)
        detected = {s: each for s, each in acquired.items() if s not in reasons}
        losses = Losses.of(detected, names)
        self._has_losses = bool(losses) or self.detector.has_slipped
        separated = separate(detected, self._site)

        mixed = {s for s, each in separated.items() if not each.is_dominated}
        single = {s: each for s, each in detected.items() if s not in mixed}
        ids = [each.beacon.id for each in single]
        with_multipath = correct_for_multipath(list(single.values()), ids, self._site.environment)
        inflated = dict(zip(single, with_multipath, strict=True))
        reasons |= {s: _DELAY_JUMP for s, d in inflated.items() if diagnostics.has_delay_jump(d)}
        sound = {s: each for s, each in inflated.items() if s not in reasons}
        self._update_tuners({s: d for s, d in sound.items() if s not in separated}, separated)
        separated |= {s: separated[s].led_by(single[s], sound[s]) for s in sound if s in separated}

        observed, by_channel = [], defaultdict(list)
        for signal in (each for each in signals if each not in reasons):
            if signal in separated:
                by_channel[signal.channel].append((signal, separated[signal]))
            elif len(signal.channel) > 1:
                # Its transmitters cannot be parted, so there is just the strongest to assign.
                peak, cell_s = Peak(single[signal], inflated[signal]), 1 / signal.pair.bandwidth_hz
                by_channel[signal.channel].append((signal, Separation([peak], cell_s)))
            else:
                observed.append(self._observed(signal, Peak(single[signal], inflated[signal])))

        shared, warnings = [], self._radio_warnings(names)
        for channel, dwells in by_channel.items():
            candidates = [[Candidate(p, self._observed(s, p)) for p in d.peaks] for s, d in dwells]
            peaks = sort_peaks(channel, candidates, dwells[0][1].resolution_s)
            observed += peaks.named
            shared.append(peaks.unassigned)
            warnings += peaks.warnings
        diagnosed = inflated | {s: each.peaks[0].noise_only for s, each in separated.items()}
        warnings += _signal_warnings(diagnosed, names)
        return MeasuredRound(signals, acquired, observed, shared, reasons, tuple(warnings), losses)

    def update_locks(
        self, measured: MeasuredRound, accepted: Sequence[ObservedSignal], is_in_doubt: bool
    ) -> None:
        """Lock on the signals with an accepted observation. Any other may be a false peak."""
        if not is_in_doubt:
            assigned = {o.signal: o.with_multipath for o in accepted if o.identified_by}
            self._tuners.update(assigned, has_losses=self._has_losses)
        self._excluded = {o.signal.beacon.id for o in measured.observed if o not in accepted}
        pairs = {id(each.signal.pair) for each in accepted}
        locks = {
            signal.beacon.id: Lock(found.delay, found.coherence, self._tuners.error(signal))
            for signal in measured.signals
            if id(signal.pair) in pairs and (found := measured.acquired[signal])
        }
        self._coherences |= {name: lock.coherence for name, lock in locks.items()}
        self._locks = locks or self._locks

    def _update_tuners(
        self, single: Detections, separated: dict[ExpectedSignal, Separation]
    ) -> None:
        """A separated peak has no envelope of its own, so only the round's revisit checks it."""
        self._tuners.update(single, has_losses=self._has_losses)
        dwells = {signal: [each] for signal, each in single.items()}
        dwells |= {s: [p.with_multipath for p in each.peaks] for s, each in separated.items()}
        errors = tuner_errors(dwells) if separated else {}
        self._tuners.suppose({s: each for s, each in errors.items() if s in separated})

    def _observed(self, signal: ExpectedSignal, peak: Peak) -> ObservedSignal:
        final = self._tuners.corrected(signal, peak.with_multipath)
        return ObservedSignal(signal, peak.noise_only, peak.with_multipath, final)

    def _detect(
        self, recordings: tuple[Recording, Recording], predict: Predictor | None
    ) -> tuple[list[ExpectedSignal], Detections]:
        detector, swaps = self.detector, self.detector.swaps
        search = detector.detect(
            recordings, self._locks, lambda signals: self._predicted_locks(signals, predict)
        )
        if detector.swaps != swaps:
            # Where the FDOAs' sign is in doubt, the drift of the TDOAs must stand in for them.
            self._tuners = TunerErrors(self._site, detected=not detector.is_sign_certain)
        return search.signals, search.found

    def _predicted_locks(
        self, signals: list[ExpectedSignal], predict: Predictor | None
    ) -> dict[ExpectedSignal, Lock]:
        """Predict the signals that have no lock, but for those excluded as not fitting the fix."""
        unlocked = [s for s in signals if s.beacon.id not in {*self._locks, *self._excluded}]
        queries = [s.observation(DelayModel(s.pair.middle_s, 0, 0), 1e-9, 1e-9) for s in unlocked]
        locks = {}
        for signal, (tdoa_s, rate) in zip(
            unlocked, predict(queries) if predict else (), strict=False
        ):
            error = self._tuners.error(signal)
            delay = DelayModel(signal.pair.middle_s, tdoa_s, rate + error)
            locks[signal] = Lock(delay, self._coherences.get(signal.beacon.id, 1.0), error)
        return locks

    def _radio_warnings(self, names: tuple[str, str]) -> list[str]:
        warnings = self.detector.warnings(names)
        if self._tuners.is_correcting:
            warnings.append(
                f"the tuners differ by up to {self._tuners.largest_hz:.0f} Hz; "
                "the FDOAs are corrected from the drift of the TDOAs"
            )
        return warnings


def _why_undetected(
    signals: Sequence[ExpectedSignal], detections: Detections, names: tuple[str, str]
) -> dict[ExpectedSignal, str]:
    return {
        signal: diagnostics.why_undetected(signal.pair, previous, names)
        for previous, signal in zip([None, *(each.pair for each in signals)], signals, strict=False)
        if signal not in detections
    }


def _signal_warnings(detections: Detections, names: tuple[str, str]) -> list[str]:
    """Each diagnostic once, followed by the beacons that show it."""
    beacons: dict[str, dict[str, None]] = defaultdict(dict)
    for signal, detection in detections.items():
        for warning in diagnostics.diagnose(signal.pair, detection, names):
            beacons[warning][signal.beacon.id] = None
    return [f"{warning} ({', '.join(ids)})" for warning, ids in beacons.items()]
