"""One observation from two snippets of one signal."""

import math
from dataclasses import dataclass, replace

from soop_estimation.measuring.acquisition.acquire import acquire_cold, cold_window
from soop_estimation.measuring.acquisition.budget import SearchBudget
from soop_estimation.measuring.acquisition.burst_search import acquire_bursts
from soop_estimation.measuring.correlation.detection import Detection
from soop_estimation.measuring.impairments.diagnostics import diagnose
from soop_estimation.measuring.multipath.correction import correct_for_multipath
from soop_estimation.measuring.parameters import PARAMETERS
from soop_estimation.measuring.signals.band import Band, estimate_clock_error
from soop_estimation.measuring.signals.bursts import Bursts
from soop_estimation.measuring.signals.level import at_usual_level
from soop_estimation.measuring.signals.pair import MIN_SAMPLES, SnippetPair
from soop_estimation.measuring.signals.resampling import at_one_rate
from soop_estimation.measuring.signals.spectrum import occupied_band_hz
from soop_protocol.values.errors import InputError
from soop_protocol.values.observation import Measurement
from soop_protocol.values.recording import Snippet

MAX_SKEW_PPM = 5000.0

_Found = tuple[SnippetPair, Detection]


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
    search = SignalSearch(beacon_frequency_hz, bandwidth_hz, max_delay_s, max_skew_ppm)
    return search.measure(first, second)


@dataclass(frozen=True)
class SignalSearch:
    """The signal that `measure` looks for, and the limits of the clocks."""

    frequency_hz: float | None
    bandwidth_hz: float | None
    max_delay_s: float
    max_skew_ppm: float

    def __post_init__(self) -> None:
        _check_range("the frequency", self.frequency_hz, "Hz")
        _check_range("the bandwidth", self.bandwidth_hz, "Hz")
        _check_range("the largest delay", self.max_delay_s, "s")
        if not 0 <= (skew_ppm := self.max_skew_ppm) <= MAX_SKEW_PPM:
            raise InputError(f"the largest skew must be 0 to {MAX_SKEW_PPM:g} ppm, not {skew_ppm}")

    def widest_edges_hz(self, tuning_hz: float) -> tuple[float, float] | None:
        """Where a signal of a stated width may lie, for any error of the clock."""
        if self.bandwidth_hz is None:
            return None
        band, error = (
            Band(self.frequency_hz or tuning_hz, self.bandwidth_hz),
            self.max_skew_ppm / 1e6,
        )
        return band.edges_hz(-error)[0], band.edges_hz(error)[1]

    def measure(self, first: Snippet, second: Snippet, *, is_thorough: bool = True) -> Measurement:
        """Unless it is thorough, the search for a continuous signal keeps to one round's budget."""
        frequency_hz = self.frequency_hz or first.frequency_hz
        first, second = at_one_rate(at_usual_level(first), at_usual_level(second))
        if (shortest := min(len(first.samples), len(second.samples))) < MIN_SAMPLES:
            raise InputError(f"a snippet has {shortest} samples; measuring needs {MIN_SAMPLES}")
        pair = SnippetPair.within(first, second, *self._edges_hz(first, second))
        later_s = second.start_s - first.start_s
        gap_s = max(later_s - first.duration_s, -later_s - second.duration_s)
        if gap_s >= self.max_delay_s:
            why = f"by their clocks the recordings lie {gap_s:.6g} s apart"
            return Measurement(detected=False, reason=f"{why}, beyond the largest delay")
        if not (found := self._find(pair, is_thorough)):
            why = f"no common signal within {self.max_delay_s:g} s and {self.max_skew_ppm:g} ppm"
            return Measurement(detected=False, reason=why)
        # Two snippets say nothing of their surroundings, so only the multipath that shows counts.
        pair, (detection,) = found[0], correct_for_multipath([found[1]], [""], "ideal")
        names = "the first recording", "the second recording"
        return Measurement(
            detected=True,
            at_s=detection.delay.at_s - first.start_s,
            tdoa_s=detection.delay.tdoa_s,
            tdoa_sigma_s=detection.tdoa_sigma_s,
            fdoa_hz=detection.delay.fdoa_hz(frequency_hz),
            fdoa_sigma_hz=detection.rate_sigma * frequency_hz,
            snr_db=detection.snr_db,
            warnings=tuple(diagnose(pair, detection, names)),
        )

    def _edges_hz(self, first: Snippet, second: Snippet) -> tuple[float, float]:
        if self.bandwidth_hz is None:
            edges_hz = (*occupied_band_hz(first), *occupied_band_hz(second))
            return min(edges_hz), max(edges_hz)
        band = Band(self.frequency_hz or first.frequency_hz, self.bandwidth_hz)
        return band.edges_hz(estimate_clock_error([(first, band)], self.max_skew_ppm))

    def _find(self, pair: SnippetPair, is_thorough: bool) -> _Found | None:
        """Bursts at only one radio are interference. So are those over a signal that goes on."""
        edges_hz = self.widest_edges_hz(pair.first.frequency_hz)
        ours = Bursts.of(pair.first, edges_hz)
        if not (ours and (theirs := Bursts.of(pair.second, edges_hz))):
            return self._continuous(pair, is_thorough)
        return (
            self._through_gaps(pair, ours, is_thorough)
            or self._bursts(ours, theirs)
            or self._continuous(pair, is_thorough)
        )

    def _through_gaps(self, pair: SnippetPair, bursts: Bursts, is_thorough: bool) -> _Found | None:
        """The strongest continuous signal, if the longest gap between the bursts has it too."""
        gap = pair.during(*bursts.longest_gap_s)
        if len(gap.first.samples) < MIN_SAMPLES or not (between := self._continuous(gap, False)):
            return None
        if not (whole := self._continuous(pair, is_thorough)):
            return None
        delay = between[1].delay
        apart_s = whole[1].delay.tdoa_at(delay.at_s) - delay.tdoa_s
        return whole if abs(apart_s) * pair.bandwidth_hz < 1 else None

    def _continuous(self, pair: SnippetPair, is_thorough: bool) -> _Found | None:
        window = cold_window(pair, self.max_delay_s, self.max_skew_ppm)
        budget = SearchBudget(math.inf if is_thorough else PARAMETERS.search_points_a_round)
        detection = acquire_cold(pair, window, permit=budget.grants)
        return (pair, detection) if detection else None

    def _bursts(self, ours: Bursts, theirs: Bursts) -> _Found | None:
        edges_hz = self._edges_hz(ours.joined, theirs.joined)
        pair = SnippetPair.within(ours.gated, theirs.snippet, *edges_hz)
        pair = replace(pair, burst_s=ours.usual_s)
        window = cold_window(pair, self.max_delay_s, self.max_skew_ppm)
        detection = acquire_bursts(pair, (ours, theirs), window)
        return (pair, detection) if detection else None


def _check_range(name: str, value: float | None, unit: str) -> None:
    if value is not None and not 0 < value < math.inf:
        raise InputError(f"{name} must be above 0 {unit}, not {value}")
