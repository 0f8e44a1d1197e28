"""Runs checks against one agent, in turn."""

import time
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from typing import Literal

from soop_broker.address import BrokerAddress
from soop_console.conformance.agreement import await_proposal
from soop_console.conformance.checks import CHECKS, Check, Role
from soop_console.conformance.discovery import next_hello, peer_id
from soop_console.conformance.peer import ScriptedPeer
from soop_console.conformance.validation import Frame, Violation
from soop_console.remarks import gist
from soop_protocol import InputError

Status = Literal["pass", "fail", "skip"]

_SILENCE_S = 5.0


@dataclass(frozen=True)
class CheckResult:
    check: str
    role: str
    status: Status
    reason: str | None
    demand: str
    duration_s: float


def roles_of(name: str) -> tuple[Role, ...]:
    roles: dict[str, tuple[Role, ...]] = {
        "leader": ("leader",),
        "follower": ("follower",),
        "both": ("leader", "follower"),
    }
    if name.strip().lower() not in roles:
        raise InputError(f"--role: {name!r} is not a role; use leader, follower or both")
    return roles[name.strip().lower()]


def select(names: Sequence[str]) -> list[Check]:
    """Return the checks with these names, such as `restart` or `leader/restart`; or all."""

    def names_of(check: Check) -> set[str]:
        return {check.name, check.role, f"{check.role}/{check.name}"}

    for name in names:
        if not any(name in names_of(check) for check in CHECKS):
            known = ", ".join(dict.fromkeys(check.name for check in CHECKS))
            raise InputError(f"--only: {name!r} is not a check; use leader, follower, {known}")
    return [check for check in CHECKS if not names or names_of(check) & set(names)]


@dataclass
class Suite:
    broker: BrokerAddress
    network: str
    agent: Frame
    patience_s: float
    frequency_hz: float | None = None
    """The frequency of one of the agent's beacons. If None, it is learned from a proposal."""
    roles: tuple[Role, ...] = ("leader", "follower")
    """Those that the agent can take."""

    def __post_init__(self) -> None:
        self._failures: dict[str, str] = {}
        """The reason of each check that failed, by its role and name."""
        self._no_frequency_reason: str | None = None
        self._gone_since: str | None = None

    async def run(self, checks: Sequence[Check]) -> AsyncIterator[CheckResult]:
        """Yield each check's result. Only the first that a fault spoils counts as a failure."""
        for check in checks:
            began_s = time.monotonic()
            status: Status = "skip"
            if not (reason := self._why_skipped(check)):
                status, reason = await self._judge(check)
            duration_s = round(time.monotonic() - began_s, 3)
            yield CheckResult(check.name, check.role, status, reason, check.demand, duration_s)

    def _why_skipped(self, check: Check) -> str | None:
        if check.role not in self.roles:
            return f"the agent is only a {self.roles[0]}"
        if not peer_id(self.agent["sender"], leads=check.role == "follower"):
            return f"no id makes agent {self.agent['sender']} the {check.role}"
        if self._gone_since:
            return f"the agent has been silent since {self._gone_since}"
        needed = (f"{check.role}/{name}" for name in check.builds_on)
        return next((f"it needs {n} to pass first" for n in needed if n in self._failures), None)

    async def _judge(self, check: Check) -> tuple[Status, str | None]:
        if not (reason := await self._try(check)):
            return "pass", None
        name, earlier = f"{check.role}/{check.name}", dict(self._failures)
        self._failures[name] = reason
        if hello := await next_hello(self.broker, self.network, self.agent["sender"], _SILENCE_S):
            self.agent = hello  # perhaps of a new boot
        else:
            self._gone_since = name
        if same := next((n for n, why in earlier.items() if gist(why) == gist(reason)), None):
            return "skip", f"it fails as {same} did: {reason}"
        cannot_lead = any(n.startswith("leader/") for n in earlier)
        if check.needs_a_beacon and self._no_frequency_reason and cannot_lead:
            return "skip", reason
        if check.name == "handshake" and len(self.roles) > 1:
            other = next(role for role in self.roles if role != check.role)
            reason += f"; if the agent is only a {other}, give --role {other}"
        return "fail", reason

    async def _try(self, check: Check) -> str | None:
        """Run a check, and return why it failed."""
        if check.needs_a_beacon and not await self._learn_frequency():
            return f"no frequency to propose, as {self._no_frequency_reason}; give --site"
        peer = self._peer(leads=check.role == "follower")
        try:
            async with peer:
                await check.script(peer, self.frequency_hz or 0.0)
                peer.forget_frames()
        except Violation as violation:
            return str(violation)
        finally:
            self.agent = peer.agent
        return None

    def _peer(self, *, leads: bool) -> ScriptedPeer:
        name = peer_id(self.agent["sender"], leads=leads) or ""
        return ScriptedPeer(self.broker, self.network, self.agent, name, self.patience_s)

    async def _learn_frequency(self) -> float | None:
        """Learn a frequency that the agent accepts, from a proposal of its own."""
        if self.frequency_hz or self._no_frequency_reason:
            return self.frequency_hz
        if "leader/handshake" in self._failures or not (peer := self._peer(leads=False)).id:
            self._no_frequency_reason = "the agent does not lead"
            return None
        if "leader" not in self.roles:  # it may all the same, but is not waited for
            peer.patience_s = min(self.patience_s, _SILENCE_S)
        try:
            async with peer:
                await peer.pair()
                attempt = await await_proposal(peer)
                self.frequency_hz = attempt.proposal["dwells"][0]["frequency"]
        except Violation as violation:
            self._no_frequency_reason = f"the agent proposed none ({violation})"
        return self.frequency_hz
