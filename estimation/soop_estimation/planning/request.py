"""A site's plan: in real air, or by the bound if the site says nothing of levels or multipath."""

from dataclasses import replace

from soop_estimation.bounds.area import Area
from soop_estimation.bounds.link import Link
from soop_estimation.planning import free_space
from soop_estimation.planning.levels import USUAL_ENVIRONMENT, Receiver, states_levels
from soop_estimation.planning.plan import DEFAULT_COUNT, Plan
from soop_estimation.planning.real_air import Planner
from soop_protocol.values.errors import InputError
from soop_protocol.values.site import Site
from soop_protocol.wire import limits

_SHORTEST_DWELL_S = 1e-4
_FREE_SPACE = (
    "this plan is for free space, and real air is 10 to 100 times worse; give --environment, and "
    "the beacons' power"
)


def plan_site(
    site: Site,
    area: Area,
    link: Link,
    receiver: Receiver,
    count: int | None = None,
    budget_s: float | None = None,
    shortest_s: float | None = None,
) -> Plan:
    """The best `count` frequencies. The budget holds every dwell, the revisit and the guards.

    Moving beacons are left out, since a plan must hold at any time.
    """
    moving, site = [each.id for each in site.moving_beacons], with_fixed_beacons(site)
    if count is not None and not 1 <= count <= len(site.beacons):
        raise InputError(f"cannot choose {count} frequencies; ask for 1 to {len(site.beacons)}")
    shortest_s = free_space.SHORTEST_DWELL_S if shortest_s is None else shortest_s
    if not _SHORTEST_DWELL_S <= shortest_s <= limits.MAX_DWELL_S:
        raise InputError(
            f"the shortest dwell is {shortest_s:g} s; "
            f"give {_SHORTEST_DWELL_S:g} to {limits.MAX_DWELL_S:g} s"
        )
    count, warnings = count or DEFAULT_COUNT, []
    if states_levels(site) or site.environment not in (None, "ideal"):
        site = site.model_copy(update={"environment": site.environment or USUAL_ENVIRONMENT})
        link = replace(link, dwell_s=max(link.dwell_s, shortest_s))
        budget_s = limits.MAX_PLAN_S if budget_s is None else budget_s
        plan = Planner(site, area, link, receiver, count, budget_s).plan()
    else:
        plan = free_space.plan(
            site, area, link, min(count, len(site.beacons)), budget_s, shortest_s
        )
        warnings += [] if site.environment else [_FREE_SPACE]
    if moving:
        warnings.append(
            f"the plan leaves out the moving beacons ({len(moving)}, such as {moving[0]!r}); "
            "`soopnav bound --time` shows what they add"
        )
    return replace(plan, warnings=(*plan.warnings, *warnings))


def with_fixed_beacons(site: Site) -> Site:
    """The site with its fixed beacons alone."""
    if not site.fixed_beacons:
        raise InputError("a plan is made of fixed beacons, and these all move; use `soopnav bound`")
    return site.model_copy(update={"beacons": site.fixed_beacons})
