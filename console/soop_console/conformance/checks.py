"""The conformance checks. Each pairs with the agent afresh, and tests only what is specified.

A check's docstring is its line in the report.
"""

import secrets
import zlib
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Literal

import msgpack

from soop_console.conformance.agreement import (
    Attempt,
    await_proposal,
    commit,
    draft,
    lead_s,
    probe,
)
from soop_console.conformance.exchange import Delivery, Exchange
from soop_console.conformance.peer import ScriptedPeer
from soop_console.conformance.rounds import attempt_until_t0_is_kept, play_round, short_plan
from soop_console.conformance.validation import Frame, require
from soop_protocol.values.constants import NS_PER_S

Role = Literal["leader", "follower"]
Script = Callable[[ScriptedPeer, float], Awaitable[None]]
"""A check's body. It takes a peer that has not yet said hello, and a beacon's frequency."""

_SILENCE_S = 5.0
_UNREADY_ECHOES = 25
_HOUR_NS = 3600 * NS_PER_S
_NO_BEACON_HZ = 55e9
"""Oxygen absorbs it, so no site has a beacon there."""


@dataclass(frozen=True)
class Check:
    name: str
    role: Role
    """The agent's role. The peer takes the other."""
    script: Script

    @property
    def demand(self) -> str:
        return self.script.__doc__ or ""

    @property
    def needs_a_beacon(self) -> bool:
        """Whether the peer must propose a frequency that the agent accepts."""
        return self.role == "follower" and self.script not in (*_ROUNDLESS, foreign_frequency)

    @property
    def builds_on(self) -> tuple[str, ...]:
        """The checks of its role without which it cannot pass."""
        return ("handshake",) if self.script in _ROUNDLESS else ("handshake", "whole-round")


async def handshake(peer: ScriptedPeer, _: float) -> None:
    """It pairs, keeps saying hello, and probes or echoes."""
    await peer.pair()
    await (probe(peer) if peer.leads else peer.expect("probe"))
    serial = peer.agent["serial"]
    peer.forget_frames()
    await peer.expect("hello", within_s=_SILENCE_S)
    await peer.until(lambda: peer.agent["serial"] > serial, "no hello had a higher `serial`")


async def whole_round(peer: ScriptedPeer, frequency_hz: float) -> None:
    """It completes a round, counts it in `last_round`, and publishes a fix for it."""
    await peer.pair()
    number = (await play_round(peer, frequency_hz)).proposal["round"]
    await peer.until(lambda: peer.agent["last_round"] >= number, "no hello counted the round")
    await peer.until(lambda: any(f["round"] == number for f in peer.fixes), "no fix was published")


async def distant_clock(peer: ScriptedPeer, frequency_hz: float) -> None:
    """With the peer's clock an hour off, it measures or declares the offset."""
    peer.clock_offset_ns = _HOUR_NS
    await peer.pair()

    async def script(attempt: Attempt) -> None:
        if not peer.leads:
            ahead_s = (attempt.start_ns(leader=False) - attempt.proposal["heard_ns"]) / NS_PER_S
            allowed_s = attempt.proposal["clocks"][peer.id]["uncertainty_ns"] / NS_PER_S + 30
            require(abs(ahead_s) <= allowed_s, f"its `clocks` put t0 {ahead_s:.0f} s ahead")
        await commit(attempt)
        (clock,) = attempt.proposal["clocks"].values()
        error_s = (attempt.declared_offset_ns - clock["offset_ns"]) / NS_PER_S
        require(abs(error_s) <= 1, f"it declared an offset {error_s:+.0f} s from the probed one")
        await Exchange(attempt).run()

    await attempt_until_t0_is_kept(peer, frequency_hz, script)


async def _refuses_to_pair(peer: ScriptedPeer, what: str, **changes: object) -> None:
    """Send an unsuitable hello before ours on one topic, and require that it is ignored."""
    unsuitable = peer.hello(boot=secrets.token_hex(8), **changes)
    await peer.send(unsuitable)
    try:
        await peer.pair()
    finally:
        require(unsuitable["boot"] not in peer.partnered_boots, f"it paired with a peer of {what}")


async def other_site(peer: ScriptedPeer, _: float) -> None:
    """It does not pair with a peer that has other beacons."""
    await _refuses_to_pair(peer, "another site", beacons_digest=secrets.token_hex(8))


async def unknown_version(peer: ScriptedPeer, frequency_hz: float) -> None:
    """It neither pairs with another version nor obeys its frames."""
    await _refuses_to_pair(peer, "version 99", version=99)

    async def inject(attempt: Attempt) -> None:
        await peer.send(attempt.frame("abort", reason="it obeyed version 99", version=99))

    await play_round(peer, frequency_hz, after_commit=inject)


