"""The bound for a site and two places, with what each beacon adds to it."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.bounds.exact import RoundBound
from soop_estimation.bounds.link import Link
from soop_estimation.bounds.sharing import sharing_by_id, sharing_warnings
from soop_estimation.models.earth import geodetic_of, to_ecef
from soop_estimation.models.state import PAIR
from soop_protocol.schedule.channels import channels
from soop_protocol.schedule.dwell_plan import dwell_of
from soop_protocol.values.base import Place, Value, Vector
from soop_protocol.values.constants import SPEED_OF_LIGHT_MPS
from soop_protocol.values.errors import InputError
from soop_protocol.values.fix import AgentState, format_time
from soop_protocol.values.site import Site

Kind = Literal["exact", "paper", "printed"]
Agents = tuple[AgentState, AgentState]

_STILL = (0.0, 0.0, 0.0)
_FASTEST_MPS = SPEED_OF_LIGHT_MPS / 1e4


class AgentBound(Value):
    """The least RMS error over the unknown axes: zero if all are given, None if it is singular."""

    id: str
    position_rms_m: float | None
    velocity_rms_mps: float | None


class Contribution(Value):
    """The bounds of one dwell on a beacon, and what the round loses when it is silent."""

    id: str
    dwell_s: float
    tdoa_sigma_s: float
    fdoa_sigma_hz: float
    position_growth: float | None
    """The factor by which the agents' RMS bound grows without it. None if there is no bound."""
    velocity_growth: float | None


class Bound(Value):
    kind: Kind
    status: Literal["ok", "singular", "indefinite"]
    reason: str | None
    agents: tuple[AgentBound, AgentBound]
    beacons: tuple[Contribution, ...]
    warnings: tuple[str, ...] = ()


def bound(
    site: Site,
    places: tuple[Place, Place],
    *,
    snr_db: float | tuple[float, float] = 10.0,
    dwell_s: float = Link.dwell_s,
    guard_s: float = Link.guard_s,
    sample_rate_hz: float = Link.sample_rate_hz,
    velocities_enu_mps: tuple[Vector, Vector] = (_STILL, _STILL),
    clock_offset_s: float = 0.0,
    time_ns: int = 0,
) -> Bound:
    """The exact Cramér-Rao bound of one round, for a flat spectrum over each beacon's bandwidth.

    The site's `agent_alt_m` and `anchor` replace what they fix of `places`. `snr_db` is in band,
    for both agents or for each. `dwell_s` serves the beacons that state no dwell of their own.
    Beacons on one frequency count as noise to each other. Moving beacons need `time_ns`, the Unix
    time of the round.
    """
    snrs_db = (snr_db, snr_db) if isinstance(snr_db, int | float) else snr_db
    link = Link(snrs_db, dwell_s, guard_s, sample_rate_hz, clock_offset_s, time_ns)
    return exact_bound(site, agents_at(site, places, velocities_enu_mps), link)


def exact_bound(site: Site, agents: Agents, link: Link) -> Bound:
    if site.moving_beacons and not link.start_ns:
        raise InputError("the site has moving beacons, so its bound needs a time")
    observations, absences = link.heard_from(site, agents[0])
    left_out = [f"{name!r} is left out: {reason}" for name, reason in absences.items()]
    if not observations:
        raise InputError(f"no beacon can be used at that time; {left_out[0]}")
    when = (
        [f"with the moving beacons as at {format_time(link.start_ns)}"]
        if site.moving_beacons
        else []
    )
    round_ = RoundBound(observations, site, agent_ids(site))
    rows = round_.rows(PAIR.state_of(agents)[None])
    cases = np.concatenate([rows, *(round_.rows_without(rows, each.id) for each in site.beacons)])
    squares = round_.mean_squared_errors(cases)
    singular = bool(np.isinf(squares[0]).any())
    return Bound(
        kind="exact",
        status="singular" if singular else "ok",
        reason=_why_singular(round_, rows, agents) if singular else None,
        agents=agent_bounds(agents, squares[0]),
        beacons=contributions(site, link, squares),
        warnings=(*when, *left_out, *site_warnings(round_, site, site)),
    )


