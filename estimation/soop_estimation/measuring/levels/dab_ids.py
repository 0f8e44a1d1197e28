"""Each DAB transmitter's share of a block's power, from the carriers of its id."""

from typing import NamedTuple, cast

import numpy as np

from soop_estimation.measuring.co_channel.separation import max_offset_hz
from soop_estimation.measuring.standards import dab
from soop_protocol.values.dab import Tii
from soop_protocol.values.recording import Snippet
from soop_protocol.values.site import Settings

_READABLE_RATIO = 2.0
"""An id is read when its carriers are about this far over the null symbol's noise."""


class IdShares(NamedTuple):
    """Shares of all the power in the block, with its noise."""

    shares: dict[Tii, float]
    limit: float | None
    """About the least share whose id would have been read. It is known only if one was."""


def id_shares(snippet: Snippet, carrier_hz: float, settings: Settings) -> IdShares | None:
    """Read the ids in a snippet, with their shares. Return None if it holds no DAB frame.

    A transmitter sends its id's carriers as strongly as any other, so

        share = (mean |id's carriers|^2 - noise) / mean |phase reference's carriers|^2

    Unlike a peak of the impulse response, this holds the transmitter's echoes too.
    """
    offset_hz = max_offset_hz(carrier_hz, settings)
    sounding = dab.sound(snippet, carrier_hz, offset_hz)
    if sounding is None:
        return None
    whole = float(np.mean(np.abs(sounding.response) ** 2))
    shares = {
        cast(Tii, each.id): (float(np.mean(np.abs(each.responses[0]) ** 2)) - each.noise) / whole
        for each in sounding.ids
    }
    noise = min((each.noise for each in sounding.ids), default=None)
    return IdShares(shares, noise and _READABLE_RATIO * noise / whole)
