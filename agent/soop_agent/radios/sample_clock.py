"""A clock derived from the sample count, which can be read between blocks. It does no I/O."""

import math
from fractions import Fraction

from soop_agent.radios.device import RadioError, SamplesLostError
from soop_protocol.values.constants import NS_PER_S

_SLOWEST_CRYSTAL_PPM = 250
_ON_TIME_NS = 20_000_000
"""Samples later than this were held up, or come after a gap."""
_STEADY_NS = 3_000_000
"""Lateness that changes by less than this in a second is a gap, not a backlog."""
_MAX_BAD_SECONDS = 6  # after this many late or early seconds in a row, the rate is wrong


def rate_remedy(share: float) -> str:
    """Return what to do about a stream that delivers this share of its stated rate."""
    if round(share) == 2:
        return "twice the bytes arrive, so the server sends 16-bit samples; set it to 8 bits"
    if share > 1.05:
        return "the radio ignores the rate that it is given; give its own as rate="
    return "check the power supply, the cable and the link, or try rate=1.024M in the radio's URL"


class SampleClock:
    """Maps sample n to the reading `epoch + n / rate`, in exact arithmetic.

    Between blocks the clock reads `monotonic + lead`. A block can arrive late but never early, so
    the lead follows the promptest blocks, and sinks just fast enough to follow a slow crystal:

        lead = max(lead - 250 ppm * elapsed, reading of the newest sample - its arrival)
    """

    def __init__(self, rate_hz: Fraction, host_minus_monotonic_ns: int) -> None:
        self._period_ns = NS_PER_S / rate_hz
        self._lead_ns = host_minus_monotonic_ns
        self._last_reading_ns = 0
        self.synchronise(0, 0)

    def synchronise(self, count: int, arrived_ns: int) -> None:
        """Start a new count, which had reached `count` at that time. The clock does not step."""
        self._epoch_ns = arrived_ns + self._lead_ns - round(count * self._period_ns)
        self._arrived_ns = self._second_began_ns = arrived_ns
        self._second_began_count, self._second_began_lead_ns = count, self._lead_ns
        self._least_late_ns = self._was_late_ns = math.inf
        self._bad_seconds = 0
        self.on_time_count = count
        """The count when samples last came on time, so no block before it is missing."""

    def step(self, by_ns: int) -> None:
        """Add this to every reading, as when the host has learnt the date."""
        self._epoch_ns += by_ns
        self._lead_ns += by_ns
        self._second_began_lead_ns += by_ns
        self._last_reading_ns += by_ns

    def now_ns(self, monotonic_ns: int) -> int:
        self._last_reading_ns = max(self._last_reading_ns, monotonic_ns + self._lead_ns)
        return self._last_reading_ns

    def reading_ns(self, index: int) -> int:
        return self._epoch_ns + round(index * self._period_ns)

    def index_at(self, reading_ns: int) -> int:
        """Return the index of the first sample at or after this reading."""
        return math.ceil((reading_ns - self._epoch_ns) / self._period_ns)

    def late_ns(self, count: int, arrived_ns: int) -> int:
        """Return how much later than the promptest blocks the count reached this."""
        return arrived_ns + self._lead_ns - self.reading_ns(count)

    def advance(self, count: int, arrived_ns: int) -> None:
        """Account for newly arrived samples. Raise if the count has stopped keeping time."""
        self._lead_ns -= (arrived_ns - self._arrived_ns) * _SLOWEST_CRYSTAL_PPM // 10**6
        self._arrived_ns = arrived_ns
        late_ns = self.late_ns(count, arrived_ns)
        self._lead_ns -= min(late_ns, 0)
        if late_ns <= _ON_TIME_NS:
            self.on_time_count = count
        self._least_late_ns = min(self._least_late_ns, late_ns)
        if arrived_ns - self._second_began_ns >= NS_PER_S:
            self._check_second(count, arrived_ns)

    def _check_second(self, count: int, arrived_ns: int) -> None:
        """Detect lost samples: a backlog drains, but a gap leaves a constant lateness."""
        late_ns = self._least_late_ns
        if late_ns > _ON_TIME_NS and abs(late_ns - self._was_late_ns) < _STEADY_NS:
            raise SamplesLostError(f"about {late_ns / 1e6:.0f} ms of samples were lost")
        is_fast = self._lead_ns - self._second_began_lead_ns > _ON_TIME_NS
        self._bad_seconds = self._bad_seconds + 1 if is_fast or late_ns > _ON_TIME_NS else 0
        if self._bad_seconds >= _MAX_BAD_SECONDS:
            per_us = 1e3 * (count - self._second_began_count) / (arrived_ns - self._second_began_ns)
            wanted_per_us = float(1e3 / self._period_ns)
            raise RadioError(
                f"samples are not arriving in real time ({per_us:.3f} MS/s for "
                f"{wanted_per_us:.3f}); {rate_remedy(per_us / wanted_per_us)}"
            )
        self._second_began_ns, self._second_began_count = arrived_ns, count
        self._second_began_lead_ns = self._lead_ns
        self._was_late_ns, self._least_late_ns = late_ns, math.inf
