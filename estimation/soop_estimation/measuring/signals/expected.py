"""The expected signals of a round: which beacons each dwell should hold, and in which band."""

import statistics
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from soop_estimation.measuring.signals.band import Band, estimate_clock_error
from soop_estimation.measuring.signals.delay_model import DelayModel
from soop_estimation.measuring.signals.neighbours import free_part, overlap
from soop_estimation.measuring.signals.pair import MIN_SAMPLES, SnippetPair
from soop_estimation.models.beacon_state import BeaconState, beacon_state_of, position_fields
from soop_estimation.models.ephemeris import NoPositionError
from soop_protocol.schedule.channels import channels
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.values.errors import InputError
from soop_protocol.values.observation import Observation
from soop_protocol.values.recording import Recording, Snippet
from soop_protocol.values.site import AnyBeacon, Site


@dataclass(frozen=True, eq=False)
class ExpectedSignal:
    """One beacon in one dwell, with both agents' snippets of it.

    Beacons that share a frequency are searched for as one signal, in the name of the first.
    """

    beacon: AnyBeacon
    pair: SnippetPair
    beacon_state: BeaconState | None
    """None for a fixed beacon."""
    channel: tuple[AnyBeacon, ...]
    """All the beacons on its frequency, itself included."""
    dwell_indices: tuple[int, int]
    """Which of each recording's snippets the pair holds."""
    neighbours: tuple[str, ...] = ()
    """The ids of the beacons on other frequencies whose bands overlap its own."""
    is_covered: bool = False
    """Whether they leave too little of its band free, so that it is measured in all of it."""

    @cached_property
    def by_beacon(self) -> dict[str, "ExpectedSignal"]:
        """The same signal in the name of each beacon on its frequency."""
        return {b.id: self if b is self.beacon else replace(self, beacon=b) for b in self.channel}

    @property
    def max_rate(self) -> float:
        """The most that the beacon's own motion adds to the delay rate."""
        return self.beacon_state.max_rate if self.beacon_state else 0.0

    def observation(self, delay: DelayModel, tdoa_sigma_s: float, rate_sigma: float) -> Observation:
        """A delay model as this beacon's TDOA and FDOA, with its position at that time."""
        beacon = self.beacon
        return Observation(
            beacon=beacon.id,
            **position_fields(beacon, self.beacon_state, delay.at_s),
            time_s=delay.at_s,
            tdoa_s=delay.tdoa_s,
            tdoa_sigma_s=tdoa_sigma_s,
            frequency_hz=beacon.frequency_hz,
            fdoa_hz=delay.fdoa_hz(beacon.frequency_hz),
            fdoa_sigma_hz=rate_sigma * beacon.frequency_hz,
        )


def declared_offset_ns(first: Recording, second: Recording) -> int:
    """The clock offset that the recordings declare. Floats omit it, to keep their precision."""
    return second.declared_offset_ns - first.declared_offset_ns


def expected_signals(site: Site, first: Recording, second: Recording) -> list[ExpectedSignal]:
    """Each beacon of each dwell that both agents recorded, in the first agent's order.

    Times count from the first agent's first sample, with the declared offset removed.
    """
    seconds = second.snippets
    if later_ns := second.start_ns - first.start_ns - declared_offset_ns(first, second):
        seconds = tuple(replace(s, start_s=s.start_s + later_ns / NS_PER_S) for s in seconds)
    shared = [
        (channel, state, band, ours, theirs)
        for ours in first.snippets
        for channel, state, band in channels_in(site, ours, first.start_ns)
        if (theirs := _simultaneous_snippet(ours, seconds, channel[0], site.max_delay_s))
    ]
    if not shared and not unavailable_beacons(site, first):
        tunings = sorted({each.frequency_hz for each in (*first.snippets, *second.snippets)})
        raise InputError(
            "no beacon of the site is in both recordings at one time; they are tuned to "
            f"{', '.join(f'{hz / 1e6:.6g}' for hz in tunings[:16]) or 'no'} MHz"
        )
    error = _clock_error([(ours, band) for _, _, band, ours, _ in shared], site.max_skew_ppm)
    signals = []
    for channel, state, band, ours, theirs in shared:
        neighbours = {} if state else _neighbours(site, channel, band)
        pair = SnippetPair.within(ours, theirs, *band.edges_hz(error))
        free = free_part(band, neighbours.values())
        if neighbours and free:
            pair = pair.narrowed(*free.edges_hz(error))
        if state:
            pair = replace(pair, max_doppler_rate_per_s=state.max_doppler_rate_per_s)
        indices = first.snippets.index(ours), seconds.index(theirs)
        signals.append(
            ExpectedSignal(channel[0], pair, state, channel, indices, tuple(neighbours), not free)
        )
    return signals


