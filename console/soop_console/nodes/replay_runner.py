"""Runs a recorded run through the estimator again, with the smoother."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from soop_formats.gnss_files import RecordedGnss
from soop_formats.recorded_runs import read_round
from soop_protocol import AgentFix, Fix, InputError, Recording, Site, Track
from soop_protocol.values.gnss import LearntTowers

log = logging.getLogger(__name__)

Progress = Callable[[Iterable[tuple[int, Path]]], Iterable[tuple[int, Path]]]


class Replayed(NamedTuple):
    fix: Fix
    smoothed: Track | None


def reprocess(site: Site, rounds: Mapping[int, Path], progress: Progress) -> list[Replayed]:
    """Solve, filter and smooth every round that can be read. The others are logged."""
    from soop_estimation import Locator  # Slow to import, so bad input is refused first.

    locator = Locator(site, smoothing=True)
    fixes = [*_fixes(locator.locate, rounds, progress)]
    return [Replayed(*each) for each in zip(fixes, locator.smoothed(), strict=True)]


def learn_towers(
    site: Site, rounds: Mapping[int, Path], progress: Progress
) -> tuple[LearntTowers | None, list[tuple[AgentFix, ...]]]:
    """Return what a run's GNSS teaches, and the agents in each round that used it."""
    from soop_estimation import Locator  # Slow to import, so bad input is refused first.

    locator = Locator(site)
    drive = [
        fix.track.agents
        for fix in _fixes(locator.locate, rounds, progress)
        if fix.track and any(each.status == "used" for each in fix.gnss)
    ]
    return locator.learnt, drive


def _fixes(
    locate: Callable[[Recording, Recording], Fix], rounds: Mapping[int, Path], progress: Progress
) -> Iterator[Fix]:
    run, expected, solved = next(iter(rounds.values())).parent, min(rounds), 0
    gnss = RecordedGnss(run)
    for path in run.glob("gnss-*.csv"):  # A bad file is refused, and not taken for bad rounds.
        gnss.of(path.stem.removeprefix("gnss-"))
    for number, folder in progress(rounds.items()):
        if number == expected + 1:
            log.warning("round %d is missing", expected)
        elif number > expected:
            log.warning("rounds %d to %d are missing", expected, number - 1)
        expected = number + 1
        try:
            fix = locate(*map(gnss.added_to, read_round(folder)))
        except (InputError, OSError) as error:
            log.warning("skipping round %d: %s", number, error)
        else:
            solved += 1
            yield fix.model_copy(update={"round": number})
    if not solved:
        raise InputError(f"no round in {run} can be used; the warnings above say why")
    gnss.warn_of_unused()
