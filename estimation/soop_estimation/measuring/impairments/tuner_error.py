"""Estimation and removal of the frequency error between the two agents' tuners.

The error goes straight into the FDOA: 300 Hz at 600 MHz looks like 150 m/s. The TDOA is immune,
so its drift measures the error: coarsely within one dwell, and finely from round to round.
Until the error is known, that drift in effect replaces the FDOA.
"""

import math
import statistics
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from soop_estimation.measuring.acquisition.round_search import Detections
from soop_estimation.measuring.co_channel.revisit import RateEstimate
from soop_estimation.measuring.correlation.detection import Detection
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.delay_model import DelayModel
from soop_estimation.measuring.signals.expected import ExpectedSignal
from soop_estimation.models.clock import ClockNoise
from soop_protocol.values.constants import SPEED_OF_LIGHT_MPS
from soop_protocol.values.site import Settings

_NO_ERROR = RateEstimate(0.0, 0.0)


class _Key(NamedTuple):
    """One beacon at one tuning. The error is the tuning's, but the TDOA history is the beacon's."""

    tuning_hz: float
    beacon: str
    frequency_hz: float


def _key(signal: ExpectedSignal) -> _Key:
    return _Key(signal.pair.first.frequency_hz, signal.beacon.id, signal.beacon.frequency_hz)


@dataclass
class _ErrorFilter:
    """A scalar Kalman filter on one tuner error, as a delay rate."""

    variance: float
    value: float = 0.0
    delay: DelayModel | None = None
    """The previous detection's, uncorrected. Its sigmas follow."""
    tdoa_sigma_s: float = 0.0
    rate_sigma: float = 0.0
    slopes: int = 0
    """How many slopes of the TDOA the value rests on."""

    def update(self, measured: float, variance: float) -> bool:
        """Apply a measurement if it passes the innovation gate, and return whether it did."""
        total = self.variance + variance
        if (measured - self.value) ** 2 > PARAMETERS.tuner_gate_sigmas**2 * total:
            return False
        self.value += self.variance / total * (measured - self.value)
        self.variance *= variance / total
        return True

    def correct(self, detection: Detection) -> Detection:
        return replace(
            detection,
            delay=replace(detection.delay, rate=detection.delay.rate - self.value),
            rate_sigma=math.sqrt(detection.rate_sigma**2 + self.variance),
        )


