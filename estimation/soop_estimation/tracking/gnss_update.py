"""The Kalman update by GNSS positions, after a round's own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.models.biases import GnssError
from soop_estimation.models.earth import geodetic_of
from soop_estimation.models.state import StateLayout
from soop_estimation.tracking.innovations import Correction
from soop_estimation.tracking.parameters import TRACKING
from soop_estimation.tracking.smoother import Epoch
from soop_estimation.tracking.update import Update, has_converged
from soop_protocol.values.gnss import GnssFix


class GnssPosition(NamedTuple):
    """One agent's GNSS fix in a round."""

    agent: int
    fix: GnssFix
    time_s: float
    """From the round's first sample."""

    def offset_m(self, layout: StateLayout, state: Floats) -> Floats:
        """East and north, from where a state puts the agent at that time."""
        there = state.copy()
        there[layout.position[self.agent]] = geodetic_of([self.fix])[0]
        at_origin_m = layout.difference(there, state)[layout.position[self.agent, :2]]
        offset_m: Floats = at_origin_m - self.time_s * state[layout.velocity[self.agent, :2]]
        return offset_m

    def jacobian(self, layout: StateLayout) -> Floats:
        """Of the agent's east and north at that time, by the state."""
        rows = np.zeros((2, layout.size))
        rows[:, layout.position[self.agent, :2]] = np.eye(2)
        rows[:, layout.velocity[self.agent, :2]] = self.time_s * np.eye(2)
        return rows

    def sigma_m(self, epoch: Epoch) -> float:
        """With what an error of the latency, and an acceleration meanwhile, may add."""
        speed_mps = float(np.linalg.norm(epoch.state[epoch.layout.velocity[self.agent]]))
        added_m = (
            TRACKING.gnss_latency_sigma_s * speed_mps,
            TRACKING.gnss_bend_mps2 * self.time_s**2 / 2,
        )
        return float(np.linalg.norm([self.fix.sigma_m, *added_m]))

    def distance_m(self, epoch: Epoch) -> float:
        return float(np.linalg.norm(self.offset_m(epoch.layout, epoch.state)))


def shift_chi_squares(epoch: Epoch, positions: Sequence[GnssPosition]) -> Floats:
    """The evidence that each position alone is shifted, and last that all are shifted alike.

    Each is a likelihood ratio test of two degrees of freedom, against a filter that has not taken
    them in. For the offsets r, their covariance S, and the G by which a shift enters them:

        chi-square = r' S^-1 G (G' S^-1 G)^-1 G' S^-1 r
    """
    layout, count = epoch.layout, len(positions)
    design = np.vstack([each.jacobian(layout) for each in positions])
    variances = np.repeat([each.sigma_m(epoch) ** 2 for each in positions], 2)
    weights = np.linalg.inv(design @ epoch.covariance @ design.T + np.diag(variances))
    offsets_m = np.concatenate([each.offset_m(layout, epoch.state) for each in positions])
    shifts = np.kron(np.vstack([np.eye(count), np.ones(count)])[:, None], np.eye(2))
    scores, information = shifts @ weights @ offsets_m, shifts @ weights @ shifts.mT
    chi_squares: Floats = np.vecdot(scores, np.linalg.solve(information, scores[..., None])[..., 0])
    return chi_squares


def with_gnss(update: Update, positions: Sequence[GnssPosition]) -> Update:
    """An update that has taken in these positions too, linearised where they put the agents.

    Left at the beacons' own solution, its slopes would differ from the next round's as if the
    agents had driven that far. The filter would take that for parallax, and grow too sure.
    """
    aided = _corrected(update, positions)
    about = update.step
    for _ in range(TRACKING.max_iterations):
        if not update.relinearised or has_converged(update.epoch.layout, aided.step - about):
            break
        if not (again := update.relinearised(about := aided.step)):
            break
        aided = _corrected(again, positions)
    return aided


def _corrected(update: Update, positions: Sequence[GnssPosition]) -> Update:
    """The linear update by the positions.

        z = p + v t + sigma (sqrt(s) b + sqrt(1 - s) n)

    b is the receiver's slow error, which is in the state, s is its share, and n is white.
    """
    epoch, correction = update.epoch, update.correction
    layout, share = epoch.layout, TRACKING.gnss_slow_share
    if not (positions := [each for each in positions if GnssError.of(each.agent) in layout]):
        return update
    design = np.zeros((2 * len(positions), len(correction.shift)))
    innovations, variances = [], []
    for rows, each in zip(np.split(design[:, epoch.now], len(positions)), positions, strict=True):
        slow, sigma_m = layout[GnssError.of(each.agent)], each.sigma_m(epoch)
        rows[:] = each.jacobian(layout)
        rows[:, slow] = sigma_m * share**0.5 * np.eye(2)
        innovations += [*each.offset_m(layout, epoch.state) - rows[:, slow] @ epoch.state[slow]]
        variances += [(1 - share) * sigma_m**2] * 2
    cross = correction.covariance @ design.T
    gain = np.linalg.solve(design @ cross + np.diag(variances), cross.T).T
    kept = np.eye(len(gain)) - gain @ design
    covariance = kept @ correction.covariance @ kept.T + gain * variances @ gain.T
    aided = Correction(correction.shift + gain @ innovations, covariance, *correction[2:])
    return update.redone(aided, replace(update.onsets, errors=update.onsets.errors @ kept.T))
