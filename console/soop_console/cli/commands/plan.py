"""`soopnav plan`: which beacons to record, for how long, and the error to expect where."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from soop_console.cli import options
from soop_console.cli.options import flag
from soop_console.cli.planning import flags
from soop_formats.files import writing
from soop_formats.quantities import DURATION, LENGTH
from soop_protocol import InputError, Site

if TYPE_CHECKING:
    from soop_estimation.bounds.area import Area

_DEFAULT_COUNT = 8
_FURTHEST_M = 2e6


def plan(
    context: typer.Context,
    site_file: options.SiteFile,
    separation: Annotated[
        str | None, flag("M", "How far apart the agents are, unless anchored.")
    ] = None,
    beacons: Annotated[
        int | None, flag("K", "How many to use (default 8). Those on one frequency count as one.")
    ] = None,
    budget: Annotated[
        str | None,
        flag("S", "A round's length, with its guards (default: 64 ms a dwell, 222 on DAB)."),
    ] = None,
    at: Annotated[
        str | None, flag("LAT,LON[,ALT]", "Plan for this place (default: among the towers).")
    ] = None,
    radius: Annotated[
        str | None, flag("M", "Plan for this far around it (default with --at: 0).")
    ] = None,
    picture: Annotated[
        Path, flag("FILE", "The map: .png, .svg or .pdf (default plan.png).")
    ] = Path("plan.png"),
    no_picture: Annotated[bool, typer.Option("--no-picture", help="Draw no map.")] = False,
    points: Annotated[int, typer.Option(min=2, max=500, help="Along each side of the map.")] = 100,
    write: Annotated[Path | None, flag("FILE", "Save the plan as a site file.")] = None,
    min_dwell: Annotated[
        str | None, flag("S", "The shortest dwell to give (default 0.016).")
    ] = None,
    snr_db: flags.SnrDb = None,
    guard: flags.Guard = None,
    sample_rate: flags.SampleRate = None,
    agent_alt: options.AgentAlt = None,
    static: options.Static = None,
    anchor: options.Anchor = None,
    oscillator: options.Oscillator = None,
    acceleration: options.Acceleration = None,
    max_error: options.MaxError = None,
    as_json: options.Json = False,
) -> None:
    """Choose the best beacons and dwells for a time budget, and map the error to expect.

    It chooses among the fixed beacons only, and takes all or none of those on one frequency.
    Exits 0 with a plan, 3 if the towers cannot give a fix, and 2 on bad input.
    """
    from soop_formats import read_site, write_site

    site = options.override(read_site(site_file), context.params)
    _check_outputs(site_file, write, None if no_picture else picture)
    budget_s = options.parse("--budget", budget, DURATION)
    shortest_s = options.parse("--min-dwell", min_dwell, DURATION)
    link = flags.link(snr_db, guard, sample_rate)

    from soop_console.cli.planning.summary import summarise
    from soop_console.cli.planning.tables import render_plan
    from soop_console.cli.results import finish
    from soop_estimation.bounds import planning

    area = _area(planning.with_fixed_beacons(site), separation, at, radius)
    count = min(_DEFAULT_COUNT, len(site.fixed_beacons)) if beacons is None else beacons
    shortest_s = planning.SHORTEST_DWELL_S if shortest_s is None else shortest_s
    found = planning.plan(site, area, link, count, budget_s, shortest_s)
    if not no_picture:
        from soop_console.cli.planning.picture import draw

        with writing(picture):
            draw(picture, site, found.best.site, link, area, points, whole_site=at is None)
    write = None if found.reason else write  # A plan that gives no fix must not replace one.
    if write:
        with writing(write):
            write_site(write, found.best.site)
    summary = summarise(found, area, link, None if no_picture else picture, write)
    finish(summary, None if as_json else render_plan(summary), found.reason is None)


def _area(site: Site, separation: str | None, at: str | None, radius: str | None) -> "Area":
    if separation is None and not site.anchor:
        raise InputError("--separation: say how far apart the agents are, like 3km, or an --anchor")
    separation_m, radius_m = _length_m("--separation", separation), _length_m("--radius", radius)

    import numpy as np

    from soop_estimation.bounds.area import Area, east_north_m, middle_of

    centre = flags.place_at(site, *middle_of(site)) if at is None else flags.place(at, site)
    if at is None and radius is None:
        radius_m = float(np.median(np.hypot(*east_north_m(site.fixed_beacons, centre).T)))
    return Area(centre, radius_m, 0.0 if site.anchor else separation_m)


def _length_m(name: str, text: str | None) -> float:
    length_m = options.parse(name, text, LENGTH) or 0.0
    if not 0 <= length_m <= _FURTHEST_M:
        raise InputError(f"{name}: {text} is out of range; give 0 to {_FURTHEST_M / 1e3:g} km")
    return length_m


def _check_outputs(site_file: Path, write: Path | None, picture: Path | None) -> None:
    from importlib.util import find_spec

    if write and write.resolve() == site_file.resolve():
        raise InputError(f"--write: {write} would lose the beacons not chosen; name a new file")
    if write and write.suffix.lower() != ".toml":
        raise InputError(f"--write: {write} will hold TOML; end its name with .toml")
    if picture and picture.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--picture: cannot draw {picture}; end its name with .png, .svg or .pdf")
    if picture and not find_spec("matplotlib"):
        raise InputError(
            "the map needs matplotlib; run pip install 'soopnav[plots]', or pass --no-picture"
        )
