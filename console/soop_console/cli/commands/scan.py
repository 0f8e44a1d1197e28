"""`soopnav scan`: which of a site's beacons one radio hears, and how well."""

import json
import logging
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from soop_console.cli import options
from soop_console.cli.options import flag
from soop_console.nodes.lifetime import emit, run_until_stopped
from soop_console.nodes.radio_url import parse_radio_url
from soop_formats import quantities
from soop_formats.checking import check, quote
from soop_formats.files import exists, writing
from soop_protocol import InputError
from soop_protocol.values.base import Place
from soop_protocol.wire import limits

if TYPE_CHECKING:
    from soop_console.scan.report import Report

log = logging.getLogger(__name__)


def scan(
    site_file: options.SiteFile,
    radio: Annotated[str, flag("URL", "rtl_sdr:, rtl_tcp://HOST:PORT, soapy:ARGS or emulator:.")],
    write: Annotated[
        Path | None, flag("FILE", "Save the site with the measured levels and the gains.")
    ] = None,
    at: Annotated[
        str | None,
        flag("LAT,LON[,ALT]", "Where the radio is (default: the site's anchor or centre)."),
    ] = None,
    guard: Annotated[str | None, flag("S", "The pause after each retune (default 0.2).")] = None,
    max_gain: Annotated[
        str | None, flag("DB", "The radio's highest gain (default 49.6, an RTL-SDR's).")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Sweep a radio over a site's frequencies, show what it hears, and suggest gains.

    Exits 0 if a beacon was heard, 3 if none was, 2 on bad input, and 1 if the radio fails.
    """
    from soop_formats import read_site, write_site

    site, url, place = read_site(site_file), parse_radio_url(radio), _place(at)
    guard_s = _within("--guard", guard, quantities.DURATION, limits.MAX_RETUNE_S, "s")
    max_gain_db = _within("--max-gain", max_gain, quantities.GAIN, limits.GAINS_DB[1], "dB")
    if not site.fixed_beacons:
        raise InputError(f"{site_file}: every beacon moves, and so has no one level; add a tower")
    if write:
        _check_output(write, site_file)

    from soop_agent.radios.streaming import DEFAULT_GUARD_S
    from soop_console.cli.progress import progress_bar
    from soop_console.cli.results import EXIT_NO_RESULT
    from soop_console.scan.report import with_levels
    from soop_console.scan.runner import Scan
    from soop_console.scan.sampling import open_sampler

    job = Scan(site, place, max_gain_db)

    async def sweep() -> None:
        async with open_sampler(url, DEFAULT_GUARD_S if guard_s is None else guard_s) as sampler:
            with progress_bar("Scanning") as progress:
                await job.run(sampler, lambda done, total: progress(done / max(total, 1)))

    stopped_by = run_until_stopped(sweep())
    report = job.report()
    status = 0 if report.heard_count else EXIT_NO_RESULT
    if not job.is_complete:
        status = 128 + stopped_by if stopped_by else 1
    if write and not status:
        try:
            with writing(write, "--write"):
                write_site(write, with_levels(site, report))
            report = report.model_copy(update={"written": str(write)})
        except InputError as error:
            report, status = report.model_copy(update={"reason": str(error)}), 1
    _show(report, as_json)
    if report.reason:
        log.error("%s%s", report.reason, "; nothing was written" if write else "")
    raise typer.Exit(status)


def _show(report: "Report", as_json: bool) -> None:
    from soop_console.cli.scan_view import render_scan
    from soop_console.terminal import console

    if as_json:
        emit(json.dumps(report.model_dump(mode="json"), allow_nan=False))
    elif report.frequencies:
        console().print(render_scan(report))
    for warning in report.warnings:
        log.warning("%s", warning)


def _within(
    name: str, text: str | None, quantity: quantities.Quantity, most: float, unit: str
) -> float | None:
    value = options.parse(name, text, quantity)
    if value is not None and not 0 <= value <= most:
        raise InputError(f"{name}: {text} is out of range; give 0 to {most:g} {unit}")
    return value


def _place(text: str | None) -> tuple[float, ...] | None:
    if text is None:
        return None
    kinds, parts = (quantities.LATITUDE, quantities.LONGITUDE, quantities.LENGTH), text.split(",")
    if len(parts) not in (2, 3):
        raise InputError(f"--at: cannot read {quote(text)}; write LAT,LON[,ALT], like -33.9,151.2")
    place = [options.parse("--at", *each) or 0.0 for each in zip(parts, kinds, strict=False)]
    check(Place, dict(zip(("lat", "lon", "alt"), [*place, 0.0], strict=False)), "--at")
    return tuple(place)


def _check_output(write: Path, site_file: Path) -> None:
    """Refuse an output that could not be written, before the sweep and with no trace left."""
    if write.suffix.lower() != ".toml":
        raise InputError(f"--write: {write} will hold TOML; end its name with .toml")
    with writing(write, "--write"):
        if write.exists() and write.samefile(site_file):
            raise InputError(
                f"--write: {write} is the site itself, and would lose its comments and its "
                "gains; name a new file"
            )
        if write.exists() and not write.is_file():
            raise InputError(f"--write: {write} is not a file; name one")
        tempfile.TemporaryFile(dir=next(filter(exists, write.absolute().parents))).close()
