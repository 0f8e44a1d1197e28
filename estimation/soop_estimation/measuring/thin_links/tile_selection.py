"""Bit allocation for a thin link: choose the time-frequency tiles with most Fisher information.

A tile at frequency f and time t, each counted from the middle, has information q f^2 on the TDOA
and q t^2 on the FDOA, where q = 2 s1 s2 / (1 + s1 + s2) for SNRs s1 and s2. The receiver keeps its
own snippet whole, so quantising with distortion D lowers only one SNR, to s (1 - D) / (1 + D s).

Scattered tiles give high sidelobes, among which a second transmitter's peak would be lost. So a
shared frequency gets its whole band for a shorter time.
"""

import bisect
import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from soop_estimation.arrays import Floats, Integers, Mask
from soop_estimation.measuring.co_channel.separation import is_separable, max_offset_hz
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.band import Band, estimate_clock_error
from soop_estimation.measuring.signals.expected import channels_in
from soop_estimation.measuring.signals.spectrum import carrier_mask, power_spectrum
from soop_estimation.measuring.standards.decoders import decoder_of
from soop_protocol.values.recording import SEGMENTS, SUB_BANDS, Recording, Snippet, Tiling
from soop_protocol.values.site import AnyBeacon, Site
from soop_protocol.wire.tiles import MAX_TILINGS, QUANTISERS, size_bytes

_TILES = SUB_BANDS * SEGMENTS
# The R2 low-discrepancy sequence: any run of it covers a square evenly.
_SCATTER = (0.5 + np.outer(np.arange(2 * _TILES), [0.7548776662, 0.5698402910])) % 1


class _TileGrid(NamedTuple):
    """The tiles that could be sent of one beacon in one snippet."""

    first_bin: int
    tile_samples: int
    snrs: Floats
    """By sub-band; zero where there is nothing to send."""
    shared: Mask
    """The segments that the peer recorded too."""
    budget_weight: float
    whole_segments: Floats | None = None
    """If only whole segments are of use, what each is worth."""
    is_decoded: bool = False


def choose_tiles(
    site: Site, recording: Recording, budget_bytes: int, peer_later_s: float
) -> list[tuple[Tiling, ...]]:
    """Choose the tilings of each snippet, within a budget for the whole recording.

    A wavefront lies `peer_later_s` further into the peer's snippet than into ours.
    """
    bands = [
        (index, snippet, band, channel)
        for index, snippet in enumerate(recording.snippets)
        for channel, _, band in [*channels_in(site, snippet, recording.start_ns)][:MAX_TILINGS]
        if len(snippet.samples) >= _TILES
    ]
    error = estimate_clock_error(
        [(snippet, band) for _, snippet, band, _ in bands], site.max_skew_ppm
    )
    grids = []
    for _, snippet, band, channel in bands:
        grid = _tile_grid(snippet, band, error, peer_later_s)
        grids.append(
            _for_separation(grid, snippet, channel, site) if is_separable(channel) else grid
        )

    # The grids that fill up soonest go first, and leave their spare bytes to the rest.
    def capacity(which: int) -> float:
        return grids[which].tile_samples / grids[which].budget_weight

    tilings: list[tuple[Tiling, ...]] = [() for _ in recording.snippets]
    total_weight = sum(each.budget_weight for each in grids)
    for which in sorted(range(len(grids)), key=capacity):
        grid = grids[which]
        share = min(grid.budget_weight / total_weight, 1)
        tiling, spent = _best_tiling(grid, int(budget_bytes * share))
        total_weight = max(total_weight - grid.budget_weight, 1e-9)
        budget_bytes -= spent
        if spent:
            tilings[bands[which][0]] += (tiling,)
    return tilings


