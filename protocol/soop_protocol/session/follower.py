"""The follower, the agent with the higher id: it answers clock probes and accepts proposals."""

from soop_protocol.schedule.dwell_plan import objection
from soop_protocol.session.attempt import Attempt
from soop_protocol.session.coarse_clock import absorbable_s, offset_to_declare_ns
from soop_protocol.session.context import Context
from soop_protocol.session.events import Notice, Now
from soop_protocol.session.role import Role
from soop_protocol.session.states import State, Trigger
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.wire import limits
from soop_protocol.wire.messages import (
    Abort,
    Accept,
    Addressed,
    Commit,
    Echo,
    Hello,
    InRound,
    Probe,
    Propose,
)


class Follower(Role):
    def __init__(self, context: Context, peer: Hello) -> None:
        super().__init__(context, peer)
        self._peer_rate_hz = peer.sample_rate_hz
        self._newest_attempt = -1
        self._declared_ns = 0

    def _is_new_proposal(self, message: InRound) -> bool:
        return isinstance(message, Propose) and message.attempt > self._newest_attempt

    def _agree(self, message: Addressed, arrived_ns: int, now: Now) -> None:
        state, attempt = self.context.state, self._attempt
        match message:
            case Probe():
                self._echo(message, arrived_ns, now)
            case Propose() if state is State.IDLE:
                self._consider(message, now)
            case Commit() if attempt and state is State.ACCEPTED:
                self._arm(attempt, now)

    def _tick_agreement(self, now: Now) -> None:
        if self._attempt and now.monotonic_s >= self._deadline_s:
            self._t0_missed(self._attempt, f"{self.setup.id} had no commit before t0", now)
        elif self._attempt and now.monotonic_s >= self._repeat_s:
            self._repeat_s = now.monotonic_s + self._link.repeat_s
            self._attempt.send(Accept, declared_offset_ns=self._declared_ns)

    def _echo(self, probe: Probe, arrived_ns: int, now: Now) -> None:
        echo = self._message(
            Echo,
            serial=probe.serial,
            sent_ns=probe.sent_ns,
            arrived_ns=arrived_ns,
            replied_ns=now.radio_ns,
            ready=self.context.state is State.IDLE and not self.context.backlog_full,
            padding=probe.padding,
            tuned_hz=self.context.tuner.tuned_hz,
        )
        self._send(echo)

    def _consider(self, proposal: Propose, now: Now) -> None:
        me, counter = self.setup.id, self.context.counter
        if self._newest_attempt < 0 and proposal.link_bytes_per_s:
            self._link.bytes_per_s = proposal.link_bytes_per_s
        self._newest_attempt = proposal.attempt
        self.context.catch_up(proposal.round - 1)
        if counter.finished or proposal.round <= counter.last_round:
            self._reply(
                proposal, Abort, reason=f"{me} had already ended round {counter.last_round}"
            )
            return
        self._declare(proposal)
        self.context.move(Trigger.ACCEPT)
        attempt = self._open(proposal, self._declared_ns, now)
        lead_s = now.until_s(attempt.start_ns(me))
        site, rate_hz = self.setup.site, self.setup.sample_rate_hz
        if why := objection(proposal.dwells, site, rate_hz, self._peer_rate_hz):
            self._give_up(attempt, f"{me} refused the dwell plan: {why}", now)
        elif self.context.backlog_full:
            self._t0_missed(attempt, f"{me} was still solving", now)
        elif not limits.ARMING_S <= lead_s <= limits.MAX_LEAD_S:
            self._t0_missed(attempt, f"t0 was {lead_s:.3g} s ahead by {me}'s clock", now)
        else:
            attempt.send(Accept, declared_offset_ns=self._declared_ns)

    def _declare(self, proposal: Propose) -> None:
        probed = proposal.clocks.get(self.setup.id)
        if probed is None:
            return
        absorb_s = absorbable_s(proposal.dwells, self.setup.site.max_delay_s)
        declared_ns = offset_to_declare_ns(probed, self._declared_ns, absorb_s)
        if declared_ns and not self._declared_ns:
            text = (
                f"{self.setup.id}'s clock is {declared_ns / NS_PER_S:+.3f} s from {self.peer}'s, "
                "and it adds that to t0"
            )
            self.context.actions.append(Notice(text, warning=False))
        self._declared_ns = declared_ns

    def _t0_missed(self, attempt: Attempt, reason: str, now: Now) -> None:
        attempt.send(Abort, reason=reason, again=True)
        self._close(Trigger.T0_MISSED)
