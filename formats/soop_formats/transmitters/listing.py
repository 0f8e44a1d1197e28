"""The common form into which every list of transmitters is read."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import Field

from soop_formats.checking import check
from soop_protocol import InputError, Place
from soop_protocol.values import dab
from soop_protocol.values.site import MAX_POWER_W, Pattern

Service = Literal["am", "fm", "dab", "dvbt", "atsc"]
BANDWIDTH_HZ: dict[Service, float] = {
    "am": 9e3,
    "fm": 200e3,
    "dab": dab.BANDWIDTH_HZ,
    "dvbt": 7.61e6,
    "atsc": 5.38e6,
}

_MAX_NAME_CHARACTERS = 40
_Height = Annotated[float, Field(ge=-500, le=9000)]


class Transmitter(Place):
    """One carrier from one aerial. Its heights are above sea level, as in every list."""

    alt_m: _Height
    name: str
    service: Service
    frequency_hz: Annotated[float, Field(ge=1e4, le=1e11)]
    power_w: Annotated[float, Field(ge=1e-6, le=MAX_POWER_W)] | None
    """Its effective radiated power on its strongest bearing."""
    position_sigma_m: float
    ground_m: _Height | None = None
    """The height of the ground at the mast or around it."""
    pattern_db: Pattern | None = None
    network: str | None = None
    """None if no other transmitter sends its signal."""
    tii: dab.Tii | None = None
    is_secondary: bool = False
    """Whether its list is a digest or an old plan, which gives way to the regulator's own."""


@dataclass
class Listing:
    publisher: str
    contents: str
    """Such as `FM` or `TV parameters`."""
    source: str
    transmitters: list[Transmitter] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    """How many records were left out, by cause."""
    faults: list[str] = field(default_factory=list)
    """Each record that could not be read, with its row."""
    notes: list[str] = field(default_factory=list)

    def add(self, where: str, **values: object) -> None:
        if values["power_w"] == 0:
            self.skipped["with no power"] += 1
        else:
            self.transmitters.append(check(Transmitter, values, where))

    @contextmanager
    def record(self) -> Iterator[None]:
        """Note an input error in this block as a fault, so that it spoils only one record."""
        try:
            yield
        except InputError as error:
            self.faults.append(str(error))


def slug(name: str) -> str:
    """Return a name in lower case with hyphens and no accents, short enough for an id."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    words = re.findall(r"[^\W_]+", re.sub("['\u2019\u0300-\u036f]", "", letters))
    return "-".join(words)[:_MAX_NAME_CHARACTERS].strip("-")
