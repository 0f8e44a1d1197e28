"""Decodes a round's payloads, without ever holding all of a much faster radio's samples."""

from soop_estimation.measuring.signals.resampling import at_peers_rate
from soop_protocol import Recording, Snippet
from soop_protocol.session.events import Solve
from soop_protocol.wire.payload import Payload, unpack

_KEPT_RATE_RATIO = 3.2
"""A radio up to this much faster keeps its own samples, so that its I and Q can be realigned.
No two RTL-SDRs of 1 MS/s or more differ by more."""


def unpack_round(solve: Solve) -> tuple[Recording, Recording]:
    """Decode both payloads. A far faster radio's snippets are resampled one at a time."""
    return _unpack(solve.first, solve.second, 0), _unpack(
        solve.second, solve.first, solve.declared_offset_ns
    )


def _unpack(payload: Payload, peer: Payload, declared_offset_ns: int) -> Recording:
    most_hz = _KEPT_RATE_RATIO * min(each.sample_rate_hz for each in peer.headers)

    def slowed(snippet: Snippet) -> Snippet:
        return at_peers_rate(snippet, peer.headers) if snippet.sample_rate_hz > most_hz else snippet

    return unpack(payload, declared_offset_ns, slowed)
