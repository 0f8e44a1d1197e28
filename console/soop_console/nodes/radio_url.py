"""Parses the URL that chooses an agent's radio."""

import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from soop_agent.radios.device import DEFAULT_RATE_HZ
from soop_formats.checking import quote
from soop_formats.files import expand_home
from soop_formats.quantities import FREQUENCY, GAIN, Quantity
from soop_protocol import InputError
from soop_protocol.wire import limits

RTL_TCP_PORT = 1234

_EMULATOR = re.compile(
    r"(?P<file>.*?)(?:\?seed=(?P<seed>[0-9]{1,30})?)?(?:[?&]environment=(?P<environment>[\w-]*))?",
    re.DOTALL,
)
_RATE = Quantity({**FREQUENCY.units, "k": "1e3", "m": "1e6", "ms/s": "1e6"}, "2.048M")


@dataclass(frozen=True)
class EmulatorUrl:
    """`emulator:[FILE][?seed=N][&environment=NAME]`. The file's name is taken as it is written."""

    scenario: Path | None = None
    seed: int | None = None
    environment: str | None = None

    def __str__(self) -> str:
        # `?seed=` is always written, so that no file's name can be mistaken for it.
        url = f"emulator:{self.scenario or ''}?seed={'' if self.seed is None else self.seed}"
        return url if self.environment is None else f"{url}&environment={self.environment}"


@dataclass(frozen=True)
class RtlSdrUrl:
    """`rtl_sdr:[INDEX or SERIAL][?rate=2.048M&gain=30]`, a dongle on this machine."""

    dongle: str = "0"
    rate_hz: float = DEFAULT_RATE_HZ
    gain_db: float | None = None


@dataclass(frozen=True)
class RtlTcpUrl:
    """`rtl_tcp://HOST[:PORT][?rate=2.048M&gain=30]`. With no gain, the radio chooses."""

    host: str
    port: int = RTL_TCP_PORT
    rate_hz: float = DEFAULT_RATE_HZ
    gain_db: float | None = None


@dataclass(frozen=True)
class SoapyUrl:
    """`soapy:driver=hackrf[,KEY=VALUE...][?rate=8M&gain=30]`."""

    arguments: str
    rate_hz: float | None = None
    """With none, the driver's offer decides."""
    gain_db: float | None = None


@dataclass(frozen=True)
class ReplayUrl:
    """`replay:DIR`, a folder that `--record` wrote."""

    folder: Path


HardwareUrl = RtlSdrUrl | RtlTcpUrl | SoapyUrl
RadioUrl = EmulatorUrl | HardwareUrl | ReplayUrl


def parse_radio_url(url: str, folder: Path = Path()) -> RadioUrl:
    """Read a radio's URL. A file in it is relative to `folder`."""
    scheme, colon, rest = url.partition(":")
    match scheme.strip().lower().replace("-", "_") + colon:
        case "emulator:":
            return _emulator(rest, folder)
        case "rtl_sdr:" | "rtlsdr:":
            return _rtl_sdr(rest)
        case "rtl_tcp:":
            return _rtl_tcp(rest)
        case "soapy:":
            return _soapy(rest)
        case "replay:" if rest:
            return ReplayUrl(folder / expand_home(rest))
    raise InputError(
        f"radio: {url!r} is not known; write rtl_sdr:, rtl_tcp://HOST:PORT, soapy:driver=NAME, "
        "replay:DIR, emulator: or emulator:SCENARIO.toml"
    )


def _emulator(rest: str, folder: Path) -> EmulatorUrl:
    match = _EMULATOR.fullmatch(rest)
    assert match  # any text does
    scenario = folder / expand_home(match["file"]) if match["file"] else None
    if scenario and not scenario.exists() and match["file"].isalpha():
        scenario = Path(match["file"])  # The name of a built-in scenario.
    return EmulatorUrl(
        scenario, int(match["seed"]) if match["seed"] else None, match["environment"]
    )


def _rtl_sdr(rest: str) -> RtlSdrUrl:
    dongle, _, query = rest.strip().removeprefix("//").partition("?")
    if not re.fullmatch(r"[\w .-]{0,64}", dongle):
        raise InputError(
            f"radio: {quote(dongle)} is no dongle's index or serial number; write "
            "rtl_sdr:0?gain=30, or rtl_tcp://HOST:PORT for a server"
        )
    return RtlSdrUrl(dongle.strip() or "0", *_rate_and_gain(query.split("&")))


def _rtl_tcp(rest: str) -> RtlTcpUrl:
    address, _, query = rest.strip().removeprefix("//").partition("?")
    refusal = InputError(
        f"radio: cannot read the address {quote(address)}; write rtl_tcp://HOST:PORT?rate=2.048M"
    )
    try:
        parts = urlsplit(f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        raise refusal from None
    if not host or port == 0 or parts.path.strip("/") or parts.username or parts.fragment:
        raise refusal
    return RtlTcpUrl(host, port or RTL_TCP_PORT, *_rate_and_gain(query.split("&")))


def _soapy(rest: str) -> SoapyUrl:
    """Parse a SoapySDR URL. It takes `rate` and `gain` out of the arguments, which ignore them."""
    arguments, _, query = rest.strip().removeprefix("//").partition("?")
    pairs = [pair.strip() for pair in arguments.split(",")]
    ours = [pair for pair in pairs if re.match(r"(?i)(rate|gain)\s*=", pair)]
    theirs = [pair for pair in pairs if pair and pair not in ours]
    if bare := [pair for pair in theirs if "=" not in pair]:
        raise InputError(f"radio: {quote(bare[0])} has no key; write soapy:driver=NAME,KEY=VALUE")
    settings = ours + query.split("&")
    rate_hz, gain_db = _rate_and_gain(settings)
    is_given = any(each.strip().lower().startswith("rate") for each in settings)
    return SoapyUrl(",".join(theirs), rate_hz if is_given else None, gain_db)


def _rate_and_gain(pairs: list[str]) -> tuple[float, float | None]:
    given: dict[str, str] = {}
    for pair in filter(None, pairs):
        key, _, value = (part.strip().lower() for part in pair.partition("="))
        if key not in ("rate", "gain") or key in given:
            raise InputError(f"radio: cannot use {quote(pair)}; give rate= and gain=, once each")
        given[key] = value
    rate, gain = given.get("rate", str(DEFAULT_RATE_HZ)), given.get("gain", "auto")
    return (
        _number("rate", rate, _RATE, 1e3, limits.MAX_SAMPLE_RATE_HZ),
        None if gain == "auto" else _number("gain", gain, GAIN, *limits.GAINS_DB),
    )


def _number(key: str, text: str, kind: Quantity, lowest: float, highest: float) -> float:
    try:
        value = kind.parse(text)
    except InputError as error:
        raise InputError(f"radio: {key}: {error}") from None
    if not lowest <= value <= highest:
        raise InputError(f"radio: {key}={text} is out of range; write it like {kind.example}")
    return value
