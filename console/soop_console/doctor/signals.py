"""Checks one radio's samples for clipping, and for each beacon's signal."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from soop_console.doctor.finding import Finding
from soop_console.scan.gains import clipped_sigma, gain_for_db
from soop_estimation.measuring.levels.spectrum import CLIPPED_SHARE, Spectrum, clipped_share
from soop_protocol import Snippet
from soop_protocol.values.site import AnyBeacon

_CLIPPED_FAIL = 1e-2  # a share of a dwell's samples
_FAINT_SIGMA = 1 / 128  # one step of an 8-bit converter
ON_AIR_DB = 2.0  # a beacon this far over the noise floor is received
_FEWEST_BEACONS = 6  # with fewer on the air, a missing beacon is a failure, not a warning


def evaluate_clipping(snippets: Sequence[tuple[Snippet, float | None]]) -> Finding:
    """Check the level of each snippet, given with its gain. None is the automatic gain."""
    shares = [clipped_share(snippet) for snippet, _ in snippets]
    worst = int(np.argmax(shares))
    share, (snippet, gain_db) = shares[worst], snippets[worst]
    if share > CLIPPED_SHARE:
        detail = f"{share:.1%} of the samples clip at {snippet.frequency_hz / 1e6:g} MHz"
        remedy = _gain_to_try(gain_db, clipped_sigma(share))
        return Finding("clipping", "fail" if share > _CLIPPED_FAIL else "warn", detail, remedy)
    sigmas = [float(np.std(s.samples)) / math.sqrt(2) for s, _ in snippets]
    if max(sigmas) < _FAINT_SIGMA:
        loudest = int(np.argmax(sigmas))
        remedy = _gain_to_try(snippets[loudest][1], max(sigmas[loudest], _FAINT_SIGMA / 4))
        return Finding("clipping", "warn", "every dwell is under 1/128 of full scale", remedy)
    return Finding("clipping", "ok", f"at most {share:.2%} of a dwell's samples clip")


def _gain_to_try(gain_db: float | None, sigma: float) -> str:
    if gain_db is None:
        return "the gain is automatic; try gain=20 in the radio's URL"
    better_db = math.floor(gain_for_db(gain_db, sigma))
    if better_db < 0:
        return "try gain=0, and an attenuator or a smaller antenna"
    return f"try gain={better_db} in place of {gain_db:g}"


def band_edges_hz(beacon: AnyBeacon) -> tuple[float, float]:
    """Return a beacon's band edges, where a radio sees it beside the noise at any bandwidth."""
    half_hz = beacon.bandwidth_hz / 2
    return max(beacon.frequency_hz - half_hz, 1.0), beacon.frequency_hz + half_hz


def rise_db(beacon: AnyBeacon, snippet: Snippet) -> float:
    """Return the mean power density in a beacon's band over the snippet's noise floor."""
    spectrum = Spectrum.of(snippet)
    apart_hz = np.abs(spectrum.frequencies_hz - beacon.frequency_hz)
    inside = spectrum.density[spectrum.usable & (apart_hz <= beacon.bandwidth_hz / 2)]
    return 10 * math.log10(inside.mean() / spectrum.floor()) if len(inside) else 0.0


def evaluate_beacons(rises_db: Mapping[tuple[str, ...], float]) -> Finding:
    """Judge each frequency's rise, given by the ids on it. A spectrum shows only their sum."""
    heard = {ids: rise for ids, rise in rises_db.items() if rise >= ON_AIR_DB}
    on_air = [f"{' + '.join(ids)} {rise:.0f} dB" for ids, rise in heard.items()]
    missing = [name for ids in rises_db if ids not in heard for name in ids]
    noun = " frequencies" if any(len(ids) > 1 for ids in rises_db) else ""
    detail = f"{len(on_air)} of {len(rises_db)}{noun} stand above the noise"
    detail += f": {', '.join(on_air)}" if on_air else ""
    if not missing:
        return Finding("beacons", "ok", detail)
    remedy = "check the antenna, and the frequency and bandwidth of " + ", ".join(missing)
    are_enough = sum(map(len, heard)) >= _FEWEST_BEACONS
    return Finding("beacons", "warn" if are_enough else "fail", detail, remedy)
