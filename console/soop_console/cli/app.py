"""The `soopnav` command and its list of subcommands."""

from typing import Annotated

import typer

from soop_console.cli.commands.agent import agent
from soop_console.cli.commands.beacon import beacon
from soop_console.cli.commands.bound import bound
from soop_console.cli.commands.broker import broker
from soop_console.cli.commands.compose import compose
from soop_console.cli.commands.conformance import conformance
from soop_console.cli.commands.dashboard import dashboard
from soop_console.cli.commands.demo import demo
from soop_console.cli.commands.doctor import doctor
from soop_console.cli.commands.emulate_radio import emulate_radio
from soop_console.cli.commands.export import export
from soop_console.cli.commands.identify import identify
from soop_console.cli.commands.locate import locate
from soop_console.cli.commands.measure import measure
from soop_console.cli.commands.plan import plan
from soop_console.cli.commands.replay import replay
from soop_console.cli.commands.scan import scan
from soop_console.cli.commands.site import site
from soop_console.cli.commands.sniff import sniff
from soop_console.cli.commands.solve import solve
from soop_console.cli.commands.study import study
from soop_console.cli.commands.survey import survey
from soop_console.cli.help import ByTask, summary
from soop_console.cli.node_options import FROM_ENVIRONMENT

app = typer.Typer(
    name="soopnav",
    no_args_is_help=True,
    cls=ByTask,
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


_NODES = agent, beacon, broker, dashboard, doctor, conformance, sniff
_TOOLS = demo, compose, emulate_radio, locate, replay, measure, identify, solve, export, survey
for command in (*_NODES, *_TOOLS, bound, plan, scan, study):
    settings = FROM_ENVIRONMENT if command in _NODES else None
    # A shell's completion shows the short help too, which would otherwise be cut.
    app.command(context_settings=settings, short_help=summary(command.__doc__))(command)
app.add_typer(site, name="site")
