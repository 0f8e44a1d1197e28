"""One agent's side of the protocol, with no socket, no clock and no sleep.

Give it every event with the time, and carry out the actions that it returns. If nothing has
happened by `wake_s`, give it a `Tick`. It has finished when its state is DONE.
"""

import math

from soop_protocol.session.context import Context, Setup
from soop_protocol.session.events import (
    Action,
    Backlog,
    Captured,
    CaptureFailed,
    Event,
    Frame,
    LinkUp,
    Notice,
    Now,
    Send,
    Solved,
    TunerState,
)
from soop_protocol.session.follower import Follower
from soop_protocol.session.leader import Leader
from soop_protocol.session.presence import Presence
from soop_protocol.session.rate_limiter import RateLimiter
from soop_protocol.session.role import Role
from soop_protocol.session.round_counter import RoundCounter
from soop_protocol.session.states import State, Trigger
from soop_protocol.wire import limits
from soop_protocol.wire.framing import FrameError, UnknownTypeError, decode
from soop_protocol.wire.messages import ADDRESSED, Addressed, Hello


class Endpoint:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._context = Context(
            setup, RoundCounter(setup.rounds, setup.first_round), TunerState(setup.retune_s)
        )
        self._presence = Presence(self._context)
        self._limiter = RateLimiter(self._context)
        self._role: Role | None = None
        self._leave_by_s = math.inf

    @property
    def state(self) -> State:
        return self._context.state

    @property
    def dropped_frames(self) -> int:
        """The number of frames dropped as malformed or over the rate limit."""
        return self._limiter.dropped

    @property
    def subscriptions(self) -> tuple[str, ...]:
        return self._setup.topics.all_hellos, self._setup.topics.all_to(self._setup.id)

    @property
    def wake_s(self) -> float:
        """The monotonic time by which the next event is due."""
        role_s = self._role.wake_s if self._role else math.inf
        return min(self._presence.wake_s, role_s, self._leave_by_s)

    def goodbye(self) -> Send:
        """Return the offline hello: the MQTT last will, which is also sent on stopping early."""
        return self._presence.hello(online=False)

    def handle(self, event: Event, now: Now) -> list[Action]:
        if self._is_done():
            return []
        match event:
            case Frame() if self._limiter.admits(event.topic, now.monotonic_s):
                self._on_frame(event, now)
            case Captured() | CaptureFailed() if self._role:
                self._role.on_capture(event, now)
            case Backlog(full):
                self._context.backlog_full = full
            case Solved(acquiring):
                self._context.acquiring = acquiring
            case TunerState():
                self._context.tuner = event
        self._run_timers(now)
        if self._is_done():
            self._context.actions.append(self.goodbye())
        else:
            self._presence.announce(now.monotonic_s, anyway=isinstance(event, LinkUp))
        actions, self._context.actions = self._context.actions, []
        return actions

    def _is_done(self) -> bool:
        return self.state is State.DONE

    def _on_frame(self, frame: Frame, now: Now) -> None:
        topics = self._setup.topics
        try:
            if frame.topic.startswith(topics.all_hellos.removesuffix("+")):
                hello = decode(frame.payload, Hello)
                _check_topic(frame, hello.sender, topics.hello(hello.sender))
                self._on_hello(hello, now)
            else:
                message = decode(frame.payload, *ADDRESSED)
                _check_topic(frame, message.sender, topics.to(self._setup.id, message.sender))
                self._on_addressed(message, frame.arrived_ns, now)
        except UnknownTypeError:
            pass  # a later release may have more message types
        except FrameError as error:
            self._limiter.drop_malformed(frame.topic, error, now.monotonic_s)

    def _on_hello(self, hello: Hello, now: Now) -> None:
        if self._presence.is_peer(hello):
            if ending := self._presence.update(hello, now.monotonic_s):
                self._lose_peer(ending, now)
            elif self._role and self._presence.peer:
                self._role.peer_retune_s = self._presence.peer.retune_s
            return
        if self._presence.must_yield_to(hello):
            self._lose_peer(f"was left, as an earlier pair has the id {hello.sender}", now)
        if self._presence.consider(hello, now.monotonic_s):
            self._pair(hello, now)

    def _on_addressed(self, message: Addressed, arrived_ns: int, now: Now) -> None:
        role = self._role
        if role and message.sender == role.peer and message.boots == role.boots:
            self._presence.mark_alive(now.monotonic_s)
            role.receive(message, arrived_ns, now)

    def _pair(self, peer: Hello, now: Now) -> None:
        leads = self._setup.id < peer.sender
        self._role = (Leader if leads else Follower)(self._context, peer)
        self._context.counter.join(peer.last_round)
        self._context.move(Trigger.PEER_FOUND)
        text = f"{self._setup.id} {'leads' if leads else 'follows'} agent {peer.sender}"
        self._context.actions.append(Notice(text, warning=False))
        self._presence.announce(now.monotonic_s)  # ahead of the first probe

    def _lose_peer(self, how: str, now: Now) -> None:
        if self._role:
            reason = f"agent {self._role.peer} {how}"
            self._role.on_peer_lost(reason, now)
            self._role = None
            self._presence.forget()
            self._context.move(Trigger.PEER_LOST)
            self._between_rounds(now)
            if not self._is_done():
                self._context.actions.append(Notice(f"{reason}; waiting for a peer"))

    def _run_timers(self, now: Now) -> None:
        if self._presence.is_silent(now.monotonic_s):
            self._lose_peer(f"was silent for {limits.SILENCE_S:g} s", now)
        self._between_rounds(now)
        while self._role and self._role.wake_s <= now.monotonic_s:
            self._role.tick(now)
            self._between_rounds(now)

    def _between_rounds(self, now: Now) -> None:
        """Report the rounds that the peer ended alone, and stop after the last round."""
        context, peer_last_round = self._context, self._presence.peer_last_round
        if self.state in (State.ALONE, State.IDLE):
            context.catch_up(peer_last_round)
            if context.counter.finished:
                context.move(Trigger.LAST_ROUND_TRIED)
                self._leave_by_s = now.monotonic_s + 2 * limits.SILENCE_S
        served = peer_last_round >= context.counter.last_round
        if self.state is State.LEAVING and (served or now.monotonic_s >= self._leave_by_s):
            context.move(Trigger.PEER_SERVED)


def _check_topic(frame: Frame, sender: str, its_topic: str) -> None:
    """Refuse a frame whose sender is not its topic's: a broker's access list guards topics only."""
    if frame.topic != its_topic:
        raise FrameError(f"it signs itself {sender}")
