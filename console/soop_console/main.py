"""The `soopnav` command."""

import io
import os
import sys
from typing import Annotated

import typer

from soop_console.terminal import log_to_stderr, printable

# BLAS reads these once, when numpy loads. On matrices this small its threads only get in the way.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")

app = typer.Typer(
    name="soopnav",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"soopnav {version('soopnav')}")
        raise typer.Exit


@app.callback()
def _soopnav(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """Positioning without GPS: two agents locate themselves on signals of opportunity."""


def _add_commands() -> None:
    """Imports the commands, which may load numpy, now that the environment is set."""
    from soop_console.commands.agent import agent
    from soop_console.commands.beacon import beacon
    from soop_console.commands.broker import broker
    from soop_console.commands.demo import demo
    from soop_console.commands.locate import locate
    from soop_console.commands.measure import measure
    from soop_console.commands.solve import solve
    from soop_console.node_options import FROM_ENVIRONMENT

    app.command()(demo)
    app.command(context_settings=FROM_ENVIRONMENT)(agent)
    app.command(context_settings=FROM_ENVIRONMENT)(beacon)
    app.command(context_settings=FROM_ENVIRONMENT)(broker)
    app.command()(locate)
    app.command()(measure)
    app.command()(solve)


_add_commands()


def main() -> None:
    from soop_protocol.errors import InputError

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    log_to_stderr()
    try:
        app(prog_name="soopnav")
    except InputError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
