"""Lists commands by task, each with the whole first sentence of its help."""

import re
from typing import Any

from typer.core import TyperGroup

TASKS = {
    "Try it": ("demo", "dashboard"),
    "Plan a site": ("site", "plan", "scan", "survey", "bound"),
    "Run nodes": ("agent", "broker", "doctor"),
    "Work on recordings and logs": ("locate", "measure", "identify", "solve", "replay", "export"),
    "Emulate": ("beacon", "emulate-radio", "compose", "study"),
    "Test your own node": ("conformance", "sniff"),
}


class ByTask(TyperGroup):
    # Typer's releases differ on whether these two are Click's classes or its own.
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        listed = {name for names in TASKS.values() for name in names}
        others = [name for name in self.commands if name not in listed]
        for task, names in (*TASKS.items(), ("Commands", others)):
            if rows := [(n, summary(self.commands[n].help)) for n in names if n in self.commands]:
                with formatter.section(task):
                    formatter.write_dl([(name.ljust(max(map(len, listed))), s) for name, s in rows])


def summary(help: str | None) -> str:
    return re.split(r"(?<=\.)\s", " ".join((help or "").split()), maxsplit=1)[0]
