"""The hardware interface beneath a streaming radio, and its errors."""

from fractions import Fraction
from typing import Protocol

from soop_protocol import InputError

DEFAULT_RATE_HZ = 2.048e6
READ_TIMEOUT_S = 0.1


class RadioError(InputError):
    """The radio delivers no samples. The message names the cause and the remedy."""


class SamplesLostError(RadioError):
    """An overflow: the stream goes on, but after a gap of unknown length."""


class StalledError(RadioError):
    """The radio is still connected, but sends nothing."""


class Device(Protocol):
    """A source of raw samples. One thread reads while another tunes; failures are `RadioError`."""

    name: str
    """The radio's name in messages."""
    identity: str
    """Its kind and its driver. This and the next two are known once it is open."""
    rate_hz: Fraction
    """Its exact sample rate, by its own crystal."""
    datatype: str
    passband_hz: float
    """The width of its analogue filter, or infinity if that is not known."""
    drops_at_retune: bool
    """Whether a retune discards its queued blocks. Each read must then be one whole block."""

    def open(self) -> None:
        """Start the stream. A closed device can be opened again."""

    def read(self) -> bytes:
        """Return the next whole samples, or none if `READ_TIMEOUT_S` passes first."""

    def tune(self, frequency_hz: float, gain_db: float | None) -> None:
        """Retune as the stream goes on. With no gain, the radio chooses its own."""

    def close(self) -> None:
        """Stop the stream. This never fails, even if the device is not open."""
