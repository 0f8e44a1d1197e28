"""Peer discovery, heartbeats and pairing, by hello messages."""

import math

from soop_protocol.session.context import REPLAY, Context
from soop_protocol.session.events import Send
from soop_protocol.wire import limits
from soop_protocol.wire.digest import beacons_digest, settings_digest
from soop_protocol.wire.framing import encode
from soop_protocol.wire.messages import Hello

_MAX_OTHER_PAIRS = 64


class Presence:
    """Pairs with the first free agent that has our beacons, and keeps to it until it is gone."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._setup = context.setup
        self._beacons_digest = beacons_digest(self._setup.site)
        self._settings_digest = settings_digest(self._setup.site)
        self.peer: Hello | None = None
        """The peer's latest hello."""
        self.peer_last_round = 0
        self._silent_s = math.inf
        self._heartbeat_s = -math.inf
        self._announced: tuple[dict[str, str], int, float] | None = None
        self._other_pairs: dict[tuple[str, str], float] = {}
        """When each agent of another pair times out, by its id and boot."""

    @property
    def wake_s(self) -> float:
        return min(self._heartbeat_s, self._silent_s)

    def hello(self, *, online: bool) -> Send:
        hello = Hello(
            sender=self._setup.id,
            boot=self._setup.boot,
            serial=self._context.next_serial(),
            online=online,
            beacons_digest=self._beacons_digest,
            settings_digest=self._settings_digest,
            radio=self._setup.radio,
            sample_rate_hz=self._setup.sample_rate_hz,
            retune_s=self._context.tuner.retune_s,
            partners=self._partners(),
            last_round=self._context.counter.last_round,
        )
        return Send(self._setup.topics.hello(self._setup.id), encode(hello))

    def announce(self, now_s: float, *, anyway: bool = False) -> None:
        """Send a hello if the heartbeat is due, or if the partner, round or guard has changed."""
        news = self._partners(), self._context.counter.last_round, self._context.tuner.retune_s
        if anyway or now_s >= self._heartbeat_s or news != self._announced:
            self._announced, self._heartbeat_s = news, now_s + limits.HEARTBEAT_S
            self._context.actions.append(self.hello(online=True))

    def mark_alive(self, now_s: float) -> None:
        """Restart the peer's timeout. Any frame counts, as heartbeats queue behind chunks."""
        self._silent_s = now_s + limits.SILENCE_S

    def is_silent(self, now_s: float) -> bool:
        return now_s >= self._silent_s

    def is_peer(self, hello: Hello) -> bool:
        peer = self.peer
        return peer is not None and (hello.sender, hello.boot) == (peer.sender, peer.boot)

    def update(self, hello: Hello, now_s: float) -> str | None:
        """Handle the peer's hello. Return why the pair has ended, if it has."""
        self.peer_last_round = max(self.peer_last_round, hello.last_round)
        if not hello.online:
            return "went offline"
        self.mark_alive(now_s)
        if self.peer and hello.serial > self.peer.serial:
            self.peer = hello
            if self._is_taken(hello):
                return "paired with another agent"
        return None

    def consider(self, hello: Hello, now_s: float) -> bool:
        """Handle another agent's hello, and return whether this agent has paired with it."""
        if hello.boot == self._setup.boot:
            return False
        self._note_other_pair(hello, now_s)
        if not hello.online:
            return False
        if error := self._pairing_error(hello):
            self._context.warn_once((hello.boot, error), error, now_s)
            return False
        for warning in self._pairing_warnings(hello):
            self._context.warn_once((hello.boot, warning), warning, now_s)
        self.peer, self.peer_last_round = hello, hello.last_round
        self.mark_alive(now_s)
        return True

    def must_yield_to(self, hello: Hello) -> bool:
        """Return whether another pair uses one of our pair's ids and has run more rounds."""
        if not (self.peer and hello.online and hello.partners):
            return False
        ours = {self._setup.id: self._setup.boot, self.peer.sender: self.peer.boot}
        theirs = {hello.sender: hello.boot} | hello.partners
        return (
            hello.sender in ours
            and set(ours.values()).isdisjoint(theirs.values())
            and hello.last_round > self._context.counter.last_round
        )

    def forget(self) -> None:
        self.peer, self._silent_s = None, math.inf

    def _note_other_pair(self, hello: Hello, now_s: float) -> None:
        who = hello.sender, hello.boot
        others = {k: t for k, t in self._other_pairs.items() if t > now_s and k != who}
        if hello.online and self._is_taken(hello) and len(others) < _MAX_OTHER_PAIRS:
            others[who] = now_s + limits.SILENCE_S
        self._other_pairs = others

    def _partners(self) -> dict[str, str]:
        return {self.peer.sender: self.peer.boot} if self.peer else {}

    def _is_taken(self, hello: Hello) -> bool:
        return bool(hello.partners) and hello.partners.get(self._setup.id) != self._setup.boot

    def _pairing_error(self, hello: Hello) -> str | None:
        name = hello.sender
        if name == self._setup.id:
            return f"another agent on this network also has the id {name}; give each its own"
        if hello.beacons_digest != self._beacons_digest:
            return (
                f"agent {name} has another site file: its beacons differ from {self._setup.id}'s "
                f"(digest {hello.beacons_digest}, not {self._beacons_digest}); "
                "give both agents the same file"
            )
        if (hello.radio == REPLAY) != (self._setup.radio == REPLAY):
            return (
                f"only one of {name} and {self._setup.id} replays a recording; "
                "give the replay a network of its own"
            )
        if self.peer and name == self.peer.sender:
            return f"agent {name} has restarted, or two agents have that id"
        if self.peer:
            return (
                f"agent {name} must wait, as {self._setup.id} is paired with {self.peer.sender}; "
                "give each pair a network of its own"
            )
        if self._is_taken(hello):
            return (
                f"agent {name} is paired with {', '.join(hello.partners)}; waiting until it is free"
            )
        # A second pair with one of its ids would publish its fixes under the first pair's name.
        for used, _ in self._other_pairs:
            if used in (name, self._setup.id):
                return f"not pairing with {name}, as an agent of another pair has the id {used}"
        return None

    def _pairing_warnings(self, hello: Hello) -> list[str]:
        warnings = []
        if hello.settings_digest != self._settings_digest:
            warnings.append(
                f"agent {hello.sender} has the same beacons but other settings in its site file "
                "or flags, so the two agents' fixes may differ"
            )
        if hello.radio != self._setup.radio:
            warnings.append(
                f"agent {hello.sender}'s radio is {hello.radio!r} and this one is "
                f"{self._setup.radio!r}; unlike tuners can bias the velocities"
            )
        return warnings
