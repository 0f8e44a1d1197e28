"""Radios that deliver I and Q the wrong way round, which mirrors their spectrum.

One mirrored agent matches nothing until either agent is mirrored back. But two mirrored agents
match each other, with the sign of every FDOA wrong. Only the stretch tells which way is true.
"""

from dataclasses import replace

from soop_estimation.locating.observe import Matches
from soop_estimation.measuring.pair import Line, Pair
from soop_estimation.measuring.refine import Match, refine
from soop_protocol.recording import Recording, Snippet

# Twice the log of the likelihood ratio that settles the matter.
DECISIVE = 25.0
_WITNESSES = 2


def mirrored(recording: Recording) -> Recording:
    return replace(recording, snippets=tuple(_mirrored(each) for each in recording.snippets))


def evidence_for_mirror(matches: Matches) -> float:
    """Positive if the snippets agree better once both are mirrored; compare with `DECISIVE`."""
    evidence = 0.0
    for sighting in sorted(matches, key=lambda each: -each.pair.bandwidth_hz)[:_WITNESSES]:
        match = matches[sighting]
        other = refine(*_mirror_image(sighting.pair, match.line))
        # A large stretch of the wrong sign smears the peak. A small one only twists its phase.
        if other is None or other.coherence < 0.9 * match.coherence:
            evidence -= 2 * DECISIVE
        elif match.coherence < 0.9 * other.coherence:
            evidence += 2 * DECISIVE
        elif _twist(other) < DECISIVE or _twist(match) < DECISIVE:
            evidence += _twist(match) - _twist(other)
        if evidence < -DECISIVE:
            break
    return evidence


def _twist(match: Match) -> float:
    return ((match.slope - match.line.rate) / match.slope_sigma) ** 2


def _mirrored(snippet: Snippet) -> Snippet:
    return replace(snippet, samples=snippet.samples.conj())


def _mirror_image(pair: Pair, line: Line) -> tuple[Pair, Line]:
    """The pair and the line that the same samples give when both spectra are mirrored."""
    first, second = pair.first, pair.second
    centre_hz = 2 * first.frequency_hz - pair.centre_hz
    heard_hz = 2 * second.frequency_hz - pair.centre_hz / (1 + line.rate)
    image = Pair(_mirrored(first), _mirrored(second), centre_hz, pair.bandwidth_hz)
    return image, Line(line.at_s, line.tdoa_s, centre_hz / heard_hz - 1)
