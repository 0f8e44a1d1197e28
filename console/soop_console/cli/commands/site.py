"""`soopnav site import`: a site from public lists of transmitters."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from soop_console.cli import options
from soop_console.cli.options import flag
from soop_formats import quantities
from soop_formats.checking import check, quote
from soop_formats.files import writing
from soop_protocol import InputError, Place
from soop_protocol.values.site import MAX_BEACONS, Settings

site = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Make site files.")

_FURTHEST_M = 2e6
_GREATEST_GEOID_M = 110


class Shared(StrEnum):
    AUDIBLE = "audible"
    CLEAR = "clear"
    NONE = "none"
    ALL = "all"


class Datum(StrEnum):
    NAD27 = "nad27"
    NAD83 = "nad83"


@site.command("import")
def import_site(
    list_file: Annotated[
        list[Path],
        typer.Argument(
            metavar="LIST",
            help="Lists from Ofcom, Arcom, the FCC or SDRangel, as text or .xlsx.",
        ),
    ],
    near: Annotated[str, flag("LAT,LON", "The middle of where the agents will be.")],
    radius: Annotated[str, flag("KM", "Take transmitters this far from it.")],
    output: Annotated[
        Path | None, flag("FILE", "Save the site, and do not print it.", "--output", "-o")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace FILE if it exists.")] = False,
    most: Annotated[
        int,
        typer.Option(
            "--max",
            min=1,
            max=MAX_BEACONS,
            help="Beacons to keep: wide signals and new towers first.",
        ),
    ] = MAX_BEACONS,
    shared: Annotated[
        Shared,
        typer.Option(
            case_sensitive=False,
            help="Of those that share a frequency, keep the audible ones, one that is "
            "10 dB clear, none, or all.",
        ),
    ] = Shared.AUDIBLE,
    with_am: Annotated[bool, typer.Option("--am", help="Keep AM, for a radio with HF.")] = False,
    agent_alt: Annotated[str | None, flag("M[,M]", "The agents' height above sea level.")] = None,
    geoid: Annotated[
        str | None, flag("M", "Sea level's height above the ellipsoid, added to every height.")
    ] = None,
    datum: Annotated[
        Datum | None,
        typer.Option(case_sensitive=False, help="Of the FCC lists (default: from their format)."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Make a site from the transmitters around a place.

    Exits 0 with a site, 3 if no transmitter can be used, and 2 on bad input.
    """
    centre, radius_m, geoid_m = _centre(near), _radius_m(radius), _geoid_m(geoid)
    heights_m = options.override(Settings(), {"agent_alt": agent_alt}).agent_alt_m
    if output:
        _check_output(output, list_file, force)

    from soop_console.cli import site_import
    from soop_console.cli.results import EXIT_NO_RESULT
    from soop_formats.transmitters.candidates import Request
    from soop_formats.transmitters.lists import read_lists
    from soop_formats.transmitters.report import save, summarise
    from soop_formats.transmitters.selection import choose

    listings = read_lists(list_file, datum.value if datum else None)
    request = Request(
        centre.lat_deg, centre.lon_deg, radius_m, most, shared.value, with_am, geoid_m, heights_m
    )
    transmitters = [each for listing in listings for each in listing.transmitters]
    report = summarise(listings, choose(transmitters, request, site_import.LEVELS), request)
    if output and report.site:
        report = save(report, output)
    site_import.show(report, as_json)
    raise typer.Exit(0 if report.site else EXIT_NO_RESULT)


def _centre(text: str) -> Place:
    parts = text.split(";" if ";" in text else ",")
    if len(parts) != 2:
        raise InputError(f"--near: cannot read {quote(text)}; write LAT,LON, like 51.5,-0.12")
    lat = options.parse("--near", parts[0], quantities.LATITUDE)
    lon = options.parse("--near", parts[1], quantities.LONGITUDE)
    return check(Place, {"lat": lat, "lon": lon, "alt": 0}, "--near")


def _radius_m(text: str) -> float:
    with_unit = text if quantities.has_unit(text) else f"{text} km"
    radius_m = options.parse("--radius", with_unit, quantities.LENGTH) or 0.0
    if not 0 < radius_m <= _FURTHEST_M:
        raise InputError(f"--radius: {text} is out of range; give up to {_FURTHEST_M / 1e3:g} km")
    return radius_m


def _geoid_m(text: str | None) -> float | None:
    geoid_m = options.parse("--geoid", text, quantities.LENGTH)
    if geoid_m and abs(geoid_m) > _GREATEST_GEOID_M:
        raise InputError(f"--geoid: {text} is out of range; it is within ±{_GREATEST_GEOID_M} m")
    return geoid_m


def _check_output(output: Path, lists: list[Path], force: bool) -> None:
    with writing(output):
        exists = output.exists()
        is_the_list = exists and any(each.exists() and output.samefile(each) for each in lists)
    if is_the_list:
        raise InputError(f"{output}: that is the list itself; name a new file")
    if output.suffix.lower() != ".toml":
        raise InputError(f"{output} will hold TOML; end its name with .toml")
    if exists and not force:
        raise InputError(f"{output} exists; name a new file, or give --force to replace it")
