"""The steps that leader and follower share: capture, exchange of snippets, and end of a round."""

import math
from abc import ABC, abstractmethod
from functools import partial
from typing import Any

from soop_protocol.schedule.dwell_plan import plan_length_s
from soop_protocol.schedule.link_budget import LinkBudget, in_usual_chunks
from soop_protocol.session.attempt import Attempt
from soop_protocol.session.context import REPLAY, Context
from soop_protocol.session.events import (
    CancelCapture,
    Cap,
    Capture,
    Captured,
    CaptureFailed,
    Notice,
    Now,
    RoundFailed,
    Send,
    Solve,
)
from soop_protocol.session.link_rate import LinkRate
from soop_protocol.session.states import State, Trigger
from soop_protocol.session.transfer import Inbox, Outbox
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.wire import limits
from soop_protocol.wire.framing import encode
from soop_protocol.wire.messages import (
    Abort,
    Accept,
    Addressed,
    Capabilities,
    Chunk,
    Hello,
    InRound,
    Offer,
    Propose,
    Receipt,
    Want,
)
from soop_protocol.wire.tiles import TILES

_SAME_RATE = 1e-4
"""The relative difference in sample rate below which the estimator does not resample."""
_REQUESTS = (Propose, Accept, Offer, Want)
"""The messages that are retransmitted until they are answered."""


