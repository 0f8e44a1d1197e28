"""Completing a fix with its time, its track, and what measuring found of each beacon."""

from collections.abc import Iterator
from itertools import compress

from soop_estimation.measuring.correlation.peak_profile import peak_profile
from soop_estimation.measuring.measured_round import MeasuredRound
from soop_estimation.measuring.observed import ObservedSignal
from soop_estimation.measuring.signals.expected import unavailable_beacons
from soop_estimation.models.beacon_state import position_fields
from soop_protocol.values.fix import BeaconReport, Clock, Fix, Track, format_time, spoilt
from soop_protocol.values.recording import Recording
from soop_protocol.values.site import Site

_NO_PEAK = "no peak on its frequency is clearly its own: it may be too weak, or hidden by another"


def report_round(
    site: Site,
    recordings: tuple[Recording, Recording],
    measured: MeasuredRound,
    fix: Fix,
    track: Track | None,
) -> Fix:
    """The solver's fix with the round's time, track, warnings and a report on every beacon."""
    first, agents = recordings[0], (recordings[0].agent, recordings[1].agent)
    nothing_heard = (
        f"no beacon was heard by both agents within {site.max_delay_s:g} s and "
        f"{site.max_skew_ppm:g} ppm; check the antennas, or widen those limits"
    )
    losses = measured.losses
    if losses and losses.seen > 1 and fix.status != "ok":
        fix = spoilt(fix, losses.advice)
    elif losses and (losses.seen > 1 or fix.status != "ok"):
        fix = fix.model_copy(update={"warnings": (*fix.warnings, losses.advice)})
    fields = {
        "time": format_time(first.start_ns) if first.start_ns else None,
        "reason": fix.reason if measured.acquired else nothing_heard,
        "beacons": (*_recorded(measured, fix, agents), *_unrecorded(site, first, measured)),
        "warnings": (*measured.warnings, *fix.warnings),
        "track": track,
    }
    return fix.model_copy(update=fields)


def add_declared_offset(fix: Fix, offset_s: float) -> Fix:
    """Add the clock offset that the recordings declared to a fix's clocks and TDOAs."""
    if not offset_s:
        return fix

    def shifted(clock: Clock) -> Clock:
        return Clock(offset_s=clock.offset_s + offset_s, skew_ppm=clock.skew_ppm)

    beacons = tuple(
        each if each.tdoa_s is None else each.model_copy(update={"tdoa_s": each.tdoa_s + offset_s})
        for each in fix.beacons
    )
    alternatives = tuple(
        each.model_copy(update={"clock": shifted(each.clock)}) for each in fix.alternatives
    )
    clock = fix.clock and shifted(fix.clock)
    return fix.model_copy(update={"clock": clock, "beacons": beacons, "alternatives": alternatives})


def _recorded(measured: MeasuredRound, fix: Fix, agents: tuple[str, str]) -> Iterator[BeaconReport]:
    """In dwell order, a report for each observation and for each signal that gave none."""
    reports = {o.signal: (o, r) for o, r in zip(measured.observed, fix.beacons, strict=True)}
    for dwell in measured.signals:
        shared_hz = dwell.beacon.frequency_hz if len(dwell.channel) > 1 else None
        for name, signal in dwell.by_beacon.items():
            if signal in reports:
                observed, report = reports[signal]
                yield report.model_copy(
                    update=_quality(observed, agents) | {"shared_hz": shared_hz}
                )
            else:
                place = position_fields(signal.beacon, signal.beacon_state, signal.pair.middle_s)
                reason = measured.reasons.get(dwell, _NO_PEAK)
                yield BeaconReport(id=name, used=False, reason=reason, shared_hz=shared_hz, **place)


def _quality(observed: ObservedSignal, agents: tuple[str, str]) -> dict[str, object]:
    detection, multipath = observed.detection, observed.multipath
    quality: dict[str, object] = {
        "snr_db": detection.snr_db,
        "peak": peak_profile(detection, multipath.offset_s if multipath else 0.0),
        "identified_by": observed.identified_by,
    }
    if multipath:
        quality["delay_spread_s"] = multipath.delay_spread_s
        quality["blocked_at"] = tuple(compress(agents, multipath.blocked))
    return quality


def _unrecorded(site: Site, first: Recording, measured: MeasuredRound) -> Iterator[BeaconReport]:
    """A report for each beacon of the site that was expected in no dwell."""
    recorded = {name for each in measured.signals for name in each.by_beacon}
    unavailable = unavailable_beacons(site, first)
    for beacon in site.beacons:
        if beacon.id not in recorded:
            reason = unavailable.get(beacon.id, "not in the band of any dwell")
            place = position_fields(beacon, None, 0.0)
            yield BeaconReport(id=beacon.id, used=False, reason=reason, **place)
