"""Every check fails, for the right reason, on an agent that has the fault it looks for."""

import asyncio
import time
import zlib

import pytest

from soop_agent import node, solver
from soop_console.conformance.checks import CHECKS
from soop_protocol.values.fix import Fix
from soop_protocol.wire.digest import beacons_digest
from soop_protocol.wire.limits import WINDOW_CHUNKS
from tests.agent.rig import SMALL_SITE
from tests.conformance.agents import Flaw, agent_on, flawed_endpoints, verdicts_on

BEACON_HZ = SMALL_SITE.beacons[0].frequency_hz


def rewriting(method, type, change):
    """A flaw that changes each frame of one type, as it is heard or said."""

    def rewrite(self, frame):
        return change(frame) if frame["type"] == type else [frame]

    return lambda: _with(Flaw(), method, rewrite)


def _with(flaw, method, function):
    setattr(flaw, method, function.__get__(flaw))
    return flaw


def receives(type, **fields):
    return rewriting("incoming", type, lambda frame: [frame | fields])


def sends(type, **fields):
    return rewriting("outgoing", type, lambda frame: [frame | fields])


def never_sends(type):
    return rewriting("outgoing", type, lambda frame: [])


def _soon(proposal):
    return [proposal | {"t0_ns": time.time_ns() + 5 * 10**9}]


def _retuned(proposal):
    return [proposal | {"dwells": [d | {"frequency": BEACON_HZ} for d in proposal["dwells"]]}]


def _no_offset(proposal):
    clocks = {name: clock | {"offset_ns": 0} for name, clock in proposal["clocks"].items()}
    return [proposal | {"clocks": clocks}]


class RefusesNewFields(Flaw):
    def incoming(self, frame):
        return [] if "x_later" in frame and frame["type"] == "offer" else [frame]


class TrustsAnyName(Flaw):
    def incoming(self, frame):
        if frame["type"] == "abort":
            return [frame | {"sender": next(name for name in frame["boots"] if name != "m")}]
        return [frame]


class CountsCopies(Flaw):
    """Takes the second copy of a chunk for a chunk that it has yet to order."""

    def incoming(self, frame):
        if frame["type"] != "chunk":
            return [frame]
        key = frame["attempt"], frame["index"]
        self.seen[key] = self.seen.get(key, -1) + 1
        return [frame | {"index": frame["index"] + (WINDOW_CHUNKS + 1) * self.seen[key]}]


class NeedsOrder(Flaw):
    """Gives up on a chunk that is not the next."""

    def incoming(self, frame):
        if frame["type"] == "chunk":
            due = self.seen.get(frame["attempt"], 0)
            if frame["index"] > due:
                return [frame | {"type": "abort", "reason": "out of order"}]
            self.seen[frame["attempt"]] = max(due, frame["index"] + 1)
        return [frame]


class OrdersOnce(Flaw):
    def outgoing(self, frame):
        if frame["type"] != "want":
            return [frame]
        ordered = self.seen.setdefault(frame["attempt"], set())
        fresh = [index for index in frame["chunks"] if index not in ordered]
        ordered.update(fresh)
        return [frame | {"chunks": fresh}] if fresh else []


class SaysOnce(Flaw):
    def outgoing(self, frame):
        if frame["type"] != "receipt":
            return [frame]
        return [frame] if self.seen.setdefault(frame["attempt"], frame) is frame else []


class IgnoresBoots(Flaw):
    def incoming(self, frame):
        if frame["type"] in ("probe", "echo"):
            self.seen["boots"] = frame["boots"]
        return [frame | self.seen] if frame["type"] == "abort" else [frame]


class NeverTimesOut(Flaw):
    """Takes any hello as a sign of life from the first boot that it met."""

    def incoming(self, frame):
        if frame["type"] == "hello" and frame["sender"] != "m":
            return [frame | {"boot": self.seen.setdefault("boot", frame["boot"])}]
        return [frame]


class CountsAttemptsAsRounds(Flaw):
    def outgoing(self, frame):
        if "attempt" not in frame:
            return [frame]
        self.seen[frame["attempt"]] = frame["round"]
        return [frame | {"round": frame["attempt"]}]

    def incoming(self, frame):
        return [frame | {"round": self.seen[frame["attempt"]]} if "attempt" in frame else frame]


