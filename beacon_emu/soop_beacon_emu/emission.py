"""A beacon's emission message, and the transmitter that a radio builds from it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from soop_beacon_emu.clock import NodeClock
from soop_beacon_emu.ephemeris import Ephemeris
from soop_beacon_emu.instants import Floats
from soop_beacon_emu.path import ecef_m
from soop_beacon_emu.seeds import Seed
from soop_beacon_emu.waveforms.catalogue import (
    Bandwidth,
    Kind,
    build_waveform,
    check_bandwidth,
    check_tii,
)
from soop_beacon_emu.waveforms.replay import Replay
from soop_beacon_emu.waveforms.table import Waveform
from soop_beacon_emu.waveforms.tii import WithTii
from soop_protocol import InputError, Place
from soop_protocol.values.base import Name
from soop_protocol.values.dab import Tii
from soop_protocol.wire.framing import Message

HEARTBEAT_S = 0.5
MAX_TOTAL_BANDWIDTH_HZ = 120e6
"""The limit for all distinct waveforms. A radio keeps about 6 MB for each megahertz."""

Carrier = Annotated[float, Field(ge=1e4, le=1e11)]
Decibels = Annotated[float, Field(ge=-200, le=200)]


class Emission(Message):
    """A beacon's heartbeat: all that a radio needs to render its signal."""

    type: str = "emission"
    id: Name
    on_air: bool = True
    place: Place | None = None
    course_digest: Annotated[str, Field(max_length=64)] | None = None
    """A moving beacon's trajectory hash, in place of `place`. Each radio has the trajectory."""
    frequency_hz: Carrier
    bandwidth_hz: Bandwidth
    snr_db: Decibels
    waveform: Kind
    waveform_seed: Seed
    clock: NodeClock
    tii: Annotated[Tii | None, Field(exclude_if=lambda tii: tii is None)] = None

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        check_bandwidth(self.waveform, self.bandwidth_hz)
        check_tii(self.waveform, self.bandwidth_hz, self.tii)
        if (self.place is None) == (self.course_digest is None):
            raise ValueError("give one of place and course_digest")
        return self

    @property
    def waveform_key(self) -> tuple[Kind, int, float]:
        """The parameters that its waveform's table is built from. A replay takes no seed."""
        seed = 0 if self.waveform == "replay" else self.waveform_seed
        return self.waveform, seed, self.bandwidth_hz

    @property
    def ecef_m(self) -> Floats:
        if self.place is None:
            raise InputError(f"beacon {self.id!r} moves, so it has no one place")
        return ecef_m(self.place)


def total_bandwidth_hz(emissions: Iterable[Emission]) -> float:
    """Return the bandwidth of the waveforms. Beacons that have the same one share its table."""
    distinct = {
        each.id if each.waveform == "replay" else each.waveform_key: each.bandwidth_hz
        for each in emissions
    }
    return sum(distinct.values())


@dataclass(frozen=True)
class Transmitter:
    """An emission with its waveform built."""

    emission: Emission
    waveform: Waveform
    ephemeris: Ephemeris | None = None

    @property
    def source(self) -> Floats | Ephemeris:
        return self.ephemeris or self.emission.ecef_m

    @classmethod
    def build(
        cls, emission: Emission, replay: Replay | None = None, ephemeris: Ephemeris | None = None
    ) -> Self:
        return cls.of(emission, build_waveform(*emission.waveform_key, replay), ephemeris)

    @classmethod
    def of(cls, emission: Emission, table: Waveform, ephemeris: Ephemeris | None) -> Self:
        return cls(emission, WithTii(table, emission.tii) if emission.tii else table, ephemeris)