def channels_in(
    site: Site, snippet: Snippet, start_ns: int
) -> Iterator[tuple[tuple[AnyBeacon, ...], BeaconState | None, Band]]:
    """The usable beacons in a snippet's band by frequency, with the band that they all fill.

    A moving beacon stands alone, with its state and its Doppler shift.
    """
    for channel in channels(each for each in site.beacons if _is_in_band(snippet, each)):
        with suppress(NoPositionError):
            state = _beacon_state(channel[0], site, snippet, start_ns)
            scale = 1 + (state.doppler if state else 0)
            bands = [Band(each.frequency_hz * scale, each.bandwidth_hz) for each in channel]
            lows_hz, highs_hz = zip(*(each.edges_hz() for each in bands), strict=True)
            common = Band.between(max(lows_hz), min(highs_hz))
            yield channel, state, common if len(channel) > 1 else bands[0]


def _neighbours(site: Site, channel: Sequence[AnyBeacon], band: Band) -> dict[str, Band]:
    """The bands of the other fixed beacons that overlap this one, by id."""
    own = {each.id for each in channel}
    bands = {
        b.id: Band(b.frequency_hz, b.bandwidth_hz) for b in site.fixed_beacons if b.id not in own
    }
    return {name: each for name, each in bands.items() if overlap(band, each)}


def unavailable_beacons(site: Site, recording: Recording) -> dict[str, str]:
    """The moving beacons whose ephemeris cannot be used in some dwell, and why, by id."""
    reasons = {}
    for beacon in site.moving_beacons:
        for snippet in recording.snippets:
            try:
                if _is_in_band(snippet, beacon):
                    _beacon_state(beacon, site, snippet, recording.start_ns)
            except NoPositionError as reason:
                reasons[beacon.id] = str(reason)
    return reasons


def _beacon_state(
    beacon: AnyBeacon, site: Site, snippet: Snippet, start_ns: int
) -> BeaconState | None:
    span_s = snippet.start_s, snippet.start_s + snippet.duration_s
    return beacon_state_of(beacon, site, start_ns, span_s)


def _clock_error(bands: list[tuple[Snippet, Band]], max_skew_ppm: float) -> float:
    """The first agent's fractional frequency error. Tiles are already centred, and so show it."""
    tiled = [
        _tiled_centre_hz(ours, band) / band.frequency_hz - 1
        for ours, band in bands
        if ours.tilings and band.bandwidth_hz < 0.9 * ours.sample_rate_hz
    ]
    if tiled:
        return statistics.median(tiled)
    whole = [(ours, band) for ours, band in bands if ours.tilings is None]
    return estimate_clock_error(whole, max_skew_ppm)


def _tiled_centre_hz(snippet: Snippet, band: Band) -> float:
    centres_hz = [
        snippet.frequency_hz
        + (each.first_bin + each.sent.size * each.tile_samples / 2) / snippet.duration_s
        for each in snippet.tilings or ()
    ]
    return min(centres_hz, key=lambda hz: abs(hz - band.frequency_hz))


def _simultaneous_snippet(
    ours: Snippet, seconds: Sequence[Snippet], beacon: AnyBeacon, max_delay_s: float
) -> Snippet | None:
    """The second agent's snippet of this beacon that was recorded at the same time as ours."""

    def apart_s(theirs: Snippet) -> float:
        return abs(theirs.start_s + theirs.duration_s / 2 - ours.start_s - ours.duration_s / 2)

    # A wider radio also hears the beacon in a neighbour's dwell, which the narrower one missed.
    same_tuning = [each for each in seconds if each.frequency_hz == ours.frequency_hz]
    in_band = [each for each in same_tuning or seconds if _is_in_band(each, beacon)]
    nearest = min(in_band, key=apart_s, default=None)
    if nearest and apart_s(nearest) < max_delay_s + (ours.duration_s + nearest.duration_s) / 2:
        return nearest
    return None


def _is_in_band(snippet: Snippet, beacon: AnyBeacon) -> bool:
    """Whether the beacon's carrier is in the snippet's band, or the tuning in the beacon's."""
    apart_hz = abs(beacon.frequency_hz - snippet.frequency_hz)
    half_band_hz = max(snippet.sample_rate_hz, beacon.bandwidth_hz) / 2
    return apart_hz < half_band_hz and len(snippet.samples) >= MIN_SAMPLES
