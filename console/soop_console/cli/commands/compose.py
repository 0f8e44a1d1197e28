"""`soopnav compose`: print a scenario's Docker Compose file."""

from pathlib import Path
from typing import Annotated

import typer

from soop_console.cli import node_options
from soop_console.cli.options import flag


def compose(
    scenario: Annotated[
        Path | None,
        typer.Argument(
            metavar="[SCENARIO]",
            help="A scenario file, or a built-in: default, city, networks, jamming.",
        ),
    ] = None,
    seed: node_options.Seed = None,
    source: Annotated[
        Path,
        flag("DIR", "The folder with soopnav's Dockerfile, from the compose file (default .)."),
    ] = Path(),
) -> None:
    """Print the Docker Compose file that runs a scenario, one container a node."""
    from soop_beacon_emu.scenario import load_scenario
    from soop_console.testbed.services import compose_file

    print(compose_file(load_scenario(scenario, seed), source), end="")