def agent_ids(site: Site) -> tuple[str, str]:
    """a and b. An anchor with another name is the first agent."""
    return (site.anchor.id if site.anchor and site.anchor.id != "b" else "a", "b")


def agents_at(
    site: Site, places: Sequence[Place], velocities_mps: Sequence[Vector] = (_STILL, _STILL)
) -> Agents:
    agents = []
    for which, name in enumerate(agent_ids(site)):
        place, velocity = places[which], velocities_mps[which]
        alt_m = site.agent_alt_m[which] if site.agent_alt_m else place.alt_m
        anchor = site.anchor if site.anchor and site.anchor.id == name else None
        if anchor:
            place, alt_m = anchor, anchor.alt_m
        if any(velocity) and (anchor or site.static):
            raise InputError(f"agent {name!r} is static or anchored; give it no velocity")
        if not math.hypot(*velocity) <= _FASTEST_MPS:
            raise InputError(f"agent {name!r}: give a velocity under {_FASTEST_MPS:.0f} m/s")
        where = {"lat_deg": place.lat_deg, "lon_deg": place.lon_deg, "alt_m": alt_m}
        agents.append(AgentState(id=name, velocity_enu_mps=velocity, **where))
    return agents[0], agents[1]


def agent_bounds(agents: Agents, squares: Floats) -> tuple[AgentBound, AgentBound]:
    """From mean squared errors, of position then velocity, by agent."""
    rms = np.sqrt(squares).T.tolist() if np.isfinite(squares).all() else [[None, None]] * 2
    first, second = (
        AgentBound(id=agent.id, position_rms_m=position_m, velocity_rms_mps=velocity_mps)
        for agent, (position_m, velocity_mps) in zip(agents, rms, strict=True)
    )
    return first, second


def contributions(site: Site, link: Link, squares: Floats) -> tuple[Contribution, ...]:
    """From the squares of the whole round, followed by those without each beacon in turn."""
    with np.errstate(invalid="ignore", divide="ignore"):
        growths = np.sqrt(squares[1:].sum(axis=-1) / squares[0].sum(axis=-1))
    dwells_s, sharing = dwells_by_id(site, link), sharing_by_id(site)
    return tuple(
        Contribution(
            id=beacon.id,
            dwell_s=dwells_s[beacon.id],
            **link.hear(beacon.bandwidth_hz, dwells_s[beacon.id], sharing[beacon.id])._asdict(),
            position_growth=position if 0 < position < math.inf else None,
            velocity_growth=velocity if 0 < velocity < math.inf else None,
        )
        for beacon, (position, velocity) in zip(site.beacons, growths.tolist(), strict=True)
    )


def dwells_by_id(site: Site, link: Link) -> dict[str, float]:
    """Each beacon's dwell, which on a shared frequency is the longest that any there needs."""
    dwells_s: dict[str, float] = {}
    for channel in channels(site.beacons):
        longest_s = max(dwell_of(each, link.dwell_s) for each in channel)
        dwells_s |= {each.id: longest_s for each in channel}
    return dwells_s


def too_few_towers(round_: RoundBound) -> str | None:
    towers, needed = round_.problem.tower_count(), round_.problem.towers_needed
    if towers >= needed:
        return None
    return (
        f"the places and the clock offset need {needed} towers, and there are {towers}; "
        "add towers, or give the agents' height or an anchor"
    )


def site_warnings(round_: RoundBound, used: Site, on_air: Site) -> list[str]:
    """What the bound does not show of the beacons that are used, among those on the air."""
    towers, spare = round_.problem.tower_count(), round_.problem.spare_towers()
    barely = f"{towers} towers often give several exact solutions, which no bound shows; add one"
    return ([barely] if spare == 0 else []) + sharing_warnings(used, on_air, spare)


def _why_singular(round_: RoundBound, rows: Floats, agents: Agents) -> str:
    if reason := too_few_towers(round_):
        return reason
    first_m, second_m = to_ecef(geodetic_of(agents))
    if np.linalg.norm(second_m - first_m) < 1:
        return "the agents are in one place, and see the same differences anywhere; move them apart"
    which, axis = round_.weakest(rows)
    return (
        f"the towers do not tell how far {('east', 'north', 'up')[axis]} agent "
        f"{agents[which].id!r} is; add towers nearer, or in other directions"
    )
