"""`soopnav plan`: which beacons to record, for how long, and the error to expect where."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from soop_console.cli import options
from soop_console.cli.options import flag
from soop_console.cli.planning import flags
from soop_formats.files import writing
from soop_formats.quantities import DURATION, LENGTH, has_unit
from soop_protocol import InputError, Site

if TYPE_CHECKING:
    from soop_estimation.bounds.area import Area

log = logging.getLogger(__name__)

_USUAL_MAP = Path("plan.png")
_FURTHEST_M = 2e6
_LEAST_BARE_RADIUS_M = 100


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
        list[str] | None,
        flag(
            "LAT,LON[,ALT]",
            "Plan for this place: with an anchor, the rover's. Or give it twice, for each agent.",
        ),
    ] = None,
    radius: Annotated[
        str | None, flag("M", "Plan for this far around it (default with --at: 0).")
    ] = None,
    picture: Annotated[
        Path, flag("FILE", "The map: .png, .svg or .pdf (default plan.png).")
    ] = _USUAL_MAP,
    no_picture: Annotated[bool, typer.Option("--no-picture", help="Draw no map.")] = False,
    points: Annotated[int, typer.Option(min=2, max=500, help="Along each side of the map.")] = 100,
    write: Annotated[Path | None, flag("FILE", "Save the plan as a site file.")] = None,
    min_dwell: Annotated[
        str | None, flag("S", "The shortest dwell to give (default 0.016).")
    ] = None,
    environment: Annotated[
        str | None,
        flag("NAME", "ideal, open, suburb, town or shadowed (default: the site's, or suburb)."),
    ] = None,
    snr_db: Annotated[
        str | None, flag("DB[,DB]", "In band, of beacons that state no power (default 10).")
    ] = None,
    guard: Annotated[
        str | None, flag("S", "The time between dwells (default 0.2; with no powers, 0.008).")
    ] = None,
    sample_rate: flags.SampleRate = None,
    noise_figure: flags.NoiseFigure = None,
    antenna_height: flags.AntennaHeight = None,
    agent_alt: options.AgentAlt = None,
    static: options.Static = None,
    anchor: options.Anchor = None,
    oscillator: options.Oscillator = None,
    acceleration: options.Acceleration = None,
    max_error: options.MaxError = None,
    as_json: options.Json = False,
) -> None:
    """Choose the best frequencies and dwells, and say what error to expect.

    It chooses among the fixed beacons only, and keeps all that are audible on a chosen frequency.
    Exits 0 with a plan, 3 if the towers cannot give a fix, and 2 on bad input.
    """
    from soop_formats import read_site, write_site

    site = options.override(read_site(site_file), context.params)
    _check_outputs(site_file, write)
    map_file = None if no_picture else _map_file(picture)
    budget_s = options.parse("--budget", budget, DURATION)
    shortest_s = options.parse("--min-dwell", min_dwell, DURATION)
    link = flags.link(snr_db, guard, sample_rate)

    from soop_agent.radios.streaming import DEFAULT_GUARD_S
    from soop_console.cli.planning.summary import summarise
    from soop_console.cli.planning.tables import render_plan
    from soop_console.cli.results import finish
    from soop_estimation.planning.levels import states_levels
    from soop_estimation.planning.request import plan_site, with_fixed_beacons

    if guard is None and states_levels(site):
        link = replace(link, guard_s=DEFAULT_GUARD_S)
    places = at or []
    if separation is not None or site.anchor:
        places = places[-1:]
    site = flags.with_known_heights(site, places)
    area = _area(with_fixed_beacons(site), separation, places, radius)
    receiver = flags.receiver(noise_figure, antenna_height)
    found = plan_site(site, area, link, receiver, beacons, budget_s, shortest_s)
    if map_file:
        from soop_console.cli.planning.picture import draw

        with writing(map_file):
            draw(map_file, site, found, area, points, whole_site=not (places or site.centre))
    write = None if found.reason else write  # A plan that gives no fix must not replace one.
    if write:
        with writing(write):
            write_site(write, found.best.site)
    summary = summarise(found, area, link, map_file, write)
    finish(summary, None if as_json else render_plan(summary), found.reason is None)


def _area(site: Site, separation: str | None, at: list[str], radius: str | None) -> "Area":
    if separation is None and not site.anchor and len(at) < 2:
        raise InputError(
            "--separation: say how far apart the agents are, like 3km; or give an --anchor, or "
            "--at for each agent"
        )
    separation_m, radius_m = _length_m("--separation", separation), _length_m("--radius", radius)
    if radius and 0 < radius_m < _LEAST_BARE_RADIUS_M and not has_unit(radius):
        log.warning("--radius is in metres here; for kilometres, write %skm", radius)

    import numpy as np

    from soop_estimation.bounds.area import Area, east_north_m, middle_of
    from soop_estimation.planning.unplanned import USUAL_RADIUS_M

    if len(at) > 1:
        return Area.between(*flags.places(at, site), radius_m)
    if at:
        centre, usual_m = flags.place(at[0], site), 0.0
    elif site.centre:
        near = site.anchor or site.centre
        centre, usual_m = flags.place_at(site, near.lat_deg, near.lon_deg), USUAL_RADIUS_M
    else:
        centre = flags.place_at(site, *middle_of(site))
        usual_m = float(np.median(np.hypot(*east_north_m(site.fixed_beacons, centre).T)))
    return Area(
        centre, usual_m if radius is None else radius_m, 0.0 if site.anchor else separation_m
    )


def _length_m(name: str, text: str | None) -> float:
    length_m = options.parse(name, text, LENGTH) or 0.0
    if not 0 <= length_m <= _FURTHEST_M:
        raise InputError(f"{name}: {text} is out of range; give 0 to {_FURTHEST_M / 1e3:g} km")
    return length_m


def _check_outputs(site_file: Path, write: Path | None) -> None:
    if write and write.resolve() == site_file.resolve():
        raise InputError(f"--write: {write} would lose the beacons not chosen; name a new file")
    if write and write.suffix.lower() != ".toml":
        raise InputError(f"--write: {write} will hold TOML; end its name with .toml")


def _map_file(picture: Path) -> Path | None:
    """Return where to draw the map. Without matplotlib, only one that was named is an error."""
    from importlib.util import find_spec

    if picture.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--picture: cannot draw {picture}; end its name with .png, .svg or .pdf")
    if find_spec("matplotlib"):
        return picture
    lack = "the map needs matplotlib; run pip install 'soopnav[plots]', or pass --no-picture"
    if picture != _USUAL_MAP:
        raise InputError(lack)
    log.info("no map is drawn: %s", lack)
    return None
