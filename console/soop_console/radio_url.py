"""The one setting that chooses an agent's radio."""

import re
from dataclasses import dataclass
from pathlib import Path

from soop_protocol.errors import InputError

_EMULATOR = re.compile(r"emulator:(?P<file>.*?)(?:\?seed=(?P<seed>[0-9]{1,30})?)?", re.DOTALL)


@dataclass(frozen=True)
class EmulatorUrl:
    """`emulator:[FILE][?seed=N]`. The file's name is taken as it is written."""

    scenario: Path | None = None
    seed: int | None = None

    def __str__(self) -> str:
        # `?seed=` is always written, so that no file's name can be mistaken for it.
        return f"emulator:{self.scenario or ''}?seed={'' if self.seed is None else self.seed}"


def parse_radio_url(url: str, folder: Path = Path()) -> EmulatorUrl:
    """Read a radio's URL. A file in it is relative to `folder`."""
    match = _EMULATOR.fullmatch(url)
    if match is None:
        raise InputError(f"radio: {url!r} is not known; write emulator: or emulator:SCENARIO.toml")
    scenario = folder / Path(match["file"]).expanduser() if match["file"] else None
    if scenario and not scenario.exists() and match["file"].isalpha():
        scenario = Path(match["file"])  # The name of a built-in scenario.
    return EmulatorUrl(scenario, int(match["seed"]) if match["seed"] else None)
