"""What a planned site should give: how many rounds are `ok`, and their median error."""

from typing import NamedTuple

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.bounds.area import rms_errors_m
from soop_estimation.bounds.exact import RoundBound
from soop_estimation.bounds.report import agent_ids
from soop_estimation.planning.geometry import TowerGeometry
from soop_estimation.planning.parameters import PLANNING
from soop_estimation.planning.reception import Heard, Reception
from soop_protocol.values.site import Site


class Outlook(NamedTuple):
    ok_share: float
    median_error_m: float
    """Over all the rounds, with an infinite error for those that give no fix."""
    spare_towers: int | None
    """In the median round. None if that measures nothing."""


def outlook(site: Site, reception: Reception, geometry: TowerGeometry) -> Outlook:
    """By Monte Carlo over which beacons a round measures, at each place to plan for."""
    heard, rng = reception.heard_in(site), np.random.default_rng(0)
    chances = np.array([each.chance for each in heard.values()])
    known: dict[bytes, tuple[Floats, float]] = {}
    rounds = []
    for is_measured in rng.random((PLANNING.draws, len(heard))) < chances:
        if (key := is_measured.tobytes()) not in known:
            pairs = zip(heard.items(), is_measured, strict=True)
            measured = {name: each._replace(chance=1.0) for (name, each), kept in pairs if kept}
            known[key] = _one_round(site, reception, geometry, measured)
        rounds.append(known[key])
    errors_m = np.array([errors_m for errors_m, _ in rounds])
    spare = np.quantile([spare for _, spare in rounds], 0.5, method="lower")
    return Outlook(
        float(np.isfinite(errors_m).mean()),
        PLANNING.median_ratio * float(np.quantile(errors_m, 0.5, method="lower")),
        int(spare) if np.isfinite(spare) else None,
    )


def _one_round(
    site: Site, reception: Reception, geometry: TowerGeometry, measured: dict[str, Heard]
) -> tuple[Floats, float]:
    """The RMS error at each place, which is infinite if the fix is not `ok`; and the spare towers.

    A fix's ellipse allows for a fault in any one tower, and so grows if the fix rests on one.
    """
    no_fix = np.full(len(geometry.states), np.inf)
    if not (observations := reception.observations_of(site, measured)):
        return no_fix, -np.inf
    round_ = RoundBound(observations, site, agent_ids(site))
    is_named = np.array([not measured[each.beacon].needs_assigning for each in observations])
    spare, named_spare = round_.problem.spare_towers(), round_.problem.spare_towers(is_named)
    if spare < 1 or (named_spare < 0 and spare < PLANNING.spare_towers_to_assign):
        return no_fix, spare
    errors_m = rms_errors_m(round_, geometry.states)
    squares, with_one_lost = geometry.squares_m2(geometry.weights(measured)[None])
    growths = np.sqrt(with_one_lost / squares).reshape(len(errors_m), -1).mean(axis=1)
    ratios = np.maximum(PLANNING.ellipse_ratio, PLANNING.fault_ellipse_ratio * growths)
    return np.where(ratios * errors_m <= site.max_error_m, errors_m, no_fix), spare
