"""The same peaks in two dwells, and the tuner errors that their drift shows."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from soop_estimation.measuring.co_channel.parameters import CO_CHANNEL
from soop_estimation.measuring.correlation.detection import Detection
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.expected import ExpectedSignal
from soop_protocol.values.constants import SPEED_OF_LIGHT_MPS


class RateEstimate(NamedTuple):
    value: float
    variance: float


def same_peaks(
    first: Sequence[Detection], later: Sequence[Detection], carrier_hz: float, resolution_s: float
) -> list[tuple[int, int]]:
    """The indices of the peaks that lead to each other alone, by the mean of their rates.

    A tuner error falsifies all the rates alike. So one dwell may be slid against the other, if
    most of the peaks then match.
    """
    start_s, end_s = first[0].delay.at_s, later[0].delay.at_s
    ours, theirs = (
        np.array([(each.delay.tdoa_at((start_s + end_s) / 2), each.coherence) for each in dwell]).T
        for dwell in (first, later)
    )
    apart_s = ours[0, :, None] - theirs[0]
    max_shift_s = 2 * PARAMETERS.tuner_margin_hz / carrier_hz * abs(end_s - start_s)
    shifts_s = np.r_[0, apart_s[np.abs(apart_s) < max_shift_s]]
    matches = np.abs(apart_s - shifts_s[:, None, None]) < CO_CHANNEL.same_peak_cells * resolution_s
    shares = (matches @ theirs[1] @ ours[1]) / np.linalg.norm(ours[1]) / np.linalg.norm(theirs[1])
    same = matches[np.argmax(shares * (shares > CO_CHANNEL.min_matched_share))]
    is_clear = same & (same.sum(axis=0) == 1) & (same.sum(axis=1, keepdims=True) == 1)
    return [(i, j) for i, j in np.argwhere(is_clear).tolist()]


def tuner_errors(
    dwells: Mapping[ExpectedSignal, Sequence[Detection]],
) -> dict[ExpectedSignal, RateEstimate]:
    """Each dwell's tuner error, to within the agents' speed. None unless a tuning is revisited.

    The peaks' drift between the two visits is about the clocks' skew, and so are all true rates.
    """
    fixed = {signal: peaks for signal, peaks in dwells.items() if not signal.beacon_state}
    if not (skew := _drift(fixed)):
        return {}
    variance = skew.variance + (CO_CHANNEL.rate_spread_mps / SPEED_OF_LIGHT_MPS) ** 2
    return {
        signal: RateEstimate(float(np.median([p.delay.rate for p in peaks])) - skew.value, variance)
        for signal, peaks in fixed.items()
    }


def _drift(dwells: Mapping[ExpectedSignal, Sequence[Detection]]) -> RateEstimate | None:
    """The weighted mean slope of the TDOAs, from each tuning's first dwell to its later ones."""
    firsts: dict[tuple[str, float], Sequence[Detection]] = {}
    rows = []
    for signal, later in dwells.items():
        first = firsts.setdefault((signal.beacon.id, signal.pair.first.frequency_hz), later)
        if first is later:
            continue
        carrier_hz, resolution_s = signal.beacon.frequency_hz, 1 / signal.pair.bandwidth_hz
        for i, j in same_peaks(first, later, carrier_hz, resolution_s):
            before, after = first[i], later[j]
            span_s = after.delay.at_s - before.delay.at_s
            weight = span_s**2 / (before.tdoa_sigma_s**2 + after.tdoa_sigma_s**2)
            rows.append(((after.delay.tdoa_s - before.delay.tdoa_s) / span_s, weight))
    if not rows:
        return None
    slopes, weights = np.transpose(rows)
    return RateEstimate(float(np.average(slopes, weights=weights)), 1 / float(weights.sum()))
