"""The posterior probability of each assignment of a round's peaks to its towers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from soop_estimation.arrays import Floats, Integers, quadratic_forms
from soop_estimation.integrity.assignment.beam import UNLISTED, Beam, decide, first_beam, levels_db
from soop_estimation.integrity.assignment.parameters import ASSIGNMENT
from soop_estimation.integrity.assignment.paths import Decisions
from soop_estimation.integrity.assignment.plane import Expected, Plane
from soop_estimation.models.shared_channel import SharedChannel, UnassignedPeak
from soop_protocol.values.constants import SPEED_OF_LIGHT_MPS
from soop_protocol.values.observation import Observation
from soop_protocol.values.site import Beacon, Settings

_DIFFUSE_SKEW_MPS = 1e3


class Match(NamedTuple):
    peak: UnassignedPeak
    tower: Beacon
    blend_sigma_s: float
    """What to add to the peak's sigma, since it may also hold a tower that got no peak."""


class Assignment(NamedTuple):
    probability: float
    matches: tuple[Match, ...]


def assign(
    shared: Sequence[SharedChannel],
    known: Sequence[Observation],
    settings: Settings,
    agents: tuple[str, str],
    expected: Expected | None = None,
) -> list[Assignment]:
    """The likeliest assignment, and then those that compete with it.

    The observations of `known` beacons, and the `expected` places, help to decide. One assignment
    that is always weighed gives no peak to any tower, as is right if the site is wrong.
    """
    if not (shared := [each for each in shared if each.peaks and each.towers]):
        return [Assignment(1.0, ())]
    speed_mps = SPEED_OF_LIGHT_MPS / settings.refractive_index
    decisions = Decisions.of(known, shared, speed_mps)
    plane = Plane(decisions, settings, agents, expected)
    beam = _search(decisions, plane)

    # Hypotheses that differ only in where they started, or in a known beacon, are one assignment.
    shared_part = np.hstack(
        [each[:, decisions.known_count :] for each in (beam.peaks, beam.towers)]
    )
    distinct, labels = np.unique(shared_part, axis=0, return_inverse=True)
    weights = special.softmax(
        _tdoa_scores(beam, decisions, plane) + _fdoa_scores(beam, decisions, plane)
    )
    probabilities = np.bincount(labels, weights).astype(float)
    resolutions_m = np.array(
        [0.0] * decisions.known_count + [speed_mps * each.resolution_s for each in shared]
    )

    def matches(label: int) -> tuple[Match, ...]:
        one = beam.take(np.argmax(weights * (labels == label), keepdims=True))
        return tuple(
            Match(decisions.peaks[peak], tower, blend_m / speed_mps)
            for peak, index, blend_m in _blends_m(one, decisions, plane, resolutions_m)
            if isinstance(tower := decisions.towers[index], Beacon)
        )

    competing = _competing(distinct, probabilities)
    return [Assignment(probability, matches(label)) for label, probability in competing.items()]


def _search(decisions: Decisions, plane: Plane) -> Beam:
    """The best hypotheses over all the paths, and the best of those that assign nothing.

    Those also stand for a true hypothesis that the beam had no room for, where its mirror image
    may be left and fit almost as well.
    """
    beam, held = first_beam(plane), 1.0
    for path in decisions.paths[: decisions.known_count]:
        beam, _ = decide(beam, path, decisions, plane)
    none = beam.take(np.argsort(-beam.scores)[: len(plane.means)])
    for path in (shared := decisions.paths[decisions.known_count :]):
        beam, share = decide(beam, path, decisions, plane)
        held *= share
    peaks, towers = (
        np.pad(each, ((0, 0), (0, len(shared))), constant_values=UNLISTED)
        for each in (none.peaks, none.towers)
    )
    by_chance = ASSIGNMENT.wrong_site_prior + (1 - held) * decisions.mirror_probability
    log_priors = none.log_priors + np.log(by_chance)
    none = none._replace(peaks=peaks, towers=towers, log_priors=log_priors)
    best = beam.take(np.argsort(-beam.scores)[: ASSIGNMENT.ranked])
    best = best.take(best.scores > best.scores[0] - ASSIGNMENT.ranked_log_odds)
    return Beam._make(map(np.concatenate, zip(best, none, strict=True)))


def _tdoa_scores(beam: Beam, decisions: Decisions, plane: Plane) -> Floats:
    """The scores, marginalised over how far the TDOAs err beyond their sigmas."""
    scores = [beam.refitted(decisions, plane, each).scores for each in ASSIGNMENT.noises_m]
    marginal: Floats = np.logaddexp.reduce(np.log(ASSIGNMENT.noise_priors)[:, None] + scores)
    return marginal


