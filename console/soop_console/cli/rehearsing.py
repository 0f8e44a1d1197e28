"""The flags by which `demo` and `emulate-radio` rehearse a real site."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from soop_console.cli import options
from soop_console.cli.options import flag
from soop_console.cli.planning import flags
from soop_protocol import InputError

if TYPE_CHECKING:
    from soop_console.demo.rehearsal import Rehearsal

Site = Annotated[Path | None, flag("FILE", "Rehearse this site, in place of a scenario.", "--site")]
At = Annotated[
    list[str] | None,
    flag("LAT,LON[,ALT]", "With --site: an agent's place. Give it twice: a, then b."),
]
_NEED_A_SITE = "at", "anchor", "agent_alt", "static", "noise_figure", "antenna_height"


def rehearsal_of(params: Mapping[str, Any]) -> "Rehearsal | None":
    """Return the rehearsal that a command's parameters ask for, or None if they name no site."""
    if params["site_file"] is None:
        if given := [key for key in _NEED_A_SITE if params[key] not in (None, (), [])]:
            raise InputError(f"--{given[0].replace('_', '-')} is for a rehearsal; add --site FILE")
        return None
    if params["scenario"] is not None:
        raise InputError("--site and --scenario both say what is on the air; give one of them")

    from soop_beacon_emu.fading.environments import environment_named
    from soop_console.demo.rehearsal import Rehearsal
    from soop_estimation.planning.levels import USUAL_ENVIRONMENT
    from soop_formats import read_site

    # The emulator's environment is the truth, of which the agents know only what the site says.
    site = options.override(read_site(params["site_file"]), {**params, "environment": None})
    texts = list(params["at"] or ())
    site = flags.with_known_heights(site, texts)
    environment = environment_named(params["environment"] or site.environment or USUAL_ENVIRONMENT)
    receiver = flags.receiver(params["noise_figure"], params["antenna_height"])
    return Rehearsal(site, flags.places(texts, site), environment, params["seed"] or 0, receiver)
