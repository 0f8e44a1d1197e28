"""Bit allocation for a thin link: choose the time-frequency tiles with most Fisher information.

For SNRs s1 and s2, a tile's information is its leverage times 2 s1 s2 / (1 + s1 + s2). The receiver
keeps its own snippet whole, so quantising with distortion D lowers only one SNR, to
s (1 - D) / (1 + D s).
"""

import bisect
import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from soop_estimation.arrays import Floats, Integers
from soop_estimation.measuring.co_channel.separation import is_separable
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.band import Band, estimate_clock_error
from soop_estimation.measuring.signals.expected import channels_in
from soop_estimation.measuring.signals.spectrum import carrier_mask, power_spectrum
from soop_estimation.measuring.thin_links.tile_order import TILES, Scattered, WholeSegments
from soop_protocol.values.recording import SEGMENTS, SUB_BANDS, Recording, Snippet, Tiling
from soop_protocol.values.site import Site
from soop_protocol.wire.tiles import MAX_TILINGS, QUANTISERS, size_bytes


class _TileGrid(NamedTuple):
    """The tiles that could be sent of one beacon in one snippet."""

    first_bin: int
    tile_samples: int
    snrs: Floats
    """By sub-band; zero where there is nothing to send."""
    order: Scattered | WholeSegments
    budget_weight: float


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
        if len(snippet.samples) >= TILES
    ]
    error = estimate_clock_error(
        [(snippet, band) for _, snippet, band, _ in bands], site.max_skew_ppm
    )
    grids = []
    for _, snippet, band, channel in bands:
        peer_at = (np.arange(SEGMENTS) + 0.5) / SEGMENTS + peer_later_s / snippet.duration_s
        shared = (peer_at > 0) & (peer_at < 1)
        if is_separable(channel) and shared.any():
            order = WholeSegments.of(snippet, shared, channel, site)
            grids.append(_tile_grid(snippet, band, error, order, len(channel)))
        else:
            grids.append(_tile_grid(snippet, band, error, Scattered(shared), 1))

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


def _tile_grid(
    snippet: Snippet, band: Band, error: float, order: Scattered | WholeSegments, towers: int
) -> _TileGrid:
    count, rate_hz = len(snippet.samples), snippet.sample_rate_hz
    edges = (np.array(band.edges_hz(error)) - snippet.frequency_hz) / rate_hz
    low, high = edges.clip(-0.5, 0.5) * count
    tile_samples = min(max(math.ceil((high - low) / TILES), 1), count // TILES)
    first_bin = round((low + high - TILES * tile_samples) / 2)
    middles = first_bin + SEGMENTS * tile_samples * (np.arange(SUB_BANDS) + 0.5)

    power = fft.fftshift(power_spectrum(snippet.samples, bins=512, segments=96))
    bins = count * (np.arange(len(power)) / len(power) - 0.5)
    levels = np.interp(middles, bins, power)
    # A signal that fills the band hides the noise, and is then taken to be as strong as it.
    floor = min(float(np.percentile(power, 4)), float(levels.max()) / 2) + 1e-30
    usable = (
        (low < middles) & (middles < high) & ~(np.interp(middles, bins, carrier_mask(power)) > 0)
    )
    snrs = usable * (levels / floor - 1).clip(0.01, order.max_snr)

    band_hz = (high - low) / snippet.duration_s
    budget_weight = (towers * band_hz) ** PARAMETERS.budget_exponent if high > low else 1.0
    return _TileGrid(first_bin, tile_samples, snrs, order, budget_weight)


def _best_tiling(grid: _TileGrid, budget_bytes: int) -> tuple[Tiling, int]:
    """The tiling, over all bit depths, with most information in the budget; and its bytes."""
    leverage, choices = grid.order.leverage(), []
    for bits, (_, distortion) in QUANTISERS.items():
        theirs = grid.snrs
        ours = theirs * (1 - distortion) / (1 + distortion * theirs)
        information = ((2 * ours * theirs / (1 + ours + theirs))[:, None] * leverage).ravel()
        order = grid.order.ranked(information, grid.snrs)
        size_of = partial(_size_bytes, order, grid.tile_samples, bits)
        count = bisect.bisect(range(1, len(order) + 1), budget_bytes, key=size_of)
        count = grid.order.usable(count)
        worth = min(count, grid.order.least_tiles), information[order[:count]].sum()
        choices.append((worth, bits, order[:count], count and size_of(count)))
    _, bits, chosen, size = max(choices, key=lambda choice: choice[0])
    sent = np.isin(np.arange(TILES), chosen).reshape(SUB_BANDS, SEGMENTS)
    return Tiling(grid.first_bin, grid.tile_samples, bits, sent), size


def _size_bytes(order: Integers, tile_samples: int, bits: int, count: int) -> int:
    bands = int(np.count_nonzero(np.bincount(order[:count] // SEGMENTS)))
    return size_bytes(count, bands, tile_samples, bits)
