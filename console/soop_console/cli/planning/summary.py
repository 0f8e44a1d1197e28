"""A plan as `soopnav plan --json` prints it."""

import math
from pathlib import Path

from soop_estimation.bounds.area import Area
from soop_estimation.bounds.link import Link
from soop_estimation.planning.plan import Choice, Plan
from soop_estimation.planning.reception import Reception
from soop_protocol.schedule.dwell_plan import plan_dwells, plan_length_s
from soop_protocol.values.base import Place, Value
from soop_protocol.values.site import AnyBeacon, Environment, Site


class Level(Value):
    """How the two agents should receive a chosen beacon."""

    id: str
    snr_db: tuple[float, float]
    is_measured: bool
    """Whether the SNR is from a scan."""
    chance: float
    """That a round measures it."""
    tdoa_sigma_m: float | None


class Summary(Value):
    """A plan. `error_m` and its like are geometric means of the RMS error over the area."""

    reason: str | None
    environment: Environment
    expected_error_m: float | None
    """The median error of one round."""
    expected_ok_share: float | None
    centre: Place
    radius_m: float
    round_s: float
    beacons: tuple[AnyBeacon, ...]
    levels: tuple[Level, ...]
    error_m: float | None
    equal_dwells_error_m: float | None
    nearest: tuple[str, ...]
    nearest_error_m: float | None
    gain: float | None
    """The error with the nearest beacons, over the plan's, if both give a fix."""
    picture: str | None
    written: str | None
    warnings: tuple[str, ...]


def summarise(
    plan: Plan, area: Area, link: Link, picture: Path | None, written: Path | None
) -> Summary:
    best_m, nearest_m = _error_m(plan.best), _error_m(plan.nearest)
    site = plan.best.site
    if nearest_m and nearest_m > site.max_error_m:
        nearest_m = None
    return Summary(
        reason=plan.reason,
        environment=site.environment or "ideal",
        expected_error_m=plan.expected_error_m,
        expected_ok_share=plan.expected_ok_share,
        levels=_levels(site, plan.model) if isinstance(plan.model, Reception) else (),
        centre=area.centre,
        radius_m=area.radius_m,
        round_s=plan_length_s(
            plan_dwells(plan.best.site, link.dwell_s, link.guard_s, link.sample_rate_hz)
        ),
        beacons=plan.best.site.beacons,
        error_m=best_m,
        equal_dwells_error_m=_error_m(plan.best_evenly),
        nearest=tuple(beacon.id for beacon in plan.nearest.site.beacons),
        nearest_error_m=nearest_m,
        gain=nearest_m / best_m if best_m and nearest_m else None,
        picture=str(picture) if picture else None,
        written=str(written) if written else None,
        warnings=plan.warnings,
    )


def _levels(site: Site, reception: Reception) -> tuple[Level, ...]:
    heard = reception.heard_in(site)
    return tuple(
        Level(
            id=each.id,
            snr_db=reception.snrs_db(each).round(1).tolist(),
            is_measured=each.snr_db is not None,
            chance=round(heard[each.id].chance, 2) if each.id in heard else 0.0,
            tdoa_sigma_m=round(heard[each.id].tdoa_sigma_m, 2) if each.id in heard else None,
        )
        for each in site.beacons
    )


def _error_m(choice: Choice) -> float | None:
    return choice.error_m if math.isfinite(choice.error_m) else None
