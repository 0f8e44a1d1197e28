"""One round through the filter: the iterated Kalman update, and the monitoring of its faults."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.integrity.error_bounds import Mixture
from soop_estimation.integrity.faults import Kind, parity_test
from soop_estimation.integrity.onsets import FaultOnsets
from soop_estimation.integrity.parameters import INTEGRITY
from soop_estimation.integrity.search import FaultSearch, Hypothesis
from soop_estimation.integrity.track_status import Findings
from soop_estimation.models.state import StateLayout
from soop_estimation.tracking.filter_state import FilterState
from soop_estimation.tracking.innovations import Correction, Innovations, ModeFits
from soop_estimation.tracking.measurement import RoundMeasurements
from soop_estimation.tracking.parameters import TRACKING
from soop_estimation.tracking.prediction import Prediction
from soop_estimation.tracking.process_noise import noise_densities, probabilities_after
from soop_estimation.tracking.smoother import Epoch
from soop_protocol.values.site import Settings


@dataclass(frozen=True)
class Update:
    """The outcome of one round."""

    state: FilterState
    """For the next round."""
    epoch: Epoch
    mixture: Mixture
    """The state at the round's first sample, with the faults that may have gone undetected."""
    prediction: Prediction
    correction: Correction
    onsets: FaultOnsets
    """These three are over the joint state, and give the first three."""
    findings: Findings | None = None
    """None if the round had no measurements."""
    log_likelihood: float = 0.0
    p_value: float = 1.0
    relinearised: "Callable[[Floats], Update | None] | None" = None
    """Gives the same update, but linearised at this step from the predicted state."""

    @property
    def step(self) -> Floats:
        """From the predicted state at the round's first sample to the corrected one."""
        return self.correction.shift[self.prediction.now]

    def redone(self, correction: Correction, onsets: FaultOnsets) -> "Update":
        """The same round with another correction."""
        state, epoch, mixture = _corrected(self.prediction, correction, onsets)
        state = replace(state, suspected=self.state.suspected, excluded=self.state.excluded)
        parts = state, epoch, mixture, self.prediction, correction, onsets
        return Update(*parts, self.findings, self.log_likelihood, self.p_value, self.relinearised)


def coast(last: FilterState, settings: Settings) -> Update:
    """The time update alone, for a round with no measurements to use."""
    prediction = Prediction(last, None)
    joint = prediction.joint(np.zeros((0, prediction.layout.size)), settings)
    probabilities = probabilities_after(last.mode_probabilities, -last.time_s)
    noise = np.tensordot(probabilities @ noise_densities(settings), joint.by_density, axes=1)
    errors = last.onsets.errors @ joint.by_last_state.T
    onsets = last.onsets.advanced(-last.time_s, errors)
    no_shift, no_gain = np.zeros(len(noise)), np.zeros((len(noise), 0))
    correction = Correction(no_shift, joint.covariance + noise, no_gain, probabilities)
    return Update(*_corrected(prediction, correction, onsets), prediction, correction, onsets)


