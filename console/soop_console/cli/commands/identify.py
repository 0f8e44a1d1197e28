"""`soopnav identify`: the DAB transmitters in one recording."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from soop_console.cli import options
from soop_console.cli.options import flag
from soop_protocol import InputError, Settings, Site
from soop_protocol.schedule.dwell_plan import DAB_DWELL_S
from soop_protocol.values import dab
from soop_protocol.values.identification import HeardPath, Identification

if TYPE_CHECKING:
    from soop_formats.stored import Capture, StoredRecording

_BASEBAND_HZ = 1.0
"""The tuning of a file that states none. Reading ids needs no frequency."""
_NO_FRAME = "no DAB frame was found; check --format, --sample-rate and --frequency"
_NO_ID = "no transmitter id was read; the signal may be too weak, or the ensemble may send none"
_TOO_SHORT = (
    f"the recording is too short; record at least {1e3 * DAB_DWELL_S:.0f} ms, "
    "since only every second frame holds the ids"
)


def identify(
    recording: Annotated[Path, typer.Argument(metavar="FILE", help="One radio's recording.")],
    format: options.Format = None,
    sample_rate: options.SampleRate = None,
    frequency: Annotated[
        str | None, flag("HZ", "The ensemble's carrier (default: each capture's tuning).")
    ] = None,
    site_file: Annotated[
        Path | None, flag("FILE", "Name the beacons that have these ids.", "--site")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """List the DAB transmitters in a recording, with their ids, delays and levels.

    Exits 0 if an id was read, 3 if none was, and 2 on bad input.
    """
    from soop_console.cli.rendering import render_identification
    from soop_console.cli.results import finish
    from soop_formats.recordings import open_recording
    from soop_formats.sites import read_site
    from soop_formats.stored import UnstatedError

    site = read_site(site_file) if site_file else None
    rate_hz, carrier_hz = options.sample_rate_hz(sample_rate), options.frequency_hz(frequency)
    try:
        stored = open_recording(recording, format, rate_hz, carrier_hz)
    except UnstatedError:
        stored = open_recording(recording, format, rate_hz, _BASEBAND_HZ)
    captures = _captures(stored, carrier_hz)

    from soop_estimation.measuring.identify import heard_paths  # Slow, so bad input comes first.

    paths = []
    for capture in captures:
        count = min(capture.count, round(3 * dab.FRAME_S * stored.sample_rate_hz))
        snippet = stored.snippet(capture, 0, count)
        for each in heard_paths(snippet, carrier_hz or capture.frequency_hz, site or Settings()):
            paths.append(each.model_copy(update={"beacon": _listed(each, site)}))
    reason = None
    if not any(each.tii for each in paths):
        is_short = all(each.count < DAB_DWELL_S * stored.sample_rate_hz - 1 for each in captures)
        reason = _TOO_SHORT if is_short else _NO_ID if paths else _NO_FRAME
    result = Identification(paths=tuple(paths), reason=reason)
    finish(result, None if as_json else render_identification(result), reason is None)


def _captures(stored: "StoredRecording", carrier_hz: float | None) -> list["Capture"]:
    """Return the longest capture at each tuning that can hold the whole ensemble."""
    if (spare_hz := stored.sample_rate_hz - dab.BANDWIDTH_HZ) < 0:
        raise InputError(
            f"{stored.path}: {stored.sample_rate_hz / 1e6:g} MS/s cannot hold DAB, which is "
            f"{dab.BANDWIDTH_HZ / 1e6:g} MHz wide; record at 2.048 MS/s or more"
        )
    longest = {each.frequency_hz: each for each in sorted(stored.captures, key=lambda c: c.count)}
    found = [longest[hz] for hz in sorted(longest) if abs((carrier_hz or hz) - hz) <= spare_hz / 2]
    if carrier_hz and not found:
        raise InputError(
            f"{stored.path}: no capture holds all of an ensemble at {carrier_hz / 1e6:g} MHz; "
            "correct --frequency, or leave it out"
        )
    return found


def _listed(path: HeardPath, site: Site | None) -> str | None:
    """Return the name of the one beacon that has this path's id, and its frequency if known."""
    names = [
        each.id
        for each in (site.fixed_beacons if site and path.tii else ())
        if each.tii == path.tii
        and abs(each.frequency_hz - (path.frequency_hz or each.frequency_hz)) < dab.BANDWIDTH_HZ / 4
    ]
    return names[0] if len(names) == 1 else None