class Role(ABC):
    """The base of `Leader` and `Follower`. It lives as long as the pairing does."""

    def __init__(self, context: Context, peer: Hello) -> None:
        self.context = context
        self.setup = context.setup
        self.peer = peer.sender
        self.peer_retune_s = peer.retune_s
        self.boots = {self.setup.id: self.setup.boot, peer.sender: peer.boot}
        self._budget = LinkBudget(self.setup.link_budget_bytes)
        self._link = LinkRate()
        self._was_fitted = False
        context.acquiring = True
        self._attempt: Attempt | None = None
        self._final_message: InRound | None = None
        self._deadline_s = math.inf
        self._repeat_s = math.inf

    @abstractmethod
    def _agree(self, message: Addressed, arrived_ns: int, now: Now) -> None:
        """Handle a message of the handshake before a commit."""

    @abstractmethod
    def _tick_agreement(self, now: Now) -> None:
        """Run the timers of the states before a commit."""

    @abstractmethod
    def _t0_missed(self, attempt: Attempt, reason: str, now: Now) -> None:
        """Handle an attempt in which one of the agents cannot start at t0."""

    @property
    def wake_s(self) -> float:
        boxes = self._attempt.boxes if self._attempt else []
        return min(self._expiry_s(), self._repeat_s, *(box.wake_s for box in boxes))

    def receive(self, message: Addressed, arrived_ns: int, now: Now) -> None:
        attempt = self._attempt
        if not isinstance(message, InRound) or self._is_new_proposal(message):
            self._agree(message, arrived_ns, now)
        elif attempt is None or not attempt.owns(message):
            self._answer_late(message)
        elif isinstance(message, Abort) and message.again:
            self._t0_missed(attempt, message.reason, now)
        elif isinstance(message, Abort):
            self._give_up(attempt, message.reason, now)
        elif isinstance(message, Offer | Want | Chunk | Receipt):
            self._exchange(attempt, message, now)
        else:
            self._agree(message, arrived_ns, now)

    def on_capture(self, event: Captured | CaptureFailed, now: Now) -> None:
        attempt = self._attempt
        awaited = attempt and attempt.proposal.attempt == event.attempt
        if not attempt or not awaited or self.context.state is not State.CAPTURING:
            return
        if isinstance(event, Captured):
            self.context.move(Trigger.CAPTURED)
            attempt.whole, sent = event.payload, event.thin or event.payload
            attempt.outbox = Outbox(
                sent, attempt.send, now.monotonic_s, attempt.pace, attempt.cap_bytes
            )
            self._report_fitting(event.thin is not None and not self.setup.link_budget_bytes)
        else:
            self._give_up(attempt, f"{self.setup.id}'s radio failed: {event.reason}", now)

    def on_peer_lost(self, reason: str, now: Now) -> None:
        if self._attempt:
            self._give_up(self._attempt, reason, now)

    def tick(self, now: Now) -> None:
        attempt, state = self._attempt, self.context.state
        if attempt is None or state not in (State.CAPTURING, State.EXCHANGING):
            self._tick_agreement(now)
        elif now.monotonic_s < self._expiry_s():
            for box in attempt.boxes:
                box.tick(now.monotonic_s)
        elif state is State.CAPTURING:
            self._give_up(attempt, f"{self.setup.id}'s radio did not finish its dwells", now)
        else:
            self._give_up(attempt, f"{self.peer}'s snippets did not reach {self.setup.id}", now)

    def _is_new_proposal(self, message: InRound) -> bool:
        return False

    def _expiry_s(self) -> float:
        """Return the state's deadline. An exchange times out only when it stalls."""
        if self._attempt is None or self.context.state is not State.EXCHANGING:
            return self._deadline_s
        stalled_s = max(box.progress_s for box in self._attempt.boxes) + limits.STALL_S
        # With no offer yet, the peer may still be capturing. Let its own deadline come first,
        # since it knows the cause.
        return stalled_s if self._attempt.inbox else max(stalled_s, self._deadline_s + 1)

    def _message(self, message_type: type[Addressed], **fields: Any) -> Any:
        if issubclass(message_type, Capabilities):
            fields |= {"encodings": (TILES,), "acquiring": self.context.acquiring}
        return message_type(sender=self.setup.id, boots=self.boots, **fields)

    def _send(self, message: Addressed) -> int:
        payload = encode(message)
        self.context.actions.append(Send(self.setup.topics.to(self.peer, self.setup.id), payload))
        return len(payload)

    def _reply(self, to: InRound, message_type: type[InRound], /, **fields: Any) -> int:
        """Send a message of the same attempt. An abort or a receipt is kept for resending."""
        message = self._message(message_type, round=to.round, attempt=to.attempt, **fields)
        if isinstance(message, Abort | Receipt):
            self._final_message = message
        return self._send(message)

    def _answer_late(self, message: InRound) -> None:
        """Resend the final message of an ended attempt, which the peer must have missed."""
        if not isinstance(message, _REQUESTS):
            return
        reply = self._final_message
        if reply is None or reply.attempt != message.attempt:
            reason = f"{self.setup.id} had left the round"
            reply = self._message(
                Abort, round=message.round, attempt=message.attempt, reason=reason
            )
        self._send(reply)

    def _open(self, proposal: Propose, declared_offset_ns: int, now: Now) -> Attempt:
        attempt = Attempt(proposal, partial(self._reply, proposal), declared_offset_ns)
        self._attempt = attempt
        lead_s = now.until_s(attempt.start_ns(self.setup.id))
        self._deadline_s = now.monotonic_s + lead_s - limits.ARMING_S
        self._repeat_s = now.monotonic_s + self._link.repeat_s
        return attempt

    def _arm(self, attempt: Attempt, now: Now) -> bool:
        """Start the capture, unless t0 is too near or the radio's clock has stepped."""
        proposal, start_ns = attempt.proposal, attempt.start_ns(self.setup.id)
        lead_s = now.until_s(start_ns)
        tuner = self.context.tuner
        retune_s = 0.0 if tuner.tuned_hz == proposal.dwells[0].frequency_hz else tuner.retune_s
        if not limits.ARMING_S + retune_s <= lead_s <= limits.MAX_LEAD_S:
            self._t0_missed(attempt, f"{self.setup.id} could not arm its radio for t0", now)
            return False
        self.context.move(Trigger.COMMIT)
        attempt.pace = self._link.pace
        self.context.actions.append(
            Capture(proposal.round, proposal.attempt, start_ns, proposal.dwells, self._cap(attempt))
        )
        allowed_s = 3 * plan_length_s(proposal.dwells) + limits.STALL_S
        self._deadline_s, self._repeat_s = now.monotonic_s + lead_s + allowed_s, math.inf
        return True

    def _cap(self, attempt: Attempt) -> Cap | None:
        peer = attempt.acceptance or attempt.proposal
        reads_tiles = TILES in peer.encodings
        # To a peer that reads no tiles, a slow round is better than none.
        rate = self._link.bytes_per_s if reads_tiles else math.inf
        allowed = self._budget.allowance(peer.acquiring, rate, len(attempt.proposal.dwells))
        if allowed is None:
            return None
        if allowed.whole_bytes == self.setup.link_budget_bytes:
            attempt.cap_bytes = allowed.whole_bytes
        whole_bytes, tiles_bytes = (in_usual_chunks(n, attempt.pace.chunk_bytes) for n in allowed)
        leading = self.setup.id < self.peer
        return Cap(whole_bytes, tiles_bytes, reads_tiles, attempt.declared_offset_ns, leading)

    def _report_fitting(self, is_fitted: bool) -> None:
        if is_fitted and not self._was_fitted:
            text = (
                f"the link to {self.peer} is slow, so {self.setup.id} sends only the best parts of "
                "its snippets, as many as it finds room for; --link-budget sets the size"
            )
            self.context.actions.append(Notice(text))
        elif self._was_fitted and not is_fitted:
            self.context.actions.append(Notice("the snippets go whole again", warning=False))
        self._was_fitted = is_fitted

    def _exchange(
        self, attempt: Attempt, message: Offer | Want | Chunk | Receipt, now: Now
    ) -> None:
        if self.context.state not in (State.CAPTURING, State.EXCHANGING):
            return
        match message:
            case Offer() if attempt.inbox:
                attempt.inbox.on_offer_again()
            case Offer() if not self._fits_the_plan(attempt, message):
                self._give_up(attempt, f"{self.peer}'s snippets are not the agreed dwells", now)
                return
            case Offer() if not self._is_affordable(attempt, message):
                reason = f"{self.peer}'s sample rate is too far from {self.setup.id}'s"
                self._give_up(attempt, f"{reason}; record both at one rate", now)
                return
            case Offer():
                attempt.inbox = Inbox(message, attempt.send, now.monotonic_s, attempt.pace.repeat_s)
            case Chunk() if attempt.inbox:
                attempt.inbox.on_chunk(message, now.monotonic_s)
                if attempt.inbox.has_lost:
                    self._link.note_loss()
            case Want() if attempt.outbox:
                attempt.outbox.on_want(message, now.monotonic_s)
            case Receipt() if attempt.outbox:
                attempt.outbox.on_receipt(self._link, now.monotonic_s)
        if attempt.outbox and attempt.outbox.delivered and (solve := self._solvable(attempt)):
            self._end(Trigger.EXCHANGED, solve, now)

    def _fits_the_plan(self, attempt: Attempt, offer: Offer) -> bool:
        if self.setup.radio == REPLAY:
            return offer.replayed_offset_ns is not None
        dwells = attempt.proposal.dwells
        late_s = (offer.start_ns - attempt.start_ns(self.peer)) / NS_PER_S
        recorded_s = sum(header.duration_s for header in offer.snippets)
        return (
            offer.replayed_offset_ns is None
            and abs(late_s) <= 1
            and len(offer.snippets) <= len(dwells)
            and recorded_s <= 2 * sum(dwell.duration_s for dwell in dwells)
        )

    def _is_affordable(self, attempt: Attempt, offer: Offer) -> bool:
        """Bound the cost of resampling, which is paid for each beacon in each dwell spanned."""
        if self.setup.radio == REPLAY:
            return True
        longest_s = max(dwell.duration_s for dwell in attempt.proposal.dwells)
        for header in offer.snippets:
            ratio = header.sample_rate_hz / self.setup.sample_rate_hz
            if not 1 / limits.MAX_PEER_RATE_RATIO <= ratio <= limits.MAX_PEER_RATE_RATIO:
                return False
            if abs(ratio - 1) > _SAME_RATE and header.duration_s > 2 * longest_s:
                return False
        return True

    def _solvable(self, attempt: Attempt) -> Solve | None:
        if not (attempt.whole and attempt.outbox and attempt.inbox and attempt.inbox.payload):
            return None
        ours, theirs = attempt.whole, attempt.inbox.payload
        first, second = (ours, theirs) if self.setup.id < self.peer else (theirs, ours)
        return Solve(
            attempt.proposal.round,
            first,
            second,
            attempt.declared_offset_ns,
            self.boots[self.peer],
            attempt.outbox.sent_bytes,
        )

    def _give_up(self, attempt: Attempt, reason: str, now: Now) -> None:
        """End the round early. If the peer's snippets are already here, it still gives a fix."""
        attempt.send(Abort, reason=reason)
        if solve := self._solvable(attempt):
            self._end(Trigger.EXCHANGED, solve, now)
        else:
            sent_bytes = attempt.outbox.sent_bytes if attempt.outbox else 0
            failure = RoundFailed(
                attempt.proposal.round, reason, attempt.proposal.t0_ns, sent_bytes
            )
            self._end(Trigger.FAILED, failure, now)

    def _end(self, trigger: Trigger, outcome: Solve | RoundFailed, now: Now) -> None:
        self._close(trigger)
        self.context.counter.last_round = outcome.round
        self.context.actions.append(outcome)

    def _close(self, trigger: Trigger) -> None:
        if self.context.state is State.CAPTURING:
            self.context.actions.append(CancelCapture())
        self.context.move(trigger)
        self._attempt = None
        self._deadline_s = self._repeat_s = math.inf
