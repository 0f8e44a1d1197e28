"""Detection and correction of IQ swap, which inverts a radio's spectrum.

With a swap at one agent nothing correlates. With a swap at both the snippets correlate, but every
FDOA has the wrong sign. Only the envelope's rate, which inversion leaves alone, then shows it.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from soop_estimation.measuring.acquisition.round_search import (
    Detections,
    is_confirmed,
    search_round,
)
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

Swaps = tuple[bool, bool]
"""Whether each agent's I and Q are swapped."""


class SwapHypothesis(NamedTuple):
    """The signals and detections of a round, once these swaps are undone."""

    swaps: Swaps
    signals: list[ExpectedSignal]
    detections: Detections


def undo_swaps(recordings: tuple[Recording, Recording], swaps: Swaps) -> list[Recording]:
    return [
        replace(each, snippets=tuple(map(_conjugate, each.snippets))) if swap else each
        for each, swap in zip(recordings, swaps, strict=True)
    ]


def resolve_iq_swap(
    site: Site, recordings: tuple[Recording, Recording], best: SwapHypothesis, try_all: bool
) -> tuple[SwapHypothesis, bool]:
    """The likeliest hypothesis, and whether the FDOAs' sign is certain, as it is not at zero skew.

    With `try_all`, the other three hypotheses are searched if the given one has found little.
    """

    def search(swaps: Swaps) -> SwapHypothesis:
        signals = expected_signals(site, *undo_swaps(recordings, swaps))
        detections = search_round(site, signals, PARAMETERS.quick_search, locks={}, predicted={})
        return SwapHypothesis(swaps, signals, detections)

    first, second = best.swaps
    others = (first, not second), (not first, second), (not first, not second)
    for swaps in others if try_all else ():
        if is_confirmed(best.detections, best.signals):
            break
        other = search(swaps)
        best = other if len(other.detections) > max(len(best.detections), 1) else best
    statistic = _decoded_statistic(best.detections, site) or _double_swap_statistic(best.detections)
    if statistic > PARAMETERS.swap_chi_square:
        other = search((not best.swaps[0], not best.swaps[1]))
        best = other if len(other.detections) >= len(best.detections) else best
    return best, abs(statistic) > PARAMETERS.swap_chi_square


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


def _double_swap_statistic(detections: Detections) -> float:
    """Twice the log likelihood ratio for inverting both spectra, summed over the widest beacons.

    Each beacon's term is capped under the threshold, since a fault of its own might look the same.
    """
    threshold, ratio = PARAMETERS.swap_chi_square, PARAMETERS.swap_coherence_ratio
    statistic, cap = 0.0, 0.6 * threshold
    widest = sorted(detections, key=lambda each: -each.pair.bandwidth_hz)
    for signal in widest[: PARAMETERS.swap_beacons]:
        upright = detections[signal]
        inverted = refine(*_invert_spectra(signal.pair, upright.delay))
        # A large stretch of the wrong sign smears the peak. A small one only shows in its phase.
        if inverted is None or inverted.coherence < ratio * upright.coherence:
            return -2 * threshold
        if upright.coherence < ratio * inverted.coherence:
            statistic += cap
        else:
            factor = PARAMETERS.swap_shared_factor if is_separable(signal.channel) else 1.0
            chi_squares = [_rate_chi_square(each) / factor**2 for each in (upright, inverted)]
            if min(chi_squares) < threshold / 2:
                statistic += min(chi_squares[0] - chi_squares[1], cap)
        if statistic < -threshold:
            break
    return statistic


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
