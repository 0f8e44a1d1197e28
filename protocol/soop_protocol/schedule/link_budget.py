"""The byte budget for the snippets that an agent on a thin link sends in a round."""

import math
from typing import NamedTuple

from soop_protocol.wire import limits

# A peer that has yet to find the clock may have this many rounds whole, and then one in so many.
WHOLE_ROUNDS, ROUNDS_PER_WHOLE = 2, 30
# With no budget, snippets go whole while that takes no longer than this, since tiles cost accuracy.
_WHOLE_S = 20.0
_TILES_S = 5.0  # and otherwise as the tiles that take this long
_LEAST_BYTES_A_DWELL = 1500

# Generous sizes of what surrounds the samples, for the longest ids.
_FRAME_BYTES, _HEADER_BYTES = 400, 130
_OFFERS = 2


class Allowance(NamedTuple):
    """Snippets go whole if their frames fit `whole_bytes`, and else as tiles in `tiles_bytes`."""

    whole_bytes: int
    tiles_bytes: int


class LinkBudget:
    """A token bucket that lets a few rounds exceed the budget while the peer acquires."""

    def __init__(self, budget_bytes: int | None) -> None:
        self._budget_bytes = budget_bytes
        self._credit = WHOLE_ROUNDS * ROUNDS_PER_WHOLE

    def allowance(
        self, peer_is_acquiring: bool, bytes_per_s: float = math.inf, dwells: int = 1
    ) -> Allowance | None:
        """Return the limits of the round that begins, or None if it has none.

        They are the budget, or else what the link's rate allows.
        """
        self._credit = min(self._credit + 1, WHOLE_ROUNDS * ROUNDS_PER_WHOLE)
        if is_acquisition := peer_is_acquiring and self._credit >= ROUNDS_PER_WHOLE:
            self._credit -= ROUNDS_PER_WHOLE
        if self._budget_bytes and not is_acquisition:
            return Allowance(self._budget_bytes, self._budget_bytes)
        if math.isinf(bytes_per_s):
            return None
        least_bytes = max(self._budget_bytes or 0, _LEAST_BYTES_A_DWELL * (dwells + 1))
        whole_bytes, usual_bytes = (
            max(round(bytes_per_s * each_s), least_bytes) for each_s in (_WHOLE_S, _TILES_S)
        )
        return Allowance(whole_bytes, whole_bytes if is_acquisition else usual_bytes)


def framing_bytes(snippets: int, size_bytes: int) -> int:
    """Return an upper bound on the framing overhead: the offer, sent twice, and the chunks."""
    offer_bytes = _FRAME_BYTES + _HEADER_BYTES * snippets
    return _OFFERS * offer_bytes + chunk_framing_bytes(math.ceil(size_bytes / limits.CHUNK_BYTES))


def chunk_framing_bytes(chunks: int) -> int:
    return _FRAME_BYTES * chunks


def in_usual_chunks(size_bytes: int, chunk_bytes: int) -> int:
    """Return a byte limit, less the framing that smaller chunks than usual add."""
    chunks, usual = (math.ceil(size_bytes / each) for each in (chunk_bytes, limits.CHUNK_BYTES))
    return size_bytes - chunk_framing_bytes(chunks - usual)
