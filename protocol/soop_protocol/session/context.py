"""The settings, the state and the pending actions that the parts of one endpoint share."""

from collections.abc import Callable
from dataclasses import dataclass, field

from soop_protocol.session.events import Action, Notice, RoundFailed, TunerState
from soop_protocol.session.round_counter import RoundCounter
from soop_protocol.session.states import State, Trigger, next_state
from soop_protocol.values.recording import Dwell
from soop_protocol.values.site import Site
from soop_protocol.wire.topics import Topics

REPLAY = "replay"
"""The identity of a radio that plays recordings, and so ignores t0 and the dwell plan."""
_MAX_WARNINGS = 256


@dataclass(frozen=True)
class Setup:
    """The settings of one boot of an agent. The plan and the interval apply only while it leads."""

    id: str
    boot: str
    topics: Topics
    site: Site
    radio: str
    sample_rate_hz: float
    dwells: tuple[Dwell, ...]
    interval_s: float
    rounds: int | None = None
    retune_s: float = 0.0
    replan: Callable[[float, float], tuple[Dwell, ...]] | None = None
    """Plans again for a sample rate and a shortest guard, to suit both radios."""
    first_round: int = 1
    link_budget_bytes: int | None = None


@dataclass
class Context:
    setup: Setup
    counter: RoundCounter
    tuner: TunerState
    state: State = State.ALONE
    backlog_full: bool = False
    acquiring: bool = True
    serial: int = 0
    actions: list[Action] = field(default_factory=list)
    _warned_until_s: dict[tuple[str, ...], float] = field(default_factory=dict)

    def move(self, trigger: Trigger) -> None:
        self.state = next_state(self.state, trigger)

    def next_serial(self) -> int:
        """Return a serial number that this boot has not used."""
        self.serial += 1
        return self.serial

    def catch_up(self, round_number: int) -> None:
        """Report as failed the rounds up to this one, which the peer has ended without us."""
        for missed in self.counter.catch_up(round_number):
            self.actions.append(RoundFailed(missed, "the peer gave it up before t0 was agreed"))

    def warn_once(self, about: tuple[str, ...], text: str, now_s: float) -> None:
        """Warn of a lasting fault once, not at every heartbeat: again only after a quiet hour."""
        if about not in self._warned_until_s and len(self._warned_until_s) >= _MAX_WARNINGS:
            self._warned_until_s = {k: t for k, t in self._warned_until_s.items() if t > now_s}
            if len(self._warned_until_s) >= _MAX_WARNINGS:
                return
        if now_s >= self._warned_until_s.get(about, now_s):
            self.actions.append(Notice(text))
        self._warned_until_s[about] = now_s + 3600
