"""The transmitters of a DAB ensemble in one radio's snippet, with no second agent."""

import math
from typing import cast

import numpy as np

from soop_estimation.arrays import Floats
from soop_estimation.measuring.co_channel.echoes import LAGS
from soop_estimation.measuring.co_channel.first_paths import find_peaks
from soop_estimation.measuring.co_channel.own_paths import ImpulseResponse, OwnPath
from soop_estimation.measuring.co_channel.peaks import PeakSearch
from soop_estimation.measuring.co_channel.separation import max_offset_hz
from soop_estimation.measuring.standards import dab
from soop_protocol.values.dab import Tii
from soop_protocol.values.identification import HeardPath
from soop_protocol.values.recording import Snippet
from soop_protocol.values.site import Settings

_BANDS_HZ = 47e6, 240e6
"""DAB's VHF bands. A tuning below them is an intermediate frequency, or stands for none."""


def heard_paths(snippet: Snippet, carrier_hz: float, settings: Settings) -> list[HeardPath]:
    """The impulse response's peaks in order of delay, with their ids. No frame gives none."""
    is_known = carrier_hz >= _BANDS_HZ[0]
    offset_hz = max_offset_hz(carrier_hz if is_known else _BANDS_HZ[1], settings)
    if not (sounding := dab.sound(snippet, carrier_hz, offset_hz)):
        return []
    response = ImpulseResponse.of(sounding)
    paths = response.paths(find_peaks([response.search]))
    delays_s = sounding.cell_s * _tapered_delays(response.search)

    def delay_s(path: OwnPath) -> float:
        if path.peak is None and path.by_id:
            return path.by_id.delay_s
        return float(delays_s[path.peak])

    heard = [
        HeardPath(
            frequency_hz=carrier_hz if is_known else None,
            tii=cast(Tii | None, each.id),
            delay_s=delay_s(each) - delays_s[0],
            level_db=10 * math.log10(each.power / response.search.peaks.powers[0]),
        )
        for each in paths
    ]
    return sorted(heard, key=lambda each: each.delay_s)


def _tapered_delays(search: PeakSearch) -> Floats:
    """Where each peak lies under a Hann window, as DAB receivers draw it, in cells."""
    steps = np.linspace(-0.5, 0.5, 101)
    apart = steps - LAGS[:, None]
    window = np.sinc(apart) + (np.sinc(apart - 1) + np.sinc(apart + 1)) / 2
    near = search.impulse_responses(np.arange(len(search.peaks.delays)))
    delays: Floats = search.peaks.delays + steps[np.abs(near @ window).argmax(axis=1)]
    return delays
