"""One attempt at a round."""

from dataclasses import dataclass, field

from soop_protocol.session.link_rate import Pace
from soop_protocol.session.transfer import Inbox, Outbox, SendMessage
from soop_protocol.wire.messages import Accept, InRound, Propose
from soop_protocol.wire.payload import Payload


@dataclass
class Attempt:
    """The state of one attempt at a round, from its proposal on."""

    proposal: Propose
    send: SendMessage
    declared_offset_ns: int = 0
    acceptance: Accept | None = None
    """Set at the leader only. A follower finds its peer's capabilities in the proposal."""
    pace: Pace = field(default_factory=Pace)
    cap_bytes: int | None = None
    """The user's budget, if it applies. It limits the repeats too."""
    whole: Payload | None = None
    """Our own snippets, of which the outbox may hold only tiles."""
    outbox: Outbox | None = None
    inbox: Inbox | None = None

    def owns(self, message: InRound) -> bool:
        return (message.round, message.attempt) == (self.proposal.round, self.proposal.attempt)

    def start_ns(self, agent: str) -> int:
        """Return when that agent starts to record, by its own clock."""
        leads = agent == self.proposal.sender
        return self.proposal.t0_ns + (0 if leads else self.declared_offset_ns)

    @property
    def boxes(self) -> list[Outbox | Inbox]:
        return [box for box in (self.outbox, self.inbox) if box]
