"""The order in which a beacon's tiles are worth sending: scattered, or in whole segments."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from soop_estimation.arrays import Floats, Integers, Mask
from soop_estimation.measuring.co_channel.separation import max_offset_hz
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.standards.decoders import decoder_of
from soop_protocol.values.recording import SEGMENTS, SUB_BANDS, Snippet
from soop_protocol.values.site import AnyBeacon, Settings

TILES = SUB_BANDS * SEGMENTS
# The R2 low-discrepancy sequence: any run of it covers a square evenly.
_SCATTER = (0.5 + np.outer(np.arange(2 * TILES), [0.7548776662, 0.5698402910])) % 1


class Scattered(NamedTuple):
    """For a beacon alone on its frequency.

    A tile at frequency f and time t, each counted from the middle, has information in proportion to
    f^2 on the TDOA and t^2 on the FDOA.
    """

    shared: Mask
    """The segments that the peer recorded too."""
    max_snr: float = np.inf
    least_tiles: int = 0

    def leverage(self) -> Floats:
        f, t = np.linspace(-1, 1, SUB_BANDS), np.zeros(SEGMENTS)
        t[self.shared] = np.linspace(-1, 1, np.count_nonzero(self.shared))
        return (f[:, None] ** 2 + PARAMETERS.fdoa_weight * t**2 + 1e-6) * self.shared

    def ranked(self, information: Floats, snrs: Floats) -> Integers:
        """The useful tiles, most informative first, with evenly scattered ones interleaved.

        Band edges alone would give fringes of nearly equal height in delay, and the dwell's ends
        alone in frequency. The scattered tiles lower those sidelobes.
        """
        bands, segments = (_SCATTER * [SUB_BANDS, SEGMENTS]).astype(int).T
        scattered = bands * SEGMENTS + segments
        is_useful = (information[scattered] > 0) & (snrs[bands] >= min(1, snrs.max() / 2))
        rank = np.empty(TILES)
        rank[np.argsort(-information)] = np.arange(TILES)
        slots = np.arange(np.count_nonzero(is_useful)) - PARAMETERS.first_scattered_tiles + 1
        np.minimum.at(rank, scattered[is_useful], slots * PARAMETERS.scattered_tile_period - 0.5)
        order = np.argsort(rank)
        return order[information[order] > 0]

    def usable(self, count: int) -> int:
        return count


class WholeSegments(NamedTuple):
    """For a shared frequency: the whole band, for a shorter time.

    A second transmitter's peak would be lost among the sidelobes of scattered tiles.
    """

    worths: Floats
    """Of each segment."""
    max_snr: float
    """Finer samples than this needs are of no use."""
    least_tiles: int
    """Fewer hold only a part of the band, or of the known symbols."""

    @classmethod
    def of(
        cls, snippet: Snippet, shared: Mask, channel: Sequence[AnyBeacon], settings: Settings
    ) -> Self:
        """The segments that hold a standard's known symbols come first, or else the middle one."""
        (recorded,), segments = np.nonzero(shared), np.arange(SEGMENTS)
        known = _known_segments(snippet, recorded[0], recorded[-1] + 1, channel, settings)
        first = known if len(known) else recorded[[len(recorded) // 2]]
        # The rest follow in one run, since gaps in time would split each peak in Doppler.
        away = np.abs(segments[:, None] - first).min(axis=1) + 0.1 * (segments > first[0])
        # Blind, every segment serves alike, and the other transmitters are noise to each peak.
        further, max_snr = 1.0, 1.0
        if len(known):
            further, max_snr = PARAMETERS.further_segment_worth, PARAMETERS.max_decoded_snr
        worths = np.where(away < 1, 1.0, further) - 1e-3 * away
        return cls(worths * shared, max_snr, SUB_BANDS * len(first))

    def leverage(self) -> Floats:
        return self.worths * np.ones((SUB_BANDS, 1))

    def ranked(self, information: Floats, snrs: Floats) -> Integers:
        """The tiles of one segment after another, each from the middle of the band outward."""
        segments = np.argsort(-self.worths)[: np.count_nonzero(self.worths)]
        bands = np.argsort(np.abs(np.arange(SUB_BANDS) - SUB_BANDS / 2 + 0.25))
        return (segments[:, None] + SEGMENTS * bands).ravel()

    def usable(self, count: int) -> int:
        return count - count % SUB_BANDS or count


def _known_segments(
    snippet: Snippet, start: int, stop: int, channel: Sequence[AnyBeacon], settings: Settings
) -> Integers:
    """Those in a run of segments that hold one frame's reference symbol and ids, if any do."""
    length, carrier_hz = len(snippet.samples) // SEGMENTS, channel[0].frequency_hz
    samples, decoder = snippet.samples[start * length : stop * length], decoder_of(channel)
    part = Snippet(samples, snippet.sample_rate_hz, snippet.frequency_hz)
    sounding = decoder and decoder.sound(part, carrier_hz, max_offset_hz(carrier_hz, settings))
    times_s = np.array(sounding.span_s if sounding else ())
    return np.unique(start + times_s * snippet.sample_rate_hz // length).astype(int)