class TunerErrors:
    """Estimates the error at each tuning, and removes it once the tuners are seen to differ."""

    def __init__(self, settings: Settings, *, detected: bool = False) -> None:
        self._settings = settings
        self._filters: dict[_Key, _ErrorFilter] = {}
        self._provisional: dict[_Key, _ErrorFilter] = {}
        self._common_error = _NO_ERROR
        self.detected = detected

    @property
    def is_correcting(self) -> bool:
        """Whether the tuners are known to differ, or seem to in this round."""
        limit = PARAMETERS.tuner_gate_sigmas**2
        return self.detected or any(
            f.value**2 > limit * f.variance for f in self._provisional.values()
        )

    @property
    def largest_hz(self) -> float:
        filters = self._provisional | self._filters
        return max((abs(f.value) * key.frequency_hz for key, f in filters.items()), default=0)

    def error(self, signal: ExpectedSignal) -> float:
        """The error that is removed from this signal's delay rate."""
        return self._filter(signal).value if self.is_correcting else 0.0

    def move_origin(self, elapsed_s: float, offset_change_s: float) -> None:
        for each in self._filters.values():
            each.delay = each.delay and each.delay.from_origin(elapsed_s, offset_change_s)

    def corrected(self, signal: ExpectedSignal, detection: Detection) -> Detection:
        return self._filter(signal).correct(detection) if self.is_correcting else detection

    def update(self, detections: Detections, *, has_losses: bool = False) -> None:
        """Update the estimates from detections whose beacons are known.

        No slope is taken to, within or from a round that is known to have lost samples.
        """
        if has_losses or self._has_stepped(detections):
            self._forget_delays(detections)
        for signal, detection in detections.items():
            self._update(signal, detection)
            if has_losses:
                self._forget_delays([signal])
        in_error = {
            key.tuning_hz
            for key, each in self._filters.items()
            if each.value**2 > PARAMETERS.tuner_detection_sigmas**2 * each.variance
        }
        # An error at only one tuning is more likely its beacon's fault, which the solver will find.
        self.detected = self.detected or len(in_error) >= 2

    def suppose(self, errors: Mapping[ExpectedSignal, RateEstimate]) -> None:
        """Take coarse errors for this round alone, since fast agents can give the same signs."""
        self._provisional = {_key(s): _ErrorFilter(e.variance, e.value) for s, e in errors.items()}

    def _forget_delays(self, signals: Iterable[ExpectedSignal]) -> None:
        for key in self._filters.keys() & map(_key, signals):
            self._filters[key].delay = None

    def _filter(self, signal: ExpectedSignal) -> _ErrorFilter:
        """The signal's own. On a shared frequency it is the surest of any beacon there."""
        keys = [_key(each) for each in signal.by_beacon.values()]
        known = [own[k] for own in (self._filters, self._provisional) for k in keys if k in own]
        unknown = _ErrorFilter((PARAMETERS.tuner_prior_hz / signal.beacon.frequency_hz) ** 2)
        return min(known, key=lambda each: each.variance, default=unknown)

    def _update(self, signal: ExpectedSignal, new: Detection) -> None:
        """Measure the error as the carrier's rate less the envelope's, then less the TDOAs'."""
        key, slope = _key(signal), self._from_slope(signal, new)
        delay, prior = new.delay, (PARAMETERS.tuner_prior_hz / key.frequency_hz) ** 2
        state = self._filters.setdefault(key, _ErrorFilter(prior))
        state.variance += (PARAMETERS.tuner_process_noise_hz / key.frequency_hz) ** 2
        within_dwell = delay.rate - new.envelope_rate, new.envelope_rate_sigma**2
        is_sound = state.update(*within_dwell)
        if is_sound and slope:
            is_accepted = state.update(slope.value, slope.variance)
            # Lost samples spoil a slope. Of just two that disagree, either may be the spoilt one.
            is_sound = is_accepted or state.slopes != 1
            state.slopes += is_accepted
        if not is_sound:
            state = self._filters[key] = _ErrorFilter(prior)
            state.update(*within_dwell)
        state.delay, state.tdoa_sigma_s, state.rate_sigma = delay, new.tdoa_sigma_s, new.rate_sigma

    def _from_slope(self, signal: ExpectedSignal, new: Detection) -> RateEstimate | None:
        """The error by the trapezoid rule: the mean of two rates is the TDOA's slope between."""
        state, delay = self._filters.get(_key(signal)), new.delay
        if not (state and state.delay and (apart_s := delay.at_s - state.delay.at_s) > 0.1):
            return None
        slope = (delay.tdoa_s - state.delay.tdoa_s) / apart_s
        variance = (new.tdoa_sigma_s**2 + state.tdoa_sigma_s**2) / apart_s**2
        variance += (new.rate_sigma**2 + state.rate_sigma**2) / 2
        variance += (self._settings.acceleration_mps2 * apart_s / 2 / SPEED_OF_LIGHT_MPS) ** 2
        variance += (signal.pair.max_doppler_rate_per_s * apart_s / 12) ** 2
        variance += _clock_variance(self._settings, apart_s, new.duration_s)
        return RateEstimate((delay.rate + state.delay.rate) / 2 - slope, variance)

    def _has_stepped(self, detections: Detections) -> bool:
        """Whether samples were lost since the last round: most slopes then show one error, once.

        A wrong sample rate shows that error in every round, and so is believed in the second.
        """
        slopes = {
            _key(signal): RateEstimate(slope.value - self.error(signal), slope.variance)
            for signal in sorted(detections, key=lambda each: -each.pair.middle_s)
            if (slope := self._from_slope(signal, detections[signal]))
        }
        if len(slopes) < 2:
            return False
        common = RateEstimate(*map(statistics.median, zip(*slopes.values(), strict=True)))
        is_common = sum(_agree(each, common) for each in slopes.values()) > 2 * len(slopes) / 3
        earlier, self._common_error = self._common_error, common
        return is_common and not (_agree(common, _NO_ERROR) or _agree(common, earlier))


def _agree(one: RateEstimate, other: RateEstimate) -> bool:
    limit = PARAMETERS.tuner_gate_sigmas**2 * (one.variance + other.variance)
    return (one.value - other.value) ** 2 <= limit


def _clock_variance(settings: Settings, apart_s: float, dwell_s: float) -> float:
    """The variance of the clocks' mean skew over an interval, about the mean of its two ends."""
    clock = ClockNoise.of_pair(settings.oscillator)
    ends = clock.dwell_rate_variance(dwell_s) / 2
    return clock.walk_per_s * apart_s / 12 + ends + clock.white_s / apart_s
