"""The leader, the agent with the lower id: it probes the clocks and proposes each round."""

import math
import random

from soop_protocol.session.attempt import Attempt
from soop_protocol.session.coarse_clock import ClockProbe, absorbable_s
from soop_protocol.session.context import Context
from soop_protocol.session.events import Notice, Now, RoundFailed, Solve
from soop_protocol.session.link_rate import SLOW_PROBE_S, RateProbe
from soop_protocol.session.role import Role
from soop_protocol.session.states import State, Trigger
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.values.errors import InputError
from soop_protocol.wire import limits
from soop_protocol.wire.messages import (
    Abort,
    Accept,
    Addressed,
    CoarseOffset,
    Commit,
    Echo,
    Hello,
    Probe,
    Propose,
)

_FIRST_ECHOES = 8  # clock probes before a pair's first round
_LATER_ECHOES = 2  # and before each later one
_PROBING_ALLOWANCE_S = 0.1  # probing starts this much early, so that t0 keeps to the interval


class Leader(Role):
    def __init__(self, context: Context, peer: Hello) -> None:
        super().__init__(context, peer)
        self._clock = ClockProbe(self.setup.site.max_skew_ppm)
        self._rate_probe = RateProbe()
        self._padded_at_s: float | None = None
        """When the padded probe that is under way was sent."""
        self._rate_hz = min(self.setup.sample_rate_hz, peer.sample_rate_hz or math.inf)
        self._retune_s = math.nan
        self._plan()
        self._peer_tuned_hz: float | None = None
        self._next_t0_s = -math.inf
        self._misses = 0
        self._probes_after = 0
        self._echoes_wanted = 0

    @property
    def wake_s(self) -> float:
        return min(super().wake_s, self._due_s())

    def _plan(self) -> None:
        """Keep the dwell plan suited to the narrower band and the slower tuner of the two."""
        retune_s = max(self.context.tuner.retune_s, self.peer_retune_s)
        if retune_s == self._retune_s:
            return
        self._retune_s, self._dwells = retune_s, self.setup.dwells
        try:
            if self.setup.replan:
                self._dwells = self.setup.replan(self._rate_hz, retune_s)
        except InputError as error:
            self.context.actions.append(Notice(f"no plan suits {self.peer}'s radio: {error}"))
        self._absorb_s = absorbable_s(self._dwells, self.setup.site.max_delay_s)

    def _lead_s(self) -> float:
        """Return the lead time to t0: for three messages, an early follower and a retune."""
        lead_s = limits.MIN_LEAD_S + 3 * self._clock.round_trip_s + 1.5 * self._absorb_s
        lead_s += self._link.time_s(limits.HANDSHAKE_BYTES)
        return min(lead_s * 2.0**self._misses, limits.MAX_LEAD_S / 2) + self._retune_s

    def _least_lead_s(self) -> float:
        """Return the lead for a round that is behind time. Radios that are tuned need little."""
        tuned_hz = {self._dwells[0].frequency_hz, self.context.tuner.tuned_hz, self._peer_tuned_hz}
        if self._misses or len(tuned_hz) > 1:
            return self._lead_s()
        return self._lead_s() - self._retune_s - (limits.MIN_LEAD_S - limits.MIN_TUNED_LEAD_S)

    def _due_s(self) -> float:
        if self.context.state is not State.IDLE or self.context.backlog_full:
            return math.inf
        return self._next_t0_s - self._lead_s() - _PROBING_ALLOWANCE_S

    def _tick_agreement(self, now: Now) -> None:
        attempt = self._attempt
        if now.monotonic_s >= self._due_s():
            self._begin(now)
        elif now.monotonic_s >= self._deadline_s and attempt:
            self._t0_missed(attempt, f"{self.peer} did not accept before t0", now)
        elif now.monotonic_s >= self._deadline_s:
            reason = f"{self.peer} was not ready for {limits.PROBING_S:g} s"
            self._end(Trigger.FAILED, RoundFailed(self.context.counter.last_round + 1, reason), now)
        elif now.monotonic_s >= self._repeat_s and attempt:
            self._repeat_s = now.monotonic_s + self._link.repeat_s
            self._send(attempt.proposal)
        elif now.monotonic_s >= self._repeat_s:
            self._probe(now)

    def _agree(self, message: Addressed, arrived_ns: int, now: Now) -> None:
        if isinstance(message, Echo) and self.context.state is State.PROBING:
            self._on_echo(message, arrived_ns, now)
        elif isinstance(message, Accept) and self._attempt:
            self._on_accept(self._attempt, message, now)

    def _begin(self, now: Now) -> None:
        self.context.move(Trigger.ROUND_DUE)
        self._deadline_s = now.monotonic_s + limits.PROBING_S
        self._probes_after, self._padded_at_s = self.context.serial, None
        known = self._clock.offset(now.monotonic_s)
        self._echoes_wanted = _LATER_ECHOES if known else _FIRST_ECHOES
        self._probe(now)

    def _probe(self, now: Now, padding_bytes: int = 0) -> None:
        is_measuring = self._padded_at_s is not None
        self._repeat_s = now.monotonic_s + (SLOW_PROBE_S if is_measuring else self._link.repeat_s)
        # Not zeros, which a modem would compress.
        serial, padding = self.context.next_serial(), random.Random(0).randbytes(padding_bytes)
        self._send(self._message(Probe, serial=serial, sent_ns=now.radio_ns, padding=padding))

    def _on_echo(self, echo: Echo, arrived_ns: int, now: Now) -> None:
        if echo.serial <= self._probes_after or not echo.ready:
            return
        is_next, self._probes_after = echo.serial == self._probes_after + 1, echo.serial
        self._peer_tuned_hz = echo.tuned_hz
        if self._padded_at_s is None:
            self._clock.add(echo, arrived_ns, now.monotonic_s)
            self._echoes_wanted -= 1
        else:
            self._time_padding(now.monotonic_s - self._padded_at_s, is_lost=not is_next)
        if self._echoes_wanted > 0:
            self._probe(now)
        else:
            self._measure_or_propose(now)

    def _time_padding(self, took_s: float, *, is_lost: bool) -> None:
        """MQTT keeps a topic's order, so a padded probe that a bare one overtakes is lost."""
        self._padded_at_s = None
        if is_lost:
            self._rate_probe.give_up()
        else:
            self._rate_probe.add(took_s - self._clock.round_trip_s)
        self._link.bytes_per_s = self._rate_probe.bytes_per_s or math.inf

    def _measure_or_propose(self, now: Now) -> None:
        """Before a pair's first round, measure the link's rate too."""
        if not (offset := self._clock.offset(now.monotonic_s)):
            return
        if padding_bytes := self._rate_probe.padding_bytes:
            self._probes_after, self._padded_at_s = self.context.serial, now.monotonic_s
            self._probe(now, padding_bytes)
        else:
            self._propose(offset, now)

    def _propose(self, offset: CoarseOffset, now: Now) -> None:
        self._plan()
        lead_s = max(self._least_lead_s(), self._next_t0_s - now.monotonic_s)
        proposal = self._message(
            Propose,
            round=self.context.counter.last_round + 1,
            attempt=self.context.next_serial(),
            # Whole microseconds, which is all that a fix's time shows.
            t0_ns=round(now.radio_ns + round(lead_s * NS_PER_S), -3),
            dwells=self._dwells,
            clocks={self.peer: offset},
            link_bytes_per_s=self._rate_probe.bytes_per_s,
        )
        self._next_t0_s = now.monotonic_s + lead_s + self.setup.interval_s
        self.context.move(Trigger.PROPOSE)
        self._open(proposal, 0, now)
        self._send(proposal)

    def _on_accept(self, attempt: Attempt, accept: Accept, now: Now) -> None:
        if self.context.state is State.PROPOSING:
            attempt.declared_offset_ns, attempt.acceptance = accept.declared_offset_ns, accept
            if not self._arm(attempt, now):
                return
        attempt.send(Commit)

    def _t0_missed(self, attempt: Attempt, reason: str, now: Now) -> None:
        """Try again with a longer lead, so that a busy host or a slow link costs no round."""
        self._misses += 1
        if self._misses >= limits.MAX_ATTEMPTS:
            self._give_up(attempt, f"t0 was missed {self._misses} times; at last {reason}", now)
        else:
            attempt.send(Abort, reason=reason, again=True)
            self._close(Trigger.T0_MISSED)
            self._next_t0_s = now.monotonic_s

    def _end(self, trigger: Trigger, outcome: Solve | RoundFailed, now: Now) -> None:
        super()._end(trigger, outcome, now)
        self._misses = 0
        if isinstance(outcome, RoundFailed):
            rested_s = now.monotonic_s + limits.REST_AFTER_FAILURE_S + self._lead_s()
            self._next_t0_s = max(self._next_t0_s, rested_s)
