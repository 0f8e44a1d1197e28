"""`soopnav bound`: the least error that any estimator can have at two places."""

import time
from dataclasses import replace
from enum import StrEnum
from typing import Annotated

import typer

from soop_console.cli import options
from soop_console.cli.options import flag
from soop_console.cli.planning import flags
from soop_formats.quantities import CLOCK_READING
from soop_protocol import InputError


class Kind(StrEnum):
    EXACT = "exact"
    PAPER = "paper"
    PRINTED = "printed"


def bound(
    context: typer.Context,
    site_file: options.SiteFile,
    at: Annotated[list[str], flag("LAT,LON[,ALT]", "An agent's place. Give it twice: a, then b.")],
    snr_db: flags.SnrDb = None,
    dwell: Annotated[
        str | None,
        flag(
            "S", "The dwell on every beacon (default: its own, or 0.064). DAB gets 0.222 or more."
        ),
    ] = None,
    kind: Annotated[
        Kind,
        typer.Option(help="The exact bound, or the paper's Theorem 2, corrected or as printed."),
    ] = Kind.EXACT,
    guard: flags.Guard = None,
    sample_rate: flags.SampleRate = None,
    velocity: Annotated[
        list[str] | None, flag("E,N[,U]", "In m/s. Give it twice (default 0,0).")
    ] = None,
    clock_offset: Annotated[
        str | None, flag("S", "How far apart the dwells start (default 0).")
    ] = None,
    when: Annotated[
        str | None,
        flag("TIME", "The round's, for moving beacons: ISO 8601 (default now).", "--time"),
    ] = None,
    agent_alt: options.AgentAlt = None,
    static: options.Static = None,
    anchor: options.Anchor = None,
    oscillator: options.Oscillator = None,
    acceleration: options.Acceleration = None,
    as_json: options.Json = False,
) -> None:
    """Compute the Cramér-Rao bound for two agents, and what each beacon adds to it.

    Each beacon has a flat spectrum over its bandwidth, and the others on its frequency count as
    noise. Flags override the site file.
    Exits 0 with a bound, 3 if the geometry has none, and 2 on bad input.
    """
    from soop_formats import read_site

    site = options.override(read_site(site_file), context.params)
    if dwell is not None:
        beacons = tuple(each.model_copy(update={"dwell_s": None}) for each in site.beacons)
        site = site.model_copy(update={"beacons": beacons})
    if velocity and len(velocity) != 2:
        raise InputError("--velocity: give it twice, for the first agent and for the second")
    velocities_mps = [flags.velocity_mps(each) for each in velocity or ["0,0"] * 2]
    places = flags.places(at, site)
    start_ns = _time_ns(when)
    link = replace(flags.link(snr_db, guard, sample_rate, dwell, clock_offset), start_ns=start_ns)

    from soop_console.cli.planning.tables import render_bound
    from soop_console.cli.results import finish
    from soop_estimation.bounds.report import agents_at, exact_bound
    from soop_estimation.bounds.theorem import theorem_bound

    agents = agents_at(site, places, velocities_mps)
    if kind is Kind.EXACT:
        result = exact_bound(site, agents, link)
    else:
        result = theorem_bound(site, agents, link, as_printed=kind is Kind.PRINTED)
    finish(result, None if as_json else render_bound(result), result.status == "ok")


def _time_ns(text: str | None) -> int:
    time_s = options.parse("--time", text, CLOCK_READING)
    if time_s is None:
        return time.time_ns()
    if not 1 <= time_s <= 1e10:
        raise InputError(f"--time: {text} is out of range; write it like 2026-03-01T12:00:00Z")
    return round(time_s * 1e6) * 1000
