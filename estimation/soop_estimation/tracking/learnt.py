"""Takes the towers' errors out of a filter's state, and puts them into a new one."""

from collections.abc import Set
from dataclasses import replace

import numpy as np
from scipy import linalg

from soop_estimation.models.biases import Bias, TowerError, tower_errors
from soop_estimation.models.state import StateLayout
from soop_estimation.tracking.filter_state import FilterState
from soop_estimation.tracking.parameters import TRACKING
from soop_protocol.values.gnss import LearntTower, LearntTowers


def learnt_by(state: FilterState) -> LearntTowers:
    """The marginal of the towers' errors, in metres."""
    blocks = tower_errors(state.layout)
    axes, sigmas_m = state.layout.indices(blocks), np.repeat([each.sigma for each in blocks], 2)
    towers = (
        LearntTower(
            lat_deg=b.lat_deg,
            lon_deg=b.lon_deg,
            position_sigma_m=b.sigma,
            east_m=east,
            north_m=north,
        )
        for b, (east, north) in zip(
            blocks, (sigmas_m * state.mean[axes]).reshape(-1, 2), strict=True
        )
    )
    covariance = np.outer(sigmas_m, sigmas_m) * state.covariance[np.ix_(axes, axes)]
    return LearntTowers(towers=tuple(towers), covariance_m2=covariance.tolist())


def only_of(learnt: LearntTowers, listed: Set[tuple[float, float, float | None]]) -> LearntTowers:
    """What was learnt of the towers that still have the same latitude, longitude and sigma."""
    is_kept = [(t.lat_deg, t.lon_deg, t.position_sigma_m) in listed for t in learnt.towers]
    axes = np.flatnonzero(np.repeat(is_kept, 2))
    covariance = np.reshape(learnt.covariance_m2, (2 * len(is_kept),) * 2)[np.ix_(axes, axes)]
    towers = (each for each, kept in zip(learnt.towers, is_kept, strict=True) if kept)
    return LearntTowers(towers=tuple(towers), covariance_m2=covariance.tolist())


def knowing(state: FilterState, learnt: LearntTowers) -> FilterState:
    """A first state that has these towers' errors too, loosened a little."""
    if not learnt.towers:
        return state
    blocks: list[Bias] = [
        TowerError(t.position_sigma_m, TRACKING.learnt_tower_s, t.lat_deg, t.lon_deg)
        for t in learnt.towers
    ]
    sigmas_m = np.repeat([each.position_sigma_m for each in learnt.towers], 2)
    means_m = np.ravel([(each.east_m, each.north_m) for each in learnt.towers])
    # A file that was edited need not hold a covariance.
    variances_m2, axes = np.linalg.eigh(learnt.covariance_m2)
    covariance = axes * (variances_m2.clip(min=0) + TRACKING.relearning_sigma_m**2) @ axes.T
    layout = StateLayout.of_pair(blocks)
    return replace(
        state,
        layout=layout,
        mean=np.concatenate([state.mean, means_m / sigmas_m]),
        covariance=linalg.block_diag(state.covariance, covariance / np.outer(sigmas_m, sigmas_m)),
        onsets=state.onsets.none(layout.size),
        bias_variances=dict.fromkeys(blocks, 1.0),
    )