def _fdoa_scores(beam: Beam, decisions: Decisions, plane: Plane) -> Floats:
    """The log odds that the FDOAs come from the towers' directions, and not from any directions.

        rate = skew + tuner error of its frequency + u_2 . v_2 - u_1 . v_1 + noise

    All of these are Gaussian, so each likelihood is one covariance of the rates.
    """
    used, free = beam.peaks != UNLISTED, np.repeat(plane.is_free, 2)
    directions = plane.predict(beam.states, beam.towers)[1][..., :4] * free
    channels = np.array([each.channel for each in decisions.paths])
    identity, both = np.eye(len(channels)), used[:, :, None] & used[:, None]
    noise = decisions.rate_variances[beam.peaks] + ASSIGNMENT.fdoa_noise_mps**2
    rates_mps = decisions.rates_mps[beam.peaks] * used

    # By hypothesis of the directions, speed, tuner error and assignment.
    motions = np.array(
        [directions @ directions.mT, np.broadcast_to(identity * plane.is_free.sum(), both.shape)]
    )
    motions = motions[:, None, None] * np.square(ASSIGNMENT.speeds_mps)[:, None, None, None, None]
    tuners = np.square(ASSIGNMENT.tuner_errors_mps)[:, None, None, None] * (
        channels[:, None] == channels
    )
    covariances = both * (_DIFFUSE_SKEW_MPS**2 + tuners + motions) + identity * noise[:, None]
    forms, log_determinants = quadratic_forms(covariances, rates_mps[:, None])
    directed, undirected = special.logsumexp(-(forms[..., 0] + log_determinants) / 2, axis=(1, 2))
    odds = directed - undirected
    useless = ASSIGNMENT.useless_fdoas_prior
    scores: Floats = np.logaddexp(odds + np.log(1 - useless), np.log(useless))
    return scores


def _blends_m(
    one: Beam, decisions: Decisions, plane: Plane, resolutions_m: Floats
) -> list[tuple[int, int, float]]:
    """One hypothesis's peaks and towers, each with its error if a tower without a peak is in it.

    That tower's peak would lie on this one, or on one that shares a path with it.
    """
    everyone: Integers = np.arange(len(decisions.towers))
    predicted_m = plane.predict(one.states, everyone)[0][0]
    levels = levels_db(one.states, everyone, decisions, plane)[0]
    paths = np.array([each.paths for each in decisions.peaks])
    blends = []
    for peak, tower in zip(one.peaks[0].tolist(), one.towers[0].tolist(), strict=True):
        if peak == UNLISTED:
            continue
        channel = decisions.channels[peak]
        unheard = (decisions.tower_channels == channel) & ~np.isin(everyone, one.towers)
        unheard &= levels > levels[tower] + ASSIGNMENT.blend_level_db
        related = (decisions.channels == channel) & (paths == paths[peak]).any(axis=1)
        apart_m = np.abs(predicted_m[unheard, None] - decisions.tdoas_m[related])
        near_m = apart_m[apart_m < ASSIGNMENT.blend_cells * resolutions_m[channel]]
        blends.append((peak, tower, ASSIGNMENT.blend_share * float(near_m.max(initial=0))))
    return blends


def _competing(assignments: Integers, probabilities: Floats) -> dict[int, float]:
    """The best and its few likeliest competitors, whose probabilities stand for the others' too.

    Each row holds the peak of every path, and then its tower.
    """
    is_assigned = assignments != UNLISTED
    # Giving no peak to any tower stands against all the other assignments together.
    best = int(np.argmax(probabilities * (is_assigned.any(axis=1) | (probabilities > 0.5))))
    # To leave out just one of the best's peaks is a fault of that tower, which the solver weighs.
    differs = assignments != assignments[best]
    is_subset = ~(differs & is_assigned).any(axis=1) & is_assigned.any(axis=1)
    others = probabilities * ~(is_subset & (differs.sum(axis=1) <= 2)) * differs.any(axis=1)
    kept = np.argsort(-others)[: ASSIGNMENT.max_competing]
    kept = kept[others[kept] > ASSIGNMENT.negligible_probability]
    shares = others[kept] * (others.sum() / others[kept].sum() if len(kept) else 0)
    return {best: 1 - float(shares.sum())} | dict(zip(kept.tolist(), shares.tolist(), strict=True))
