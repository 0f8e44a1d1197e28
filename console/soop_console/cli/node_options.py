"""The flags of the nodes. Each can also be set by a `SOOPNAV_*` variable of the same name."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from soop_broker.address import BrokerAddress
from soop_console.cli.options import flag, parse
from soop_console.defaults import DEFAULT_BROKER, DEFAULT_NETWORK
from soop_console.nodes.agent_config import AgentConfig
from soop_formats.quantities import DURATION, SIZE, plain
from soop_protocol import InputError

FROM_ENVIRONMENT = {"auto_envvar_prefix": "SOOPNAV"}
_PLAIN_KEYS = (
    *("id", "radio", "site", "broker", "network", "wait", "rounds", "record", "nmea", "log"),
    *("nmea_udp", "gnss", "learnt", "health_file", "refractive_index", "json"),
)

Gnss = Annotated[str | None, flag("URL", "Its own GNSS: gpsd://HOST:PORT or nmea://HOST:PORT.")]
Learnt = Annotated[Path | None, flag("FILE", "The file of what GNSS has taught of the towers.")]
Broker = Annotated[
    str | None,
    flag(
        "URL",
        f"The MQTT broker (default {DEFAULT_BROKER}). With TLS and a login: "
        "mqtts://USER@HOST?ca_file=FILE&password_file=FILE",
    ),
]
"""The one flag for the broker, its TLS and its login. `BrokerAddress.parse` reads it."""
Network = Annotated[
    str | None, flag("NAME", f"Nodes with the same name work together (default {DEFAULT_NETWORK}).")
]
Wait = Annotated[
    bool | None,
    typer.Option("--wait/--no-wait", help="Wait for a broker that is not there yet, or give up."),
]
Scenario = Annotated[
    Path | None, flag("FILE", "A scenario file, or a built-in: default, city, networks, jamming.")
]
Environment = Annotated[
    str | None,
    flag(
        "NAME",
        "The emulated multipath: ideal, open, suburb, town, shadowed, cost207-ra, cost207-tu, "
        "dvbt-f1, dvbt-p1, tdl-a or tdl-d.",
    ),
]
LinkBudget = Annotated[
    str | None, flag("BYTES", "Cap the snippet frames that an agent sends in a round: 64kB.")
]
Dwell = Annotated[str | None, flag("S", "How long to record each beacon.")]
Guard = Annotated[str | None, flag("S", "The pause for retuning between dwells, or auto.")]
Interval = Annotated[str | None, flag("S", "From one round to the next (default 1).")]
Seed = Annotated[int | None, flag("S", "Replaces the scenario's seed.", min=0, max=2**63 - 1)]
Rounds = Annotated[int | None, flag("N", "Stop after round N (default: never).", min=1)]
HealthFile = Annotated[Path | None, flag("FILE", "Keep touching this file while all is well.")]
Record = Annotated[Path | None, flag("DIR", "Save the site and every round's recordings here.")]


def budget_bytes(text: str | None) -> int | None:
    size = parse("--link-budget", text, SIZE)
    if size is not None and not 1 <= size < 2**53:
        raise InputError(f"--link-budget is {text}; give a number of bytes, such as 64kB")
    return None if size is None else int(size)


def broker_address(url: str | None) -> BrokerAddress:
    return BrokerAddress.parse(DEFAULT_BROKER if url is None else url)


def agent_config(flags: Mapping[str, Any]) -> tuple[AgentConfig, Path]:
    """Return the config file under a command's flags, and the folder of the radio URL's files."""
    given = {key: flags.get(key) for key in _PLAIN_KEYS}
    for key in ("dwell", "guard", "interval"):
        is_auto = key == "guard" and plain(flags[key] or "") == "auto"
        given[f"{key}_s"] = "auto" if is_auto else parse(f"--{key}", flags[key], DURATION)
    given["link_budget_bytes"] = budget_bytes(flags.get("link_budget"))
    file = flags["config"] and Path(flags["config"])
    config = (AgentConfig.read(file) if file else AgentConfig()).with_flags(**given)
    return config, file.parent if file and flags["radio"] is None else Path()