async def unknown_fields(peer: ScriptedPeer, frequency_hz: float) -> None:
    """It ignores fields and types that it does not know."""
    peer.tamper = lambda frame: [
        peer.frame("x-later") if frame["type"] != "hello" else frame | {"type": "x-later"},
        frame | {"x_later": {"list": [1, 2.5, "three", None]}},
    ]
    await peer.pair()
    await play_round(peer, frequency_hz)


async def malformed_frames(peer: ScriptedPeer, frequency_hz: float) -> None:
    """It drops frames that are broken, incomplete or signed by another, and goes on."""

    async def inject(attempt: Attempt) -> None:
        abort = attempt.frame("abort", reason="it obeyed a malformed frame")
        whole = msgpack.packb(abort)
        for payload in (b"", b"\xc1", whole[:-3], msgpack.packb([1, 2]), msgpack.packb({})):
            await peer.send_bytes(payload)
        await peer.send(abort | {"sender": "another"})
        await peer.send(attempt.frame("abort"))

    await peer.pair()
    await play_round(peer, frequency_hz, after_commit=inject)


async def duplicated_chunks(peer: ScriptedPeer, frequency_hz: float) -> None:
    """Every frame comes twice, and it counts each chunk once."""
    peer.tamper = lambda frame: [frame, frame]
    await peer.pair()
    await play_round(peer, frequency_hz)


async def reordered_chunks(peer: ScriptedPeer, frequency_hz: float) -> None:
    """It takes the chunks of each `want` in reverse order."""
    await peer.pair()
    await play_round(peer, frequency_hz, deliver=lambda chunks: chunks[::-1])


def _faulty_delivery(spoil: Callable[[Frame], list[Frame]]) -> Delivery:
    """Return a delivery that spoils every fifth chunk, the first time that it is requested."""
    spoiled: set[tuple[int, int]] = set()

    def once(chunk: Frame) -> list[Frame]:
        key = chunk["attempt"], chunk["index"]
        if chunk["index"] % 5 or key in spoiled:
            return [chunk]
        spoiled.add(key)
        return spoil(chunk)

    return lambda chunks: [sent for chunk in chunks for sent in once(chunk)]


async def missing_chunks(peer: ScriptedPeer, frequency_hz: float) -> None:
    """It orders a lost chunk again, and sends no receipt without it."""
    await peer.pair()
    await play_round(peer, frequency_hz, deliver=_faulty_delivery(lambda chunk: []))


async def corrupt_chunks(peer: ScriptedPeer, frequency_hz: float) -> None:
    """It orders again a chunk with a wrong checksum or a wrong length."""

    def damage(chunk: Frame) -> list[Frame]:
        data = chunk["data"]
        return [
            chunk | {"data": bytes([data[0] ^ 1]) + data[1:]},
            chunk | {"data": data[:-1], "crc32": zlib.crc32(data[:-1])},
        ]

    await peer.pair()
    await play_round(peer, frequency_hz, deliver=_faulty_delivery(damage))


async def lost_answers(peer: ScriptedPeer, frequency_hz: float) -> None:
    """It repeats an unanswered `offer`, and its last word when asked after the round."""

    async def script(attempt: Attempt) -> None:
        await commit(attempt)
        await attempt.ask(None, "offer")
        exchange = Exchange(attempt)
        await exchange.run()
        peer.forget_frames()
        await attempt.ask(exchange.offer, "receipt", "abort")

    await peer.pair()
    await attempt_until_t0_is_kept(peer, frequency_hz, script)


async def _restart(peer: ScriptedPeer, frequency_hz: float, *, will: bool) -> None:
    async def until_the_offer(attempt: Attempt) -> Attempt:
        await commit(attempt)
        await attempt.ask(None, "offer")
        return attempt

    await peer.pair()
    broken = await attempt_until_t0_is_kept(peer, frequency_hz, until_the_offer)
    old_boots, number = peer.boots, broken.proposal["round"]
    await peer.restart(will=will)
    await peer.pair()
    require(peer.agent["last_round"] >= number, f"`last_round` leaves out broken round {number}")

    async def inject_old_boot(attempt: Attempt) -> None:
        require(attempt.proposal["round"] > number, f"it used round {number} again")
        await peer.send(attempt.frame("abort", reason="it obeyed an old boot", boots=old_boots))

    await play_round(peer, frequency_hz, after_commit=inject_old_boot)


