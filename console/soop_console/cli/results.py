"""Prints a file command's result, and exits with its status."""

import json
import logging
from typing import Any, NoReturn, Protocol

import typer
from rich.console import RenderableType

from soop_console.cli.rendering import render_fix
from soop_console.terminal import console
from soop_protocol import Fix

EXIT_NO_RESULT = 3

log = logging.getLogger(__name__)


class Result(Protocol):
    @property
    def warnings(self) -> tuple[str, ...]: ...

    def model_dump(self, *, mode: str) -> dict[str, Any]: ...


def json_line(result: Result, **more: object) -> str:
    """Escaped to ASCII, so that it is valid JSON whatever the output's encoding."""
    return json.dumps(result.model_dump(mode="json") | more, allow_nan=False)


def finish_with_fix(fix: Fix, as_json: bool) -> NoReturn:
    finish(fix, None if as_json else render_fix(fix), fix.status == "ok")


def finish(result: Result, rendered: RenderableType | None, good: bool) -> NoReturn:
    if rendered is None:
        for warning in result.warnings:
            log.warning("%s", warning)
        print(json_line(result), flush=True)
    else:
        console().print(rendered)
    raise typer.Exit(0 if good else EXIT_NO_RESULT)
