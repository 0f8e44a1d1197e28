"""Widens an aided track's ellipse to cover a walk-off of GNSS that cannot yet be detected."""

from collections.abc import Sequence

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.integrity.status import beyond_the_limit, largest_error_m
from soop_estimation.models.earth import enu_rotation, geodetic_of, to_ecef
from soop_estimation.tracking.parameters import TRACKING
from soop_protocol.values.ellipse import CHI_SQUARE_999
from soop_protocol.values.fix import AgentFix, Track


def protected(track: Track, unaided: Sequence[Track], max_error_m: float) -> Track:
    """The track, with room in its 99.9% ellipses for any unaided copy to be the right one."""
    if not unaided:
        return track
    agents = tuple(
        _widened(agent, [each.agents[side] for each in unaided])
        for side, agent in enumerate(track.agents)
    )
    track = track.model_copy(update={"agents": agents})
    if track.status == "ok" and (error_m := largest_error_m(agents)) > max_error_m:
        reason = f"{beyond_the_limit(error_m, max_error_m)}: the beacons check GNSS no closer"
        return track.model_copy(update={"status": "coasting", "reason": reason})
    return track


def _widened(aided: AgentFix, unaided: Sequence[AgentFix]) -> AgentFix:
    covariance = np.array(aided.position_cov_enu_m2)
    covariance[:2, :2] += max((_added_covariance(aided, each) for each in unaided), key=np.trace)
    return aided.model_copy(update={"position_cov_enu_m2": tuple(map(tuple, covariance.tolist()))})


def _added_covariance(aided: AgentFix, unaided: AgentFix) -> Floats:
    """The horizontal covariance whose 99.9% ellipse is the protection level of solution separation.

        level = d + K sigma,   along each axis of P_unaided - P_aided

    d is the distance between the two. It does not suffice alone, since the unaided position may
    happen to err the way that GNSS walks.
    """
    places = geodetic_of([aided, unaided])
    apart_m = enu_rotation(places[0])[:2] @ np.diff(to_ecef(places), axis=0)[0]
    gained = np.subtract(unaided.position_cov_enu_m2, aided.position_cov_enu_m2)[:2, :2]
    variances, axes = np.linalg.eigh(gained)
    sigmas_m = variances.clip(min=0) ** 0.5
    levels_m = np.linalg.norm(apart_m) + TRACKING.gnss_protection_sigmas * sigmas_m
    added: Floats = axes * levels_m**2 @ axes.T / CHI_SQUARE_999
    return added
