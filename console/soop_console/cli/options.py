"""The flags that several commands share, and how they override a site file.

Values arrive as text, so that they may carry units and their errors are worded as a file's are.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, get_args

import typer

from soop_formats import quantities
from soop_formats.checking import check, quote
from soop_formats.quantities import Quantity
from soop_protocol import InputError, Settings
from soop_protocol.values import site

if TYPE_CHECKING:
    from soop_formats.stored import StoredRecording

S = TypeVar("S", bound=Settings)


def flag(metavar: str, help: str, *names: str, offer: Sequence[str] = (), **limits: Any) -> Any:
    """Declare a flag that takes a value. Without `names`, it is called as its parameter is.

    A shell completes the value from `offer`.
    """
    if offer:
        limits["autocompletion"] = lambda: [*offer]
    return typer.Option(*names, metavar=metavar, help=help, show_default=False, **limits)


Json = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]
AgentAlt = Annotated[
    str | None, flag("M[,M]", "The agents' known height, or each one's. Without it: 3-D.")
]
Static = Annotated[
    bool | None,
    typer.Option("--static/--moving", help="Whether both agents stand still.", show_default=False),
]
Anchor = Annotated[str | None, flag("ID=LAT,LON,ALT", "This agent stands at a known place.")]
Oscillator = Annotated[
    str | None,
    flag(
        "CLASS",
        "crystal, tcxo (the default), ocxo, gpsdo or ideal.",
        offer=get_args(site.Oscillator),
    ),
]
Environment = Annotated[
    str | None,
    flag(
        "NAME",
        "The least multipath to assume for narrow beacons: ideal, open, suburb, town or shadowed.",
        offer=get_args(site.Environment),
    ),
]
Acceleration = Annotated[
    str | None, flag("MPS2", "One sigma of the agents' acceleration (default 0.5).")
]
MaxDelay = Annotated[str | None, flag("S", "How far apart the clocks may be (default 0.05).")]
MaxSkew = Annotated[str | None, flag("PPM", "How much the clocks' rates may differ (default 200).")]
MaxError = Annotated[
    str | None, flag("M", "A fix whose 95% ellipse reaches further is not ok (default 1000).")
]
Format = Annotated[
    str | None,
    flag(
        "F",
        "cu8, cs8, cs16 or cf32, for files of raw samples.",
        offer=("cu8", "cs8", "cs16", "cf32"),
    ),
]
SampleRate = Annotated[str | None, flag("HZ", "The sample rate of a file that states none.")]
Tunings = Annotated[
    str | None, flag("HZ,HZ,...", "The tunings of files that hold several in turn, in equal parts.")
]

SiteFile = Annotated[Path, flag("FILE", "The beacons: TOML, or a table.", "--site")]
First = Annotated[Path, typer.Argument(metavar="A", help="The first agent's recording.")]
Second = Annotated[Path, typer.Argument(metavar="B", help="The second agent's recording.")]

_NUMERIC_SETTINGS = {
    "acceleration": ("acceleration", quantities.NUMBER),
    "max_delay": ("max_delay_s", quantities.DURATION),
    "max_skew": ("max_skew_ppm", Quantity({"ppm": "1"}, "200")),
    "max_error": ("max_error_m", quantities.LENGTH),
}
_LOWEST_BARE_RATE_HZ = 1000


def override(settings: S, flags: Mapping[str, Any]) -> S:
    """Return the settings, or the site, with each flag that was given in place of its own value.

    `flags` are a command's parameters, so a command need only declare those that it offers.
    """
    given = flags.get
    changes = {
        "--agent-alt": ("agent_alt", _heights(given("agent_alt"))),
        "--static": ("static", given("static")),
        "--anchor": ("anchor", _anchor(given("anchor"))),
    }
    for key in ("oscillator", "environment"):
        changes[f"--{key}"] = key, (text := given(key)) and text.strip().lower()
    for key, (field, quantity) in _NUMERIC_SETTINGS.items():
        name = "--" + key.replace("_", "-")
        changes[name] = field, parse(name, given(key), quantity)
    for name, (field, value) in changes.items():
        if value is not None:
            settings = check(type(settings), settings.model_dump() | {field: value}, name)
    return settings


def parse(flag: str, text: str | None, quantity: Quantity) -> float | None:
    """Parse a flag's value to the quantity's base unit."""
    try:
        return None if text is None else quantity.parse(text, decimal_marks="")
    except InputError as error:
        raise InputError(f"{flag}: {error}") from error


def hertz(flag: str, text: str | None, lowest_bare_hz: float = 0) -> float | None:
    """Parse a rate, a carrier or a bandwidth. Below `lowest_bare_hz` it must carry its unit."""
    value = parse(flag, text, quantities.FREQUENCY)
    if text is None or value is None:
        return None
    if not 0 < value < 1e13:
        raise InputError(f"{flag}: {quote(text)} is out of range; give hertz, above zero")
    if value < lowest_bare_hz and not quantities.has_unit(text):
        raise InputError(
            f"{flag}: {text} has no unit and is too small to be in hertz; "
            f"write {text}MHz, {text}kHz or {text}Hz"
        )
    return value


def sample_rate_hz(text: str | None) -> float | None:
    return hertz("--sample-rate", text, _LOWEST_BARE_RATE_HZ)


def frequency_hz(text: str | None) -> float | None:
    return hertz("--frequency", text, quantities.LOWEST_BARE_CARRIER_HZ)


def open_pair(
    first: Path, second: Path, flags: Mapping[str, Any]
) -> tuple["StoredRecording", "StoredRecording"]:
    """Open two recordings, by a command's `format`, `sample_rate`, `frequency` and `tunings`."""
    from soop_formats.recordings import open_recording

    texts = flags["tunings"].split(",") if flags["tunings"] is not None else []
    lowest_hz = quantities.LOWEST_BARE_CARRIER_HZ
    tunings_hz = [hertz("--tunings", each, lowest_hz) or 0.0 for each in texts]
    tuning_hz = tunings_hz[0] if tunings_hz else frequency_hz(flags["frequency"])
    given = flags["format"], sample_rate_hz(flags["sample_rate"]), tuning_hz
    one, other = (open_recording(each, *given) for each in (first, second))
    return (one.in_turn(tunings_hz), other.in_turn(tunings_hz)) if tunings_hz else (one, other)


def _heights(text: str | None) -> tuple[float | None, float | None] | None:
    if text is None:
        return None
    heights = [parse("--agent-alt", part, quantities.LENGTH) for part in text.split(",")]
    if len(heights) > 2:
        raise InputError(f"--agent-alt: {quote(text)} is more than two heights; write 40 or 40,55")
    return heights[0], heights[-1]


def _anchor(text: str | None) -> dict[str, object] | None:
    if text is None:
        return None
    agent, _, place = text.rpartition("=")
    if not agent.strip() or place.count(",") != 2:
        raise InputError(
            f"--anchor: cannot read {quote(text)}; write ID=LAT,LON,ALT, like a=-33.9,151.2,40"
        )
    lat, lon, alt = place.split(",")
    return {
        "id": agent.strip(),
        "lat": parse("--anchor", lat, quantities.LATITUDE),
        "lon": parse("--anchor", lon, quantities.LONGITUDE),
        "alt": parse("--anchor", alt, quantities.LENGTH),
    }