async def restart(peer: ScriptedPeer, frequency_hz: float) -> None:
    """The peer restarts in mid-round. It pairs again, counts on, and ignores the old boot."""
    await _restart(peer, frequency_hz, will=True)


async def silent_restart(peer: ScriptedPeer, frequency_hz: float) -> None:
    """The same with no last will, so that only silence tells."""
    await _restart(peer, frequency_hz, will=False)


async def _refuses_t0(peer: ScriptedPeer, frequency_hz: float, ahead_s: float) -> None:
    await peer.pair()
    attempt = await draft(peer, short_plan(peer, frequency_hz), ahead_s)
    answer = await attempt.ask(attempt.proposal, "accept", "abort")
    when = f"{abs(ahead_s):g} s {'ahead' if ahead_s > 0 else 'ago'}"
    require(answer["type"] == "abort", f"it accepted a t0 {when}")
    require(answer.get("again"), f"it refused a t0 {when} without `again`")
    await play_round(peer, frequency_hz)


async def late_t0(peer: ScriptedPeer, frequency_hz: float) -> None:
    """It refuses a t0 in the past, with `again`, and keeps the next."""
    await _refuses_t0(peer, frequency_hz, -60)


async def impossible_t0(peer: ScriptedPeer, frequency_hz: float) -> None:
    """It refuses a t0 an hour ahead, with `again`, and keeps the next."""
    await _refuses_t0(peer, frequency_hz, 3600)


async def missing_commit(peer: ScriptedPeer, frequency_hz: float) -> None:
    """With no commit by t0, it records nothing and aborts with `again`."""

    async def script(attempt: Attempt) -> None:
        await attempt.ask(attempt.proposal, "accept")
        answer = await attempt.ask(None, "abort", "offer")
        require(answer["type"] == "abort", "it recorded without a commit")
        require(answer.get("again"), "it missed the commit, and aborted without `again`")

    await peer.pair()
    await attempt_until_t0_is_kept(peer, frequency_hz, script)


async def foreign_frequency(peer: ScriptedPeer, _: float) -> None:
    """It refuses to tune where its site has no beacon."""
    await peer.pair()
    attempt = await draft(peer, short_plan(peer, _NO_BEACON_HZ), lead_s(peer, misses=5))
    answer = await attempt.ask(attempt.proposal, "accept", "abort")
    require(answer["type"] == "abort", f"it agreed to record at {_NO_BEACON_HZ / 1e9:g} GHz")


async def _tries_again(missed: Attempt) -> None:
    await missed.say("abort", reason="t0 cannot be kept", again=True)
    kept = await play_round(missed.peer)
    was, now = missed.proposal["round"], kept.proposal["round"]
    require(was == now, f"after a missed t0 it went on from round {was} to {now}")


async def late_accept(peer: ScriptedPeer, _: float) -> None:
    """With no accept by t0, it aborts with `again`, and tries the same round anew."""
    await peer.pair()
    attempt = await await_proposal(peer)
    answer = await attempt.ask(None, "abort", "commit", "offer")
    require(answer["type"] == "abort", f"it sent {answer['type']} without an accept")
    require(answer.get("again"), "it had no accept, and aborted without `again`")
    await attempt.say("accept", declared_offset_ns=0)
    await _tries_again(attempt)


async def refused_t0(peer: ScriptedPeer, _: float) -> None:
    """When the follower cannot keep t0, it tries the same round anew."""
    await peer.pair()
    await _tries_again(await await_proposal(peer))


async def not_ready(peer: ScriptedPeer, _: float) -> None:
    """It proposes nothing until an echo is `ready`."""
    await peer.pair()
    for _echo in range(_UNREADY_ECHOES):
        frame = await peer.expect("probe", "propose")
        require(frame["type"] == "probe", "it proposed though no echo was ready")
    await await_proposal(peer)


_ROUNDLESS = handshake, other_site
_EITHER: tuple[Script, ...] = (
    handshake, whole_round, distant_clock, other_site, unknown_version, unknown_fields,
    malformed_frames, duplicated_chunks, reordered_chunks, missing_chunks, corrupt_chunks,
    lost_answers, restart,
)  # fmt: skip
_SCRIPTS: dict[Role, tuple[Script, ...]] = {
    "leader": (*_EITHER, late_accept, refused_t0, not_ready),
    "follower": (
        *_EITHER, silent_restart, late_t0, impossible_t0, missing_commit, foreign_frequency,
    ),
}  # fmt: skip
CHECKS = tuple(
    Check(script.__name__.replace("_", "-"), role, script)
    for role, scripts in _SCRIPTS.items()
    for script in scripts
)
