"""Turns each round's outcome, solved or failed, into a fix."""

import logging
import statistics

from soop_agent.host_clock import HostTime
from soop_agent.recorder import Recorder
from soop_agent.unpacking import unpack_round
from soop_estimation import Locator
from soop_protocol import InputError, Site
from soop_protocol.session.events import RoundFailed, Solve
from soop_protocol.values.fix import Fix, format_time
from soop_protocol.values.gnss import LearntTowers
from soop_protocol.wire.payload import unpack

log = logging.getLogger(__name__)


class Solver:
    """Runs the estimator on one round at a time. It blocks, so call it from a thread."""

    def __init__(
        self,
        agent: str,
        site: Site,
        recorder: Recorder | None,
        budget_bytes: int | None = None,
        learnt: LearntTowers | None = None,
    ) -> None:
        self.offset_s: float | None = None
        """The clocks' offset in the last round solved, if any beacon was heard in it."""
        self.learnt = learnt
        """What GNSS has taught so far. It outlives the peer's restarts."""
        self._budget_bytes = budget_bytes
        self._agent = agent
        self._site = site
        self._recorder = recorder
        self._locator = Locator(site)
        self._peer_boot: str | None = None

    @property
    def is_misaligned(self) -> bool:
        """Whether our own I and Q were out of step in the last round solved."""
        return self._locator.is_misaligned(self._agent)

    def fix(self, outcome: Solve | RoundFailed, host_t0: HostTime | None = None) -> Fix:
        """Return the round's fix. Its time is checked against `host_t0`, if that is given."""
        t0_ns = outcome.t0_ns if isinstance(outcome, RoundFailed) else outcome.first.start_ns
        if isinstance(outcome, RoundFailed):
            fix = _no_fix(outcome.reason, t0_ns)
        else:
            try:
                fix = self._solve(outcome)
            except Exception as error:
                self._peer_boot = None  # what the locator remembers may be half updated
                fix = _no_fix(f"the solve failed: {describe(error)}", t0_ns)
            tdoas_s = [each.tdoa_s for each in fix.beacons if each.tdoa_s is not None]
            self.offset_s = statistics.median(tdoas_s) if tdoas_s else None
        doubt = host_t0.doubt(t0_ns) if host_t0 and t0_ns is not None else None
        remarks = filter(None, (self._over_budget(outcome.sent_bytes), doubt))
        origin = {
            "round": outcome.round,
            "solved_by": self._agent,
            "sent_bytes": outcome.sent_bytes,
            "warnings": (*fix.warnings, *remarks),
        }
        return fix.model_copy(update=origin)

    def _over_budget(self, sent_bytes: int) -> str | None:
        if self._budget_bytes is None or sent_bytes <= self._budget_bytes:
            return None
        return f"sent {sent_bytes:,} bytes, over the link budget, so that the peer could acquire"

    def _solve(self, solve: Solve) -> Fix:
        if self._recorder:
            # Tiles are no recording, and must not replace the peer's own in a shared folder.
            both = unpack(solve.first), unpack(solve.second, solve.declared_offset_ns)
            whole = [each for each in both if all(s.tilings is None for s in each.snippets)]
            self._recorder.save(solve.round, *whole)
        if solve.peer_boot != self._peer_boot:  # another boot, another clock
            self._locator, self._peer_boot = (
                Locator(self._site, learnt=self.learnt),
                solve.peer_boot,
            )
        # Our own snippets are unpacked too, so that on a full link both solve the same numbers.
        fix = self._locator.locate(*unpack_round(solve))
        self.learnt = self._locator.learnt
        return fix


def describe(error: Exception) -> str:
    """Return an error as a round's reason. Its traceback goes to the debug log."""
    log.debug("a round failed", exc_info=error)
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _no_fix(reason: str, t0_ns: int | None) -> Fix:
    return Fix(status="none", reason=reason, time=None if t0_ns is None else format_time(t0_ns))
