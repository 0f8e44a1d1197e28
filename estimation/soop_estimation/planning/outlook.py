"""What a planned site should give: how many rounds are `ok`, and their median error."""

from typing import NamedTuple

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.bounds.area import rms_errors_m
from soop_estimation.bounds.exact import RoundBound
from soop_estimation.bounds.report import agent_ids
from soop_estimation.planning.parameters import PLANNING
from soop_estimation.planning.reception import Heard, Reception
from soop_protocol.values.site import Site


class Outlook(NamedTuple):
    ok_share: float
    median_error_m: float
    """Over all the rounds, with an infinite error for those that give no fix."""
    spare_towers: int | None
    """In the median round. None if that measures nothing."""


def outlook(site: Site, reception: Reception, states: Floats) -> Outlook:
    """By Monte Carlo over which beacons a round measures, at each of the states."""
    heard, rng = reception.heard_in(site), np.random.default_rng(0)
    chances = np.array([each.chance for each in heard.values()])
    known: dict[bytes, tuple[Floats, float]] = {}
    rounds = []
    for is_measured in rng.random((PLANNING.draws, len(heard))) < chances:
        if (key := is_measured.tobytes()) not in known:
            pairs = zip(heard.items(), is_measured, strict=True)
            measured = {name: each._replace(chance=1.0) for (name, each), kept in pairs if kept}
            known[key] = _one_round(site, reception, states, measured)
        rounds.append(known[key])
    errors_m = np.array([errors_m for errors_m, _ in rounds])
    is_ok = PLANNING.ellipse_ratio * errors_m <= site.max_error_m
    spare = np.quantile([spare for _, spare in rounds], 0.5, method="lower")
    return Outlook(
        float(is_ok.mean()),
        PLANNING.median_ratio * float(np.quantile(errors_m, 0.5, method="lower")),
        int(spare) if np.isfinite(spare) else None,
    )


def _one_round(
    site: Site, reception: Reception, states: Floats, measured: dict[str, Heard]
) -> tuple[Floats, float]:
    """The RMS error at each place, and the towers to spare. With too few there is no fix."""
    no_fix = np.full(len(states), np.inf)
    if not (observations := reception.observations_of(site, measured)):
        return no_fix, -np.inf
    round_ = RoundBound(observations, site, agent_ids(site))
    is_named = np.array([not measured[each.beacon].needs_assigning for each in observations])
    spare, named_spare = round_.problem.spare_towers(), round_.problem.spare_towers(is_named)
    is_checked = spare >= 1 and (named_spare >= 0 or spare >= PLANNING.spare_towers_to_assign)
    return rms_errors_m(round_, states) if is_checked else no_fix, spare