def update(
    last: FilterState,
    measured: RoundMeasurements,
    settings: Settings,
    about: Floats | None = None,
    *,
    monitored: bool = True,
) -> Update | None:
    """The measurement update, or None if it diverges. Only if `monitored` may a fault begin now.

    It is linearised at its own result, unless `about` gives another step from the prediction.
    """
    prediction, model = Prediction(last, measured), measured.problem.model
    if not (converged := _iterate(prediction, measured, settings, about)):
        return None
    innovations, search, correction = converged
    best = search.best
    faults = innovations.modes.findings(best.hypothesis.faults, best.linear)
    own = (fault for fault, _ in faults if fault.kind is not Kind.LOST_SAMPLES)
    excluded = {name for fault in own for name in compress(model.beacons.ids, fault.observations)}

    # What each fault that may have begun so far leaves in the innovation, and so in the estimate.
    earlier, readmitted = last.onsets, last.excluded - excluded
    expected = innovations.mode_priors
    surprise = float(expected.max() / expected[correction.mode_probabilities.argmax()])
    earlier = earlier.with_new(measured.problem, readmitted, surprise) if monitored else earlier
    errors = earlier.errors @ innovations.joint.by_last_state.T
    signatures = earlier.signatures(model, last.time_s) - errors[:, prediction.rows]
    errors = errors[:, : prediction.rows.start] + signatures @ correction.gain.T
    evidence = parity_test(best.linear, best.whitener @ signatures.T)
    onsets = earlier.advanced(prediction.end_s - last.time_s, errors).with_evidence(*evidence)
    drifts = onsets.detected(earlier)

    state, epoch, mixture = _corrected(prediction, correction, onsets)
    suspected = {bias: (TRACKING.suspect_bias_sigmas * size) ** 2 for bias, size in drifts.items()}
    state = replace(state, suspected=suspected, excluded=excluded)
    used, drifting = innovations.modes.used(best.hypothesis.faults), {b.beacon for b in drifts}
    is_clean = len(search.ranked) == 1 and not faults and best.passes_test
    findings = Findings(measured.problem, used, faults, sorted(drifting), is_clean)
    log_likelihood = -best.cost / 2 - np.log(search.ranked[0][0])
    parts = state, epoch, mixture, prediction, correction, onsets
    relinearised = partial(update, last, measured, settings, monitored=monitored)
    return Update(*parts, findings, log_likelihood, best.p_value, relinearised)


def fault_free_epoch(last: FilterState, measured: RoundMeasurements, settings: Settings) -> Epoch:
    """What one linear update gives if every measurement is taken at its word."""
    prediction = Prediction(last, measured)
    innovations = Innovations(prediction, measured, np.zeros(prediction.layout.size), settings)
    shift, joint, *_ = innovations.merge([(1.0, innovations.fit([Hypothesis()], [])[0])])
    return Epoch(prediction.layout, prediction.mean_now, prediction.now, shift, joint, 0.0)


def has_converged(layout: StateLayout, change: Floats) -> bool:
    """Whether the point of linearisation has moved too little to matter."""
    return bool(np.abs(change[layout.position]).max() < TRACKING.converged_m)


def _iterate(
    prediction: Prediction, measured: RoundMeasurements, settings: Settings, about: Floats | None
) -> tuple[Innovations, FaultSearch[ModeFits], Correction] | None:
    """Linearise, search for faults and correct, until the point of linearisation stays put."""
    moved: Floats = np.zeros(prediction.layout.size) if about is None else about
    for _ in range(TRACKING.max_iterations):
        try:
            innovations = Innovations(prediction, measured, moved, settings)
            search = FaultSearch(innovations)
        except np.linalg.LinAlgError:
            return None
        correction = innovations.merge(search.ranked)
        before, moved = moved, correction.shift[prediction.now]
        if about is not None or has_converged(prediction.layout, moved - before):
            return innovations, search, correction
    return None


def _corrected(
    prediction: Prediction, correction: Correction, onsets: FaultOnsets
) -> tuple[FilterState, Epoch, Mixture]:
    """Split the corrected joint state, over which the onsets' errors run too, into its parts."""
    layout, now, after = prediction.layout, prediction.now, prediction.after
    shift, joint, _, probabilities = correction
    estimate = layout.advance(prediction.mean_now, shift[now])
    epoch = Epoch(layout, estimate, now, shift, joint, fault_odds=float(onsets.odds.sum()))
    likely, sizes = onsets.odds > INTEGRITY.min_odds, onsets.sizes
    mixture = Mixture.of(layout, estimate, epoch.covariance).with_faults(
        onsets.odds[likely], onsets.errors[likely, now], sizes.mean[likely], sizes.variance[likely]
    )
    variance_m2 = float(epoch.covariance.diagonal()[layout.position].sum())
    state = FilterState(
        prediction.end_s,
        layout,
        layout.advance(prediction.mean_after, shift[after]),
        joint[after, after],
        prediction.last.is_mobile,
        probabilities,
        onsets.pruned(after, layout.position, variance_m2),
        prediction.bias_variances,
        prediction.lasting_share,
    )
    return state, epoch, mixture
