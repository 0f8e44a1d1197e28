"""Beam search over assignments: decide one path after another, and keep the likeliest hypotheses.

Each hypothesis has its own fit of the agents' positions, which predicts where the next tower's peak
should be. Its score is its log odds against every path being an unlisted transmitter's.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from soop_estimation.arrays import Floats, Integers, Mask
from soop_estimation.integrity.assignment.parameters import ASSIGNMENT
from soop_estimation.integrity.assignment.paths import Decisions, Path
from soop_estimation.integrity.assignment.plane import Fit, Plane

UNLISTED = -1


class Beam(NamedTuple):
    """Arrays by hypothesis."""

    priors: Integers
    """Which of the plane's Gaussians it started from."""
    peaks: Integers
    """For each path so far. `UNLISTED` here and in `towers` leaves the path out."""
    towers: Integers
    log_priors: Floats
    states: Floats
    covariances: Floats
    log_likelihoods: Floats

    @property
    def scores(self) -> Floats:
        return self.log_priors + self.log_likelihoods

    def take(self, which: Integers | Mask) -> "Beam":
        return Beam._make(each[which] for each in self)

    def refitted(self, decisions: Decisions, plane: Plane, noise_m: float) -> "Beam":
        """With this further noise on every TDOA."""
        weights = (self.peaks != UNLISTED) / (decisions.variances_m2[self.peaks] + noise_m**2)
        tdoas_m = decisions.tdoas_m[self.peaks]
        fit: Fit = plane.fit(self.states, self.priors, self.towers, tdoas_m, weights)
        return self._replace(**fit._asdict())


def first_beam(plane: Plane) -> Beam:
    count = len(plane.means)
    undecided = np.zeros((count, 0), int)
    fit = plane.means, plane.covariances, np.zeros(count)
    return Beam(np.arange(count), undecided, undecided, plane.log_weights, *fit)


def decide(beam: Beam, path: Path, decisions: Decisions, plane: Plane) -> tuple[Beam, float]:
    """The likeliest hypotheses once this path is left out, or given a peak and a tower.

    Also returns the share of the probability that they hold.
    """
    free_towers = ~(beam.towers[..., None] == path.towers).any(axis=1)
    taken = np.where(beam.peaks == UNLISTED, UNLISTED, decisions.second_paths[beam.peaks])
    free_peaks = ~(taken[..., None] == decisions.second_paths[path.peaks]).any(axis=1)
    # By hypothesis, peak and tower.
    log_priors = np.log(1 - path.unlisted_prior) + decisions.peak_log_priors(path)[:, None]
    log_priors = log_priors + _tower_log_priors(beam, path, free_towers, decisions, plane)[:, None]
    gains = log_priors + _innovation_log_densities(beam, path, decisions, plane)
    gains[~(free_peaks[:, :, None] & free_towers[:, None])] = -np.inf
    unlisted = np.where(free_towers.any(axis=1), np.log(path.unlisted_prior), 0.0)[:, None]

    gains, log_priors = (
        np.hstack([each.reshape(len(each), -1), unlisted]) for each in (gains, log_priors)
    )
    kept, share = _likeliest(beam.scores[:, None] + gains)
    parents, options = np.unravel_index(kept, gains.shape)
    peaks = np.r_[np.repeat(path.peaks, len(path.towers)), UNLISTED][options]
    towers = np.r_[np.tile(path.towers, len(path.peaks)), UNLISTED][options]
    children = beam.take(parents)
    children = children._replace(
        peaks=np.column_stack([children.peaks, peaks]),
        towers=np.column_stack([children.towers, towers]),
        log_priors=children.log_priors + log_priors[parents, options],
    )
    return children.refitted(decisions, plane, ASSIGNMENT.search_noise_m), share


def levels_db(states: Floats, towers: Integers, decisions: Decisions, plane: Plane) -> Floats:
    """How strong each tower should be, less a constant."""
    return decisions.powers_db[towers] - plane.path_losses_db(states, towers)


def _tower_log_priors(
    beam: Beam, path: Path, free: Mask, decisions: Decisions, plane: Plane
) -> Floats:
    """That each free tower is the next strongest heard, by the Plackett-Luce model of ranks."""
    logs = (
        levels_db(beam.states, path.towers, decisions, plane)
        / decisions.level_scales_db[path.towers]
    )
    # A finite floor, since a hypothesis may have no tower left.
    priors: Floats = special.log_softmax(np.where(free, logs, -1e6), axis=1)
    return priors


def _innovation_log_densities(beam: Beam, path: Path, decisions: Decisions, plane: Plane) -> Floats:
    """ln N(peak; predicted, J P J' + R), by hypothesis, peak and tower."""
    predicted_m, jacobian = plane.predict(beam.states, path.towers)
    noise = decisions.variances_m2[path.peaks, None] + ASSIGNMENT.search_noise_m**2
    variances = np.vecdot(jacobian @ beam.covariances, jacobian).clip(min=0)[:, None] + noise
    misses_m = decisions.tdoas_m[path.peaks, None] - predicted_m[:, None]
    logs: Floats = -(misses_m**2 / variances + np.log(2 * np.pi * variances)) / 2
    return logs


def _likeliest(scores: Floats) -> tuple[Integers, float]:
    """The flat indices of as many of the best as the beam holds, and their share of probability."""
    scores = scores.ravel() - scores.max()
    near = np.flatnonzero(scores > -ASSIGNMENT.beam_log_odds)
    if len(near) <= ASSIGNMENT.beam_width:
        return near, 1.0
    kept = near[np.argpartition(-scores[near], ASSIGNMENT.beam_width)[: ASSIGNMENT.beam_width]]
    return kept, float(np.exp(scores[kept]).sum() / np.exp(scores[near]).sum())
