"""Prints one measurement, or a series of them as each is made."""

import logging
from collections.abc import Iterator, Sequence
from typing import NoReturn

import typer

from soop_console.cli.progress import progress_bar
from soop_console.cli.rendering import SERIES_HEADINGS, render_measurement, series_row
from soop_console.cli.results import EXIT_NO_RESULT, finish, json_line
from soop_console.measuring import Measuring, Progress
from soop_estimation.measuring.measure import SignalSearch
from soop_formats.overlap import Overlap
from soop_protocol import Measurement

log = logging.getLogger(__name__)

_MAX_WARNINGS = 50


def print_measurements(
    overlaps: Sequence[Overlap], search: SignalSearch, every_s: float | None, as_json: bool
) -> NoReturn:
    """Measure each overlap, and exit with 0 if anything was detected."""
    if every_s is None and len(overlaps) == 1:
        with progress_bar("Searching") as progress:
            found = Measuring(overlaps[0], search, progress).once()
        finish(found, None if as_json else render_measurement(found), found.detected)
    is_detected, warned = False, set[str]()
    with progress_bar("Measuring") as progress:
        for number, (tuning_hz, each) in enumerate(_series(overlaps, search, every_s, progress)):
            for warning in each.warnings:
                if warning not in warned and len(warned) < _MAX_WARNINGS:
                    warned.add(warning)
                    log.warning("%s", warning)
            if not (as_json or number):
                print(SERIES_HEADINGS)
            line = json_line(each, tuning_hz=tuning_hz) if as_json else series_row(tuning_hz, each)
            print(line, flush=True)
            is_detected |= each.detected
    raise typer.Exit(0 if is_detected else EXIT_NO_RESULT)


def _series(
    overlaps: Sequence[Overlap], search: SignalSearch, every_s: float | None, progress: Progress
) -> Iterator[tuple[float, Measurement]]:
    for number, overlap in enumerate(overlaps):

        def own(share: float, before: int = number) -> None:
            progress((before + share) / len(overlaps))

        measuring, tuning_hz = (
            Measuring(overlap, search, own),
            overlap.sides[0].capture.frequency_hz,
        )
        for each in [measuring.once()] if every_s is None else measuring.series(every_s):
            yield tuning_hz, each
        own(1)
