"""The transmitters that one radio hears, by the ids that they send."""

from soop_protocol.values.base import Value
from soop_protocol.values.dab import Tii


class HeardPath(Value):
    """One peak of a decoded signal's impulse response."""

    frequency_hz: float | None = None
    tii: Tii | None = None
    """None for an echo, and for a transmitter whose id was not read."""
    beacon: str | None = None
    """The listed beacon with that frequency and id."""
    delay_s: float
    level_db: float
    """Both are relative to the strongest peak on the frequency."""


class Identification(Value):
    paths: tuple[HeardPath, ...] = ()
    reason: str | None = None
    """Why there is no id among them."""
    warnings: tuple[str, ...] = ()
