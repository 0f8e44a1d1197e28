"""One observation from two snippets of one signal."""

import math

from soop_estimation.measuring.acquisition.acquire import acquire_cold, cold_window
from soop_estimation.measuring.impairments.diagnostics import diagnose
from soop_estimation.measuring.multipath.correction import correct_for_multipath
from soop_estimation.measuring.signals.band import Band, estimate_clock_error
from soop_estimation.measuring.signals.pair import MIN_SAMPLES, SnippetPair
from soop_estimation.measuring.signals.resampling import at_one_rate
from soop_estimation.measuring.signals.spectrum import occupied_band_hz
from soop_protocol.values.errors import InputError
from soop_protocol.values.observation import Measurement
from soop_protocol.values.recording import Snippet

MAX_SKEW_PPM = 5000.0


def measure(
    first: Snippet,
    second: Snippet,
    *,
    beacon_frequency_hz: float | None = None,
    bandwidth_hz: float | None = None,
    max_delay_s: float = 0.05,
    max_skew_ppm: float = 200.0,
) -> Measurement:
    """Estimate the TDOA and FDOA of one signal, second minus first.

    Each snippet's `start_s` is its own agent's clock at its first sample. The beacon's frequency
    defaults to the first snippet's tuning, and its band to the one that the data show.
    """
    _check_range("the frequency", beacon_frequency_hz, "Hz")
    _check_range("the bandwidth", bandwidth_hz, "Hz")
    _check_range("the largest delay", max_delay_s, "s")
    if not 0 <= max_skew_ppm <= MAX_SKEW_PPM:
        raise InputError(f"the largest skew must be 0 to {MAX_SKEW_PPM:g} ppm, not {max_skew_ppm}")
    frequency_hz = beacon_frequency_hz or first.frequency_hz
    first, second = at_one_rate(first, second)
    if (shortest := min(len(first.samples), len(second.samples))) < MIN_SAMPLES:
        raise InputError(f"a snippet has {shortest} samples; measuring needs {MIN_SAMPLES}")
    if bandwidth_hz is None:
        edges_hz = (*occupied_band_hz(first), *occupied_band_hz(second))
    else:
        band = Band(frequency_hz, bandwidth_hz)
        edges_hz = band.edges_hz(estimate_clock_error([(first, band)], max_skew_ppm)) * 2
    pair = SnippetPair.within(first, second, min(edges_hz), max(edges_hz))

    later_s = second.start_s - first.start_s
    gap_s = max(later_s - first.duration_s, -later_s - second.duration_s)
    if gap_s >= max_delay_s:
        reason = f"by their clocks the recordings lie {gap_s:.6g} s apart, beyond the largest delay"
        return Measurement(detected=False, reason=reason)
    detection = acquire_cold(pair, cold_window(pair, max_delay_s, max_skew_ppm))
    if detection is None:
        reason = f"no common signal within {max_delay_s:g} s and {max_skew_ppm:g} ppm"
        return Measurement(detected=False, reason=reason)
    # Two snippets say nothing of their surroundings, so only the multipath that shows counts.
    (detection,) = correct_for_multipath([detection], [""], "ideal")
    return Measurement(
        detected=True,
        at_s=detection.delay.at_s - first.start_s,
        tdoa_s=detection.delay.tdoa_s,
        tdoa_sigma_s=detection.tdoa_sigma_s,
        fdoa_hz=detection.delay.fdoa_hz(frequency_hz),
        fdoa_sigma_hz=detection.rate_sigma * frequency_hz,
        snr_db=detection.snr_db,
        warnings=tuple(diagnose(pair, detection, ("the first recording", "the second recording"))),
    )


def _check_range(name: str, value: float | None, unit: str) -> None:
    if value is not None and not 0 < value < math.inf:
        raise InputError(f"{name} must be above 0 {unit}, not {value}")
