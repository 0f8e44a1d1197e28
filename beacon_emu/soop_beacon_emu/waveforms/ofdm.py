"""OFDM with the framing of DAB, DVB-T and LTE. The bandwidth sets the number of subcarriers."""

import math
from fractions import Fraction

import numpy as np
from scipy import fft

from soop_beacon_emu.seeds import generator
from soop_beacon_emu.waveforms.table import PERIOD_S, Period
from soop_protocol.values import dab as mode_1
from soop_protocol.values.recording import Samples

_DAB_FRAMES, _DAB_FRAME_S = 3, Fraction(str(mode_1.FRAME_S))

# DVB-T in 8K mode, in an 8 MHz channel, with a guard interval of one eighth.
_DVBT_SYMBOL_S, _DVBT_GUARD = Fraction(896, 10**6), Fraction(1, 8)
_DVBT_SYMBOLS = 4 * 68
_DVBT_LEVELS = (np.arange(-7, 8, 2) / math.sqrt(42)).astype(np.float32)

# LTE with the normal cyclic prefix, in samples at 1.92 MS/s.
_LTE_SPACING_HZ = 15e3
_LTE_SIZE, _LTE_PREFIXES = 128, (10, 9, 9, 9, 9, 9, 9)
_LTE_SLOTS, _LTE_FRAME_S = 20, Fraction(1, 100)
_LTE_SYNC_CARRIERS = 62

_EIGHTHS = np.exp(1j * math.tau * np.arange(8) / 8).astype(np.complex64)
_QAM_LEVELS = (np.array([-3, -1, 1, 3]) / math.sqrt(10)).astype(np.float32)


def dab(rng: np.random.Generator, bandwidth_hz: float) -> Period:
    """Generate DAB frames: a null symbol, the phase reference, and 75 symbols of pi/4-DQPSK."""
    carriers = 2 * int(bandwidth_hz / mode_1.SPACING_HZ / 2)
    scale = carriers // mode_1.SYMBOL_SAMPLES + 1
    size, reference = scale * mode_1.SYMBOL_SAMPLES, np.resize(mode_1.phase_reference(), carriers)
    turns = 2 * rng.integers(4, size=(_DAB_FRAMES, mode_1.SYMBOLS, carriers)) + 1
    # Radios of every release must render the same data symbols from an emission, or a mixed pair
    # hears nothing in common. Any quarter turns can start them, and the reference then leads there.
    turns[:, 0] = 2 * generator("phase reference").integers(4, size=carriers)
    values = _EIGHTHS[turns.cumsum(axis=1) % 8]
    values[:, 0] = reference
    frames = _with_prefix(_modulate(values, size), scale * mode_1.PREFIX_SAMPLES)
    nulls = np.zeros((_DAB_FRAMES, scale * mode_1.NULL_SAMPLES), np.complex64)
    samples = np.hstack([nulls, frames.reshape(_DAB_FRAMES, -1)]).ravel()
    return Period(samples, _DAB_FRAMES * _DAB_FRAME_S)


def dvbt(rng: np.random.Generator, bandwidth_hz: float) -> Period:
    """Generate a DVB-T superframe of 64-QAM, with boosted pilots that repeat every 4 symbols."""
    carriers = 2 * int(bandwidth_hz * _DVBT_SYMBOL_S / 2)
    size = 1 << (carriers + 1).bit_length()
    levels = rng.integers(8, size=(_DVBT_SYMBOLS, 2 * carriers), dtype=np.uint8)
    grid = _DVBT_LEVELS[levels].view(np.complex64)
    pilots = 4 / 3 * generator("scattered pilots").choice([-1, 1], size=carriers)
    for symbol in range(4):
        grid[symbol::4, 3 * symbol :: 12] = pilots[3 * symbol :: 12]
    symbols = _with_prefix(_modulate(grid, size), int(size * _DVBT_GUARD))
    return Period(symbols.ravel(), _DVBT_SYMBOLS * _DVBT_SYMBOL_S * (1 + _DVBT_GUARD))


def lte(rng: np.random.Generator, bandwidth_hz: float) -> Period:
    """Generate a fully loaded 16-QAM downlink, with the same pilots and sync in every frame."""
    carriers = 2 * int(bandwidth_hz / _LTE_SPACING_HZ / 2)
    scale = carriers // _LTE_SIZE + 1
    shape = (int(PERIOD_S / _LTE_FRAME_S), _LTE_SLOTS, len(_LTE_PREFIXES), 2 * carriers)
    grid = _QAM_LEVELS[rng.integers(4, size=shape, dtype=np.uint8)].view(np.complex64)
    cell = int(rng.integers(504))
    _add_reference_signals(grid, cell)
    _add_sync_signals(grid, cell)
    symbols = _modulate(grid, scale * _LTE_SIZE)
    slots = [_with_prefix(symbols[:, :, n], scale * size) for n, size in enumerate(_LTE_PREFIXES)]
    return Period(np.concatenate(slots, axis=-1).ravel(), PERIOD_S)


def _add_reference_signals(grid: Samples, cell: int) -> None:
    """Put pilots on every sixth subcarrier of each slot's first and fifth symbol, staggered."""
    rng = generator("reference signals", cell)
    for symbol, stagger in ((0, 0), (4, 3)):
        pilots = grid[:, :, symbol, (cell + stagger) % 6 :: 6]
        pilots[:] = _EIGHTHS[2 * rng.integers(4, size=pilots.shape[1:]) + 1]


def _add_sync_signals(grid: Samples, cell: int) -> None:
    """Put the SSS (binary) and the PSS (Zadoff-Chu) in mid-band, twice a frame."""
    middle = grid.shape[-1] // 2
    half = min(_LTE_SYNC_CARRIERS // 2, middle)
    n = np.r_[-half:0, 1 : half + 1] + _LTE_SYNC_CARRIERS // 2
    sync = grid[:, :: _LTE_SLOTS // 2, -2:, middle - half : middle + half]
    sync[:, :, 0] = generator("secondary sync", cell).choice([-1, 1], size=(2, 2 * half))
    sync[:, :, 1] = np.exp(-1j * math.pi * (25, 29, 34)[cell % 3] * n * (n + 1) / 63)


def _modulate(grid: Samples, size: int) -> Samples:
    """Transform each row of subcarriers to an OFDM symbol, with no subcarrier at DC."""
    half = grid.shape[-1] // 2
    lines = np.zeros((*grid.shape[:-1], size), np.complex64)
    lines[..., -half:], lines[..., 1 : half + 1] = grid[..., :half], grid[..., half:]
    symbols: Samples = fft.ifft(lines, overwrite_x=True)
    return symbols


def _with_prefix(symbols: Samples, length: int) -> Samples:
    return np.concatenate([symbols[..., -length:], symbols], axis=-1)