def _tile_grid(snippet: Snippet, band: Band, error: float, peer_later_s: float) -> _TileGrid:
    count, rate_hz = len(snippet.samples), snippet.sample_rate_hz
    edges = (np.array(band.edges_hz(error)) - snippet.frequency_hz) / rate_hz
    low, high = edges.clip(-0.5, 0.5) * count
    tile_samples = min(max(math.ceil((high - low) / _TILES), 1), count // _TILES)
    first_bin = round((low + high - _TILES * tile_samples) / 2)
    middles = first_bin + SEGMENTS * tile_samples * (np.arange(SUB_BANDS) + 0.5)

    power = fft.fftshift(power_spectrum(snippet.samples, bins=512, segments=96))
    bins = count * (np.arange(len(power)) / len(power) - 0.5)
    levels = np.interp(middles, bins, power)
    # A signal that fills the band hides the noise, and is then taken to be as strong as it.
    floor = min(float(np.percentile(power, 4)), float(levels.max()) / 2) + 1e-30
    usable = (
        (low < middles) & (middles < high) & ~(np.interp(middles, bins, carrier_mask(power)) > 0)
    )
    snrs = usable * np.maximum(levels / floor - 1, 0.01)

    peer_at = (np.arange(SEGMENTS) + 0.5) / SEGMENTS + peer_later_s / snippet.duration_s
    band_hz = (high - low) / snippet.duration_s
    budget_weight = band_hz**PARAMETERS.budget_exponent if high > low else 1.0
    return _TileGrid(first_bin, tile_samples, snrs, (peer_at > 0) & (peer_at < 1), budget_weight)


def _for_separation(
    grid: _TileGrid, snippet: Snippet, channel: Sequence[AnyBeacon], site: Site
) -> _TileGrid:
    """The grid with the segments worth most that hold the known symbols, or else lie mid-dwell."""
    segments, (shared,) = np.arange(SEGMENTS), np.nonzero(grid.shared)
    if not len(shared):
        return grid
    wanted, length = shared[len(shared) // 2 :][:1], len(snippet.samples) // SEGMENTS
    sounding, carrier_hz = None, channel[0].frequency_hz
    if decoder := decoder_of(channel):
        part = Snippet(
            snippet.samples[shared[0] * length : (shared[-1] + 1) * length],
            snippet.sample_rate_hz,
            snippet.frequency_hz,
        )
        sounding = decoder.sound(part, carrier_hz, max_offset_hz(carrier_hz, site))
    if sounding:
        wanted = shared[0] + np.unique(
            (np.array(sounding.span_s) * snippet.sample_rate_hz // length).astype(int)
        )
    # The rest follow in one run, since gaps in time would split each peak in Doppler.
    away = np.abs(segments[:, None] - wanted).min(axis=1) + 0.1 * (segments > wanted[0])
    worth = (
        np.where(away < 1, 1.0, PARAMETERS.further_segment_worth if sounding else 1.0) - 1e-3 * away
    )
    # Blind, the other transmitters are noise to each peak.
    snrs = grid.snrs.clip(max=PARAMETERS.max_decoded_snr if sounding else 1.0)
    weight = grid.budget_weight * len(channel) ** PARAMETERS.budget_exponent
    return grid._replace(
        snrs=snrs,
        budget_weight=weight,
        whole_segments=worth * grid.shared,
        is_decoded=bool(sounding),
    )


def _best_tiling(grid: _TileGrid, budget_bytes: int) -> tuple[Tiling, int]:
    """The tiling, over all bit depths, with most information in the budget; and its bytes."""
    f = np.linspace(-1, 1, SUB_BANDS)
    t = np.zeros(SEGMENTS)
    t[grid.shared] = np.linspace(-1, 1, np.count_nonzero(grid.shared))
    leverage = (f[:, None] ** 2 + PARAMETERS.fdoa_weight * t**2 + 1e-6) * grid.shared
    if grid.whole_segments is not None:
        leverage = grid.whole_segments * np.ones((SUB_BANDS, 1))
    choices = []
    for bits, (_, distortion) in QUANTISERS.items():
        theirs = grid.snrs
        ours = theirs * (1 - distortion) / (1 + distortion * theirs)
        information = ((2 * ours * theirs / (1 + ours + theirs))[:, None] * leverage).ravel()
        if grid.whole_segments is None:
            order = _rank_tiles(information, grid.snrs)
        else:
            order = _by_segment(grid.whole_segments)
        size_of = partial(_size_bytes, order, grid.tile_samples, bits)
        count = bisect.bisect(range(1, len(order) + 1), budget_bytes, key=size_of)
        worth = information[order[:count]].sum()
        if grid.whole_segments is not None:
            count -= count % SUB_BANDS if count > SUB_BANDS else 0
            # A part of the band, or of the known symbols, is a last resort.
            needed = SUB_BANDS * (
                np.count_nonzero(grid.whole_segments > 0.5) if grid.is_decoded else 1
            )
            worth = information[order[:count]].sum() if count >= needed else count * 1e-9
        choices.append((worth, bits, order[:count], count and size_of(count)))
    _, bits, chosen, size = max(choices, key=lambda choice: choice[0])
    sent = np.isin(np.arange(_TILES), chosen).reshape(SUB_BANDS, SEGMENTS)
    return Tiling(grid.first_bin, grid.tile_samples, bits, sent), size


def _size_bytes(order: Integers, tile_samples: int, bits: int, count: int) -> int:
    bands = int(np.count_nonzero(np.bincount(order[:count] // SEGMENTS)))
    return size_bytes(count, bands, tile_samples, bits)


def _by_segment(worth: Floats) -> Integers:
    """The tiles of one segment after another, each from the middle of the band outward."""
    segments = np.argsort(-worth)[: np.count_nonzero(worth)]
    bands = np.argsort(np.abs(np.arange(SUB_BANDS) - SUB_BANDS / 2 + 0.25))
    return (segments[:, None] + SEGMENTS * bands).ravel()


def _rank_tiles(information: Floats, snrs: Floats) -> Integers:
    """The useful tiles, most informative first, with evenly scattered ones interleaved.

    Band edges alone would give fringes of nearly equal height in delay, and the dwell's ends alone
    in frequency. The scattered tiles lower those sidelobes.
    """
    bands, segments = (_SCATTER * [SUB_BANDS, SEGMENTS]).astype(int).T
    scattered = bands * SEGMENTS + segments
    scattered = scattered[(information[scattered] > 0) & (snrs[bands] >= min(1, snrs.max() / 2))]
    rank = np.empty(_TILES)
    rank[np.argsort(-information)] = np.arange(_TILES)
    slots = np.arange(len(scattered)) - PARAMETERS.first_scattered_tiles + 1
    np.minimum.at(rank, scattered, slots * PARAMETERS.scattered_tile_period - 0.5)
    order = np.argsort(rank)
    return order[information[order] > 0]
