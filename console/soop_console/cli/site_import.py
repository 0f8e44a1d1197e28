"""The propagation model that `soopnav site import` chooses by, and its report."""

import json
import logging
import shlex
import sys
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from soop_console.terminal import printable
from soop_estimation.planning.levels import AUDIBLE_SNR_DB, predicted_snrs_db
from soop_formats.transmitters.candidates import LevelModel
from soop_formats.transmitters.report import Report, report_as_toml
from soop_protocol import Site

log = logging.getLogger(__name__)

LEVELS = LevelModel(partial(predicted_snrs_db, environment="suburb"), AUDIBLE_SNR_DB)

_KIND_NAMES = {"dvbt": "TV", "atsc": "TV"}


def show(report: Report, as_json: bool) -> None:
    """Print the report. With no output file the site goes to stdout, and the report to stderr."""
    for warning in report.warnings:
        log.warning("%s", warning)
    if as_json:
        print(json.dumps(report.model_dump(mode="json")))
        return
    if not report.output:
        sys.stdout.buffer.write(report_as_toml(report).encode())  # TOML is UTF-8 in any locale
        sys.stdout.flush()
    stream = sys.stdout if report.output else sys.stderr
    print(*map(printable, _lines(report)), sep="\n", file=stream, flush=True)


def _lines(report: Report) -> Iterator[str]:
    for each in report.lists:
        yield f"{each.kind} {each.contents} list: {_count(each.listed, 'transmitter')}"
        yield from (f"  skipped {count:,} {cause}" for cause, count in each.skipped.items())
    towers = _count(report.towers_in_range, "usable tower")
    yield f"In range: {_count(report.in_range, 'transmitter')}, {towers}"
    yield from (f"  left out {count:,} {cause}" for cause, count in report.left_out.items())
    yield f"Site: {_count(report.beacons, 'beacon')} on {_count(report.towers, 'distinct tower')}"
    if not report.site:
        return
    kinds = Counter(_KIND_NAMES.get(b.kind, b.kind.upper()) for b in report.site.beacons)
    shared = sum(len(each.kept) > 1 for each in report.shared_frequencies)
    yield (
        f"  {', '.join(f'{count} {kind}' for kind, count in sorted(kinds.items()))}; "
        f"frequencies: {report.frequencies}, of which {shared} shared"
    )
    yield f"Saved as {report.output}" if report.output else "Save it with -o FILE"
    yield "Next, with the base's place as the anchor and the rover's as --at:"
    yield f"  {_plan_command(report.site, report.output or 'FILE')}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _plan_command(site: Site, file: str) -> str:
    base = f"{site.centre.lat_deg:.9g},{site.centre.lon_deg:.9g}" if site.centre else "LAT,LON"
    alt = f"{site.agent_alt_m[0]:g}" if site.agent_alt_m else "ALT"
    planned = "planned.toml" if Path(file).name == "site.toml" else "site.toml"
    return (
        f"soopnav plan --site {shlex.quote(file)} --anchor a={base},{alt} --at LAT,LON "
        f"--write {planned}"
    )
