"""`soopnav export`: a log of fixes for a map or a spreadsheet."""

from pathlib import Path
from typing import Annotated

import typer

from soop_console.cli import options
from soop_console.cli.options import flag
from soop_formats.quantities import DURATION
from soop_protocol import InputError

DEFAULT_GAP_S = 30.0


def export(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="From `agent --log` or `demo --json`.")
    ],
    to: Annotated[
        str | None,
        flag(
            "FORMAT",
            "geojson, gpx or csv (default: the output's extension).",
            offer=("geojson", "gpx", "csv"),
        ),
    ] = None,
    output: Annotated[
        Path | None, flag("FILE", "Write here, not to standard output.", "--output", "-o")
    ] = None,
    agent: Annotated[str | None, flag("ID", "Only this agent (default: all in the log).")] = None,
    track: Annotated[
        bool, typer.Option("--track", help="Write the track, not each round's own fix.")
    ] = False,
    smoothed: Annotated[
        bool, typer.Option("--smoothed", help="Write the smoothed track, from `replay --json`.")
    ] = False,
    every_status: Annotated[
        bool, typer.Option("--all", help="Also write fixes that are not ok, marked as such.")
    ] = False,
    gap: Annotated[
        str | None, flag("S", f"Break a track after this long (default {DEFAULT_GAP_S:g}).")
    ] = None,
) -> None:
    """Write a log's positions as GeoJSON, GPX or CSV.

    Exits 0 if the log has an ok fix, 3 if it has none, and 2 on bad input.
    """
    from soop_console.cli.exporting import export_log
    from soop_formats.export import Selection

    gap_s = options.parse("--gap", gap, DURATION)
    selection = Selection(DEFAULT_GAP_S if gap_s is None else gap_s, every_status)
    if track and smoothed:
        raise InputError("--track and --smoothed: give one of them")
    which = "track" if track else "smoothed" if smoothed else "round"
    raise typer.Exit(0 if export_log(log, to, output, agent, selection, which) else 3)
