"""Detection and correction of IQ swap, which inverts a radio's spectrum.

With a swap at one agent nothing correlates. With a swap at both the snippets correlate, but every
FDOA has the wrong sign. Only the envelope's rate, which inversion leaves alone, then shows it.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from soop_estimation.measuring.acquisition.budget import SearchBudget
from soop_estimation.measuring.acquisition.round_search import Detections, Lock, RoundSearch, Swaps
from soop_estimation.measuring.co_channel.separation import is_separable, max_offset_hz
from soop_estimation.measuring.correlation.detection import Detection
from soop_estimation.measuring.correlation.refine import refine
from soop_estimation.measuring.multipath.correction import with_fading
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.delay_model import DelayModel
from soop_estimation.measuring.signals.expected import ExpectedSignal, expected_signals
from soop_estimation.measuring.signals.pair import SnippetPair
from soop_estimation.measuring.standards.decoders import decoder_of
from soop_protocol.values.recording import Recording, Snippet
from soop_protocol.values.site import Site


class SwapSearch:
    """The searches of one round under each hypothesis of swaps, and the likeliest so far."""

    def __init__(
        self,
        site: Site,
        recordings: tuple[Recording, Recording],
        swaps: Swaps,
        budget: SearchBudget,
    ) -> None:
        self.swaps = self._earlier_swaps = swaps
        self._site, self._recordings, self._budget = site, recordings, budget
        self._searches: dict[Swaps, RoundSearch] = {}
        self._mirrored: dict[int, Recording] = {}

    @property
    def best(self) -> RoundSearch:
        return self._under(self.swaps)

    def try_others(self, counts: Sequence[int]) -> None:
        """Unless the best is confirmed, search the other three hypotheses cold."""
        first, second = self.swaps
        for swaps in (first, not second), (not first, second), (not first, not second):
            if self.best.is_confirmed or self._budget.is_cut_short:
                return
            self._under(swaps).search_cold(counts)
            if len(self._under(swaps).found) > max(len(self.best.found), 1):
                self.swaps = swaps

    def settle_sign(self) -> bool:
        """Test for a swap at both agents. Returns whether that is certain, unlike at zero skew."""
        found, is_single = self.best.found, self.swaps[0] != self.swaps[1]
        statistic = _decoded_statistic(found, self._site)
        statistic = statistic or _double_swap_statistic(found, is_two_sided=is_single)
        # A swap that has just shown is as likely to be the other agent's, so any evidence decides.
        is_even = is_single and self.swaps != self._earlier_swaps
        if statistic > (0.0 if is_even else PARAMETERS.swap_chi_square):
            swaps = not self.swaps[0], not self.swaps[1]
            # The delays are the same either way, so no cold search is needed.
            locks = {
                signal.beacon.id: Lock(_invert_spectra(signal.pair, each.delay)[1], 0.0, 0.0)
                for signal, each in found.items()
            }
            self._under(swaps).follow(locks, predicted={}, share=1.0)
            self.swaps = swaps if len(self._under(swaps).found) >= len(found) else self.swaps
        return abs(statistic) > PARAMETERS.swap_chi_square

    def _under(self, swaps: Swaps) -> RoundSearch:
        if swaps not in self._searches:
            first, second = (self._recording(side, swap) for side, swap in enumerate(swaps))
            signals = expected_signals(self._site, first, second)
            self._searches[swaps] = RoundSearch(self._site, signals, self._budget, swaps)
        return self._searches[swaps]

    def _recording(self, side: int, swap: bool) -> Recording:
        recording = self._recordings[side]
        if swap and side not in self._mirrored:
            snippets = tuple(map(_conjugate, recording.snippets))
            self._mirrored[side] = replace(recording, snippets=snippets)
        return self._mirrored[side] if swap else recording


def _decoded_statistic(signals: Iterable[ExpectedSignal], site: Site) -> float:
    """Certainty for or against inverting both spectra if a standard decodes one way; or zero."""
    for signal in signals:
        if not (decoder := decoder_of(signal.channel)):
            continue
        pair, carrier_hz = signal.pair, signal.beacon.frequency_hz
        whole, offset_hz = (
            pair.second if pair.first.tilings else pair.first,
            max_offset_hz(carrier_hz, site),
        )
        if decoder.sound(whole, carrier_hz, offset_hz):
            return -math.inf
        if decoder.sound(_conjugate(whole), carrier_hz, offset_hz):
            return math.inf
    return 0.0


def _double_swap_statistic(detections: Detections, *, is_two_sided: bool) -> float:
    """Twice the log likelihood ratio for inverting both spectra, summed over the widest beacons.

    Each beacon's term is capped under the threshold, since a fault of its own might look the same.
    Evidence against inverting is capped only in a two-sided test, where neither answer is usual.
    """
    statistic, cap = 0.0, 0.6 * PARAMETERS.swap_chi_square
    floor = -cap if is_two_sided else -math.inf
    widest = sorted(detections, key=lambda each: -each.pair.bandwidth_hz)
    for signal in widest[: PARAMETERS.swap_beacons]:
        statistic += max(floor, min(_beacon_statistic(signal, detections[signal]), cap))
        if statistic < -PARAMETERS.swap_chi_square:
            break
    return statistic


def _beacon_statistic(signal: ExpectedSignal, upright: Detection) -> float:
    """Twice one beacon's log likelihood ratio for inverting both spectra. Zero if neither fits."""
    inverted = refine(*_invert_spectra(signal.pair, upright.delay))
    # A large stretch of the wrong sign smears the peak. A small one only shows in its phase.
    if inverted is None or inverted.coherence < PARAMETERS.swap_coherence_ratio * upright.coherence:
        return -math.inf
    if upright.coherence < PARAMETERS.swap_coherence_ratio * inverted.coherence:
        return math.inf
    factor = PARAMETERS.swap_shared_factor if is_separable(signal.channel) else 1.0
    chi_squares = [_rate_chi_square(each) / factor**2 for each in (upright, inverted)]
    fits = min(chi_squares) < PARAMETERS.swap_chi_square / 2
    return chi_squares[0] - chi_squares[1] if fits else 0.0


def _rate_chi_square(detection: Detection) -> float:
    """The chi-square of the envelope's rate against the carrier's."""
    detection = with_fading(detection)
    return ((detection.envelope_rate - detection.delay.rate) / detection.envelope_rate_sigma) ** 2


def _conjugate(snippet: Snippet) -> Snippet:
    tilings = snippet.tilings and tuple(
        replace(each, first_bin=-int(each.bins[-1]), sent=each.sent[::-1])
        for each in snippet.tilings
    )
    return replace(snippet, samples=snippet.samples.conj(), tilings=tilings)


def _invert_spectra(pair: SnippetPair, delay: DelayModel) -> tuple[SnippetPair, DelayModel]:
    """The pair and the delay model that the same samples give with both spectra inverted."""
    first, second = pair.first, pair.second
    centre_hz = 2 * first.frequency_hz - pair.centre_hz
    received_hz = 2 * second.frequency_hz - pair.centre_hz / (1 + delay.rate)
    image = replace(pair, first=_conjugate(first), second=_conjugate(second), centre_hz=centre_hz)
    return image, replace(delay, rate=centre_hz / received_hz - 1)