def _commits_itself(proposal):
    return [proposal, proposal | {"type": "commit"}]


def _skips_checksum(chunk):
    return [chunk | {"crc32": zlib.crc32(chunk["data"])}]


def _wrong_checksums(offer):
    return [offer | {"snippets": [header | {"crc32": 1} for header in offer["snippets"]]}]


# For each check: an agent that it must catch, and what it must say.
BROKEN = {
    "handshake": (sends("hello", partners={}), "no hello named the peer"),
    "whole-round": (rewriting("outgoing", "offer", _wrong_checksums), "fails its checksum"),
    "leader/distant-clock": (rewriting("outgoing", "propose", _no_offset), "`clocks` put t0"),
    "follower/distant-clock": (sends("accept", declared_offset_ns=0), "declared an offset"),
    "other-site": (receives("hello", beacons_digest=beacons_digest(SMALL_SITE)), "another site"),
    "unknown-version": (receives("abort", version=1), "it obeyed version 99"),
    "unknown-fields": (RefusesNewFields, "lacks chunk 0|did not reach"),
    "malformed-frames": (TrustsAnyName, "it obeyed a malformed frame"),
    "duplicated-chunks": (CountsCopies, "a receipt came though"),
    "reordered-chunks": (NeedsOrder, "out of order"),
    "missing-chunks": (OrdersOnce, "lacks chunk 0|did not reach"),
    "corrupt-chunks": (rewriting("incoming", "chunk", _skips_checksum), "a receipt came though"),
    "lost-answers": (SaysOnce, "no receipt or abort came in answer to offer"),
    "restart": (IgnoresBoots, "it obeyed an old boot"),
    "silent-restart": (NeverTimesOut, "no hello named the peer"),
    "late-t0": (rewriting("incoming", "propose", _soon), "accepted a t0 60 s ago"),
    "impossible-t0": (rewriting("incoming", "propose", _soon), "accepted a t0 3600 s ahead"),
    "missing-commit": (rewriting("incoming", "propose", _commits_itself), "without a commit"),
    "foreign-frequency": (rewriting("incoming", "propose", _retuned), "agreed to record at 55 GHz"),
    "late-accept": (never_sends("abort"), "no abort"),
    "refused-t0": (CountsAttemptsAsRounds, "went on from round"),
    "not-ready": (receives("echo", ready=True), "no echo was ready"),
}


def _broken_for(check):
    return BROKEN.get(f"{check.role}/{check.name}") or BROKEN[check.name]


def test_every_check_has_an_agent_to_catch():
    assert all(_broken_for(check) for check in CHECKS)


async def _verdict(url, name, patience_s):
    async with agent_on(url, name):
        (verdict,) = await verdicts_on(url, name, [name], patience_s, frequency_hz=BEACON_HZ)
    return verdict


@pytest.fixture
def flaws(monkeypatch):
    """Maps a network to its agent's flaw. Nothing here needs the estimator."""
    flaws = {}
    monkeypatch.setattr(node, "Endpoint", flawed_endpoints(flaws))
    monkeypatch.setattr(solver.Solver, "_solve", lambda *_: Fix(status="none"))
    return flaws


@pytest.mark.slow
async def test_every_check_catches_its_broken_agent(mosquitto_url, flaws):
    flaws.update({f"{check.role}/{check.name}": _broken_for(check)[0]() for check in CHECKS})
    verdicts = await asyncio.gather(*(_verdict(mosquitto_url, name, 12) for name in flaws))
    wrong = [
        verdict
        for check, verdict in zip(CHECKS, verdicts, strict=True)
        if verdict.status != "fail"
        or not any(words in verdict.reason for words in _broken_for(check)[1].split("|"))
    ]
    assert wrong == []


@pytest.mark.parametrize(
    ("flaw", "words"),
    [
        (sends("probe", sent_ns="7"), "probe has a field of the wrong type"),
        (sends("probe", serial=-1), "breaks its schema: 'probe.serial'"),
    ],
)
async def test_a_frame_that_breaks_its_schema_fails_any_check(mosquitto_url, flaws, flaw, words):
    flaws["leader/handshake"] = flaw()
    assert words in (await _verdict(mosquitto_url, "leader/handshake", 30)).reason
