"""Checks a fix's time against the host's clock, which on a Pi is stale until NTP answers."""

import ctypes
import sys
import time
from dataclasses import dataclass
from typing import Self

from soop_protocol.values.constants import NS_PER_S

MAX_LAG_S = 2.0
"""A radio's clock that is further than this from its host's is set again."""
_TOLERANCE_S = 2 * MAX_LAG_S
_TIME_ERROR = 5  # what adjtimex(2) returns for a clock that is not synchronised
_TIMEX_BYTES = 512  # room for any platform's struct timex, whose zeros ask for no change


def is_synchronised() -> bool:
    """Return whether NTP or its like has set this host's clock. Only Linux is asked."""
    if sys.platform != "linux":
        return True
    return bool(
        ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES)) != _TIME_ERROR
    )


@dataclass(frozen=True)
class HostTime:
    """An instant by this host's clock."""

    time_ns: int
    is_synchronised: bool

    @classmethod
    def after(cls, wait_ns: int) -> Self:
        return cls(time.time_ns() + wait_ns, is_synchronised())

    def doubt(self, stated_ns: int) -> str | None:
        """Return why the time that a fix states for this instant may be wrong, if it may."""
        if not self.is_synchronised:
            return "the time may be stale, as this machine's clock is not synchronised"
        late_s = (stated_ns - self.time_ns) / NS_PER_S
        if abs(late_s) <= _TOLERANCE_S:
            return None
        side = "ahead of" if late_s > 0 else "behind"
        return f"the time is {abs(late_s):,.0f} s {side} this machine's; set the leader's clock"
