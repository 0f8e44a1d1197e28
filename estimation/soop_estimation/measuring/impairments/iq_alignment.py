"""Detection and correction of I and Q that are out of step, after an odd number of lost bytes.

Each sample then holds Q[n] + i I[n + 1], for the rest of the stream. Its spectrum is

    Z(w) = i exp(i w / 2) (i sin(w / 2) X(w) + cos(w / 2) conj(X(-w)))

For a symmetric spectrum that looks like X itself, so only the peer's snippet can show the fault.
The first term still correlates, but weakly and with two peaks, like echoes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from soop_estimation.measuring.acquisition.acquire import acquire
from soop_estimation.measuring.acquisition.round_search import Lock, RoundSearch
from soop_estimation.measuring.correlation.refine import refine
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.expected import ExpectedSignal
from soop_estimation.measuring.signals.pair import SnippetPair
from soop_estimation.measuring.signals.resampling import at_one_rate
from soop_protocol.values.recording import Recording, Snippet


@dataclass(frozen=True)
class Alignment:
    """A round's recordings, and the snippets of each whose I and Q are taken to be out of step."""

    recordings: tuple[Recording, Recording]
    at_start: tuple[bool, bool]
    slips: tuple[tuple[int, ExpectedSignal], ...] = ()
    """Each side that fell out of step or back (0 is the first agent), and in which dwell."""

    def is_misaligned(self, side: int, index: int) -> bool:
        count = sum(s == side and each.dwell_indices[s] <= index for s, each in self.slips)
        return self.at_start[side] != bool(count % 2)

    @property
    def at_end(self) -> tuple[bool, bool]:
        first, second = (self.is_misaligned(n, len(self.recordings[n].snippets)) for n in (0, 1))
        return first, second

    def snippet(self, side: int, index: int) -> Snippet:
        snippet = self.recordings[side].snippets[index]
        return realigned(snippet) if self.is_misaligned(side, index) else snippet

    def recording(self, side: int) -> Recording:
        indices = range(len(self.recordings[side].snippets))
        return replace(
            self.recordings[side], snippets=tuple(self.snippet(side, n) for n in indices)
        )

    def with_next_slip(
        self, search: RoundSearch, locks: Mapping[str, Lock], is_thorough: bool
    ) -> Self | None:
        """With a slip in the next dwell that would correlate better for one, if there is any.

        A signal is tested if it has lost SNR since its lock, or is poor in a thorough search.
        """
        after = self.slips[-1][1].dwell_indices[0] if self.slips else -1
        for signal in (each for each in search.signals if each.dwell_indices[0] > after):
            detection, lock = search.found.get(signal), locks.get(signal.beacon.id)
            coherence = detection.coherence if detection else 0.0
            least_snr = PARAMETERS.misaligned_snr_ratio * _snr(lock.coherence) if lock else 0.0
            # Tiles lie at a band's edges, where the first term above is strong.
            is_poor = coherence < PARAMETERS.misaligned_coherence or signal.pair.is_tiled
            if _snr(coherence) >= least_snr and not (is_thorough and is_poor):
                continue
            if not (detection or search.window(signal)):
                continue
            others = [replace(self, slips=(*self.slips, (side, signal))) for side in (0, 1)]
            snrs = [each._trial_snr(search, signal, side) for side, each in enumerate(others)]
            best = max(snrs) / PARAMETERS.realigned_snr_ratio
            # In fading, part of a dwell is more coherent than the whole, so that is tried too.
            is_better = max(snrs) > least_snr and best > _snr(coherence)
            if is_better and best > _part_snr(search, signal, signal.pair):
                return others[snrs.index(max(snrs))]
        return None

    def _trial_snr(self, search: RoundSearch, signal: ExpectedSignal, side: int) -> float:
        """The signal's SNR with this side's snippet as it is aligned here."""
        both = [signal.pair.first, signal.pair.second]
        if both[side].tilings:
            return 0.0
        # The pair's own snippet may have been resampled, which mixes its I and Q.
        snippet = self.snippet(side, signal.dwell_indices[side])
        samples = snippet.samples.conj() if search.swaps[side] else snippet.samples
        both[side] = replace(snippet, samples=samples, start_s=both[side].start_s)
        first, second = at_one_rate(*both)
        return _part_snr(search, signal, replace(signal.pair, first=first, second=second))


def realigned(snippet: Snippet) -> Snippet:
    """The snippet with one value put back before its first, which pairs each Q with its own I.

    Tiles are left as they are, since only their sender has the samples to realign.
    """
    if snippet.tilings:
        return snippet
    values = np.roll(snippet.samples.view(np.float32), 1)
    return replace(snippet, samples=values.view(np.complex64))


def _part_snr(search: RoundSearch, signal: ExpectedSignal, pair: SnippetPair) -> float:
    """The SNR of a pair where the search found the signal, or would look for it."""
    found = None
    if detection := search.found.get(signal):
        is_wide = pair.bandwidth_hz > pair.first.sample_rate_hz / 4
        found = refine(
            pair.middle(PARAMETERS.alignment_test_share if is_wide else 1), detection.delay
        )
    elif window := search.window(signal):
        found = acquire(pair, window, PARAMETERS.aided_levels[:1])
    return _snr(found.coherence) if found else 0.0


def _snr(coherence: float) -> float:
    return coherence / (1 - coherence)
