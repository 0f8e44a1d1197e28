"""The kinds of waveform, and the cache that builds each once."""

from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from soop_beacon_emu.seeds import generator
from soop_beacon_emu.waveforms import ofdm, single_carrier
from soop_beacon_emu.waveforms.replay import Replay
from soop_beacon_emu.waveforms.table import Period, Waveform
from soop_protocol.values.dab import BANDWIDTH_HZ as DAB_BANDWIDTH_HZ
from soop_protocol.values.dab import Tii

Kind = Literal["fm", "dab", "dvbt", "atsc", "lte", "gmsk", "noise", "replay"]
Bandwidth = Annotated[float, Field(ge=100, le=20e6)]


class Synthetic(NamedTuple):
    make: Callable[[np.random.Generator, float], Period]
    usual_bandwidth_hz: float
    least_bandwidth_hz: float


SYNTHETIC: dict[Kind, Synthetic] = {
    "fm": Synthetic(single_carrier.fm, 200e3, 50e3),
    "dab": Synthetic(ofdm.dab, DAB_BANDWIDTH_HZ, 12e3),
    "dvbt": Synthetic(ofdm.dvbt, 7.61e6, 50e3),
    "atsc": Synthetic(single_carrier.atsc, 5.38e6, 50e3),
    "lte": Synthetic(ofdm.lte, 1.08e6, 180e3),
    "gmsk": Synthetic(single_carrier.gmsk, 200e3, 100),
    "noise": Synthetic(single_carrier.noise, 1.8e6, 100),
}


def check_bandwidth(kind: Kind, bandwidth_hz: float) -> None:
    if kind in SYNTHETIC and bandwidth_hz < (least_hz := SYNTHETIC[kind].least_bandwidth_hz):
        raise ValueError(f"{kind} needs a bandwidth of {least_hz:g} Hz or more; widen it")


def check_tii(kind: Kind, bandwidth_hz: float | None, tii: Tii | None) -> None:
    if tii and (kind != "dab" or bandwidth_hz not in (None, DAB_BANDWIDTH_HZ)):
        raise ValueError('tii needs waveform = "dab" at its usual bandwidth; remove one')


@lru_cache(maxsize=24)
def build_waveform(
    kind: Kind, seed: int, bandwidth_hz: float, replay: Replay | None = None
) -> Waveform:
    if replay is not None:
        return replay.waveform(bandwidth_hz)
    return Waveform(SYNTHETIC[kind].make(generator(kind, seed), bandwidth_hz), bandwidth_hz)
