"""`soopnav survey`: better places for the towers, from a drive that was recorded with GNSS."""

import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from soop_console.cli import options
from soop_console.cli.options import flag
from soop_protocol import InputError

if TYPE_CHECKING:
    from soop_estimation.locating.survey import SurveyedTower

log = logging.getLogger(__name__)

_HEADINGS = "Tower", "Not determined", "East m", "North m", "position_sigma_m", "Worst sigma m"


def survey(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="RUN", help="A folder that --record wrote.")],
    write: Annotated[Path | None, flag("FILE", "Write the site with the towers moved.")] = None,
    site_file: Annotated[Path | None, flag("FILE", "Instead of RUN/site.toml.", "--site")] = None,
    agent_alt: options.AgentAlt = None,
    anchor: options.Anchor = None,
    environment: options.Environment = None,
    as_json: options.Json = False,
) -> None:
    """Fit the towers' places to a drive that was recorded with GNSS.

    Exits 0 if they were fitted, 3 if GNSS could be used in no round, and 2 on bad input.
    """
    from soop_console.cli.rendering import plain_table
    from soop_console.cli.replaying import progress_bar
    from soop_console.cli.results import EXIT_NO_RESULT
    from soop_console.nodes.replay_runner import learn_towers
    from soop_console.terminal import console
    from soop_formats import read_site, write_site
    from soop_formats.files import writing
    from soop_formats.recorded_runs import round_folders

    rounds, listed = round_folders(folder), read_site(site_file or folder / "site.toml")
    if not any(folder.glob("gnss-*.csv")):
        raise InputError(f"{folder} has no gnss-ID.csv; record the drive with --gnss")
    if write and (write.is_dir() or write.resolve() == (folder / "site.toml").resolve()):
        raise InputError(f"--write: {write} is a folder or the run's own site; name another file")
    learnt, drive = learn_towers(options.override(listed, context.params), rounds, progress_bar)
    if not (learnt and learnt.towers and drive):
        log.error("GNSS was used in no round; `soopnav replay %s` says why", folder)
        raise typer.Exit(EXIT_NO_RESULT)

    from soop_estimation.locating.survey import surveyed

    site, towers = surveyed(listed, learnt, drive)
    if write:
        with writing(write, "--write"):
            write_site(write, site)
    if as_json:
        print(json.dumps({"rounds": len(drive), "towers": [each._asdict() for each in towers]}))
        return
    console().print(plain_table(_HEADINGS, map(_row, towers), left=2))
    console().print(
        f"From {len(drive)} rounds with GNSS. East and north are from the listed place. The worst "
        "sigma is along the bearing that is least well known."
    )
    if write:
        log.info("wrote %s; give it to both agents", write)


def _row(tower: "SurveyedTower") -> list[str]:
    loose = ["-", *(f"along {each:03.0f}°" for each in tower.undetermined_deg[:1]), "any direction"]
    figures = tower.east_m, tower.north_m, tower.position_sigma_m, tower.worst_sigma_m
    return [
        ", ".join(tower.beacons),
        loose[len(tower.undetermined_deg)],
        *(f"{f:z.0f}" for f in figures),
    ]
