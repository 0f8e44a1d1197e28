"""A hardware radio that checks its guard during a run, and fits an automatic one to its retunes."""

import itertools
import logging
import math
import time
from collections.abc import Callable, Sequence

from soop_agent.radios.device import RadioError
from soop_agent.radios.late_retunes import LateRetunes
from soop_agent.radios.retune import longest_retune_s, safe_guard_s
from soop_agent.radios.streaming import StreamingRadio
from soop_protocol import Dwell, Recording
from soop_protocol.session.events import TunerState

log = logging.getLogger(__name__)

_SUSPECTS = 2  # in two rounds, before the retunes are timed
_RETUNES = 6  # few enough to end before the peer gives the round up
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 15.0, 240.0
"""Timing holds up a round, so the pause between timings doubles while they keep being due."""


class GuardedRadio:
    """A `Radio` that times its retunes again when its snippets suggest that they are late."""

    def __init__(
        self,
        radio: StreamingRadio,
        guard_s: float,
        monotonic_s: Callable[[], float] = time.monotonic,
    ) -> None:
        self.guard_s = guard_s
        self.identity, self.sample_rate_hz = radio.identity, radio.sample_rate_hz
        self.planning_rate_hz = radio.planning_rate_hz
        self._radio, self._monotonic_s = radio, monotonic_s
        self._is_automatic = False
        self._usual_retune_s = 0.0
        """As timed at the start. An automatic guard returns to this when it can."""
        self._late_retunes = LateRetunes(is_timed=False)
        self._earlier_suspects: list[tuple[float, float]] = []
        self._slow_hz: list[float] = []
        """The tunings for which the guard was lengthened."""
        self._pause_s, self._may_time_s = _FIRST_PAUSE_S, -math.inf

    @property
    def tuner_state(self) -> TunerState:
        return TunerState(self.guard_s, self._radio.tuned_hz)

    def now_ns(self) -> int:
        return self._radio.now_ns()

    async def fit_guard(self, tunings_hz: Sequence[float]) -> None:
        """Take the shortest safe guard for these tunings, now and from now on."""
        retune_s = await longest_retune_s(self._radio, tunings_hz)
        if retune_s is None:
            log.warning("cannot time this radio's retunes, so the guard is %g s", self.guard_s)
        else:
            self._set_guard(retune_s)
        self._late_retunes = LateRetunes(is_timed=True)
        self._is_automatic, self._usual_retune_s = True, retune_s or self.guard_s / 2

    async def capture(
        self, agent: str, round_number: int, t0_ns: int, dwells: Sequence[Dwell]
    ) -> Recording:
        recording = await self._radio.capture(agent, round_number, t0_ns, dwells)
        suspects = self._late_retunes.suspects(recording.snippets)
        recent, self._earlier_suspects = suspects + self._earlier_suspects, suspects
        suspect_hz = [*itertools.chain(*recent)] if suspects and len(recent) >= _SUSPECTS else []
        if (tunings_hz := suspect_hz or self._slow_hz) and self._monotonic_s() >= self._may_time_s:
            await self._check_guard([*dict.fromkeys(tunings_hz)], dwells)
        return recording

    async def _check_guard(self, tunings_hz: list[float], dwells: Sequence[Dwell]) -> None:
        """Time the retunes, and fail the round if they outlast the guard that it had."""
        is_due_again = self._monotonic_s() < self._may_time_s + self._pause_s
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S) if is_due_again else _FIRST_PAUSE_S
        retune_s = await longest_retune_s(self._radio, tunings_hz, _RETUNES)
        self._may_time_s = self._monotonic_s() + self._pause_s
        if retune_s is None:
            return
        gaps_s = (b.start_s - a.start_s - a.duration_s for a, b in itertools.pairwise(dwells))
        guard_s = min(gaps_s, default=self.guard_s)
        # Noise in the timing is no reason to leave the usual guard.
        is_slow = retune_s > safe_guard_s(self._usual_retune_s)
        if self._is_automatic and (is_slow or self._slow_hz):
            self._set_guard(retune_s if is_slow else self._usual_retune_s)
            self._slow_hz = tunings_hz if is_slow else []
        if retune_s > guard_s:
            remedy = f'set guard = "auto", or guard_s = {safe_guard_s(retune_s):g}'
            if self._is_automatic:
                remedy = f"the guard is now {self.guard_s * 1e3:.0f} ms"
            cause = (
                f"retunes take up to {retune_s * 1e3:.0f} ms and outlast the {guard_s * 1e3:.0f} "
                f"ms guard, so dwells begin on the wrong frequency; {remedy}"
            )
            log.warning("%s", cause)
            raise RadioError(cause)

    def _set_guard(self, retune_s: float) -> None:
        self.guard_s = safe_guard_s(retune_s)
        self._radio.set_guard(self.guard_s, retune_s)
        log.info(
            "retunes take up to %.0f ms, so the guard is %.0f ms",
            1e3 * retune_s,
            1e3 * self.guard_s,
        )
