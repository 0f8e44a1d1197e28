"""A fix from two agents' recordings of one round."""

from soop_estimation.measuring.pair import Line
from soop_estimation.measuring.refine import Match
from soop_estimation.observe import Lock, Matches, observe
from soop_estimation.sightings import Sighting, lead_ns, sightings
from soop_estimation.solving.solve import solve_at
from soop_protocol.constants import NS_PER_S
from soop_protocol.fix import BeaconReport, Clock, Fix, format_time
from soop_protocol.observation import Observation
from soop_protocol.recording import Recording
from soop_protocol.site import Site


def locate(site: Site, first: Recording, second: Recording) -> Fix:
    """Both agents' positions and velocities at the first agent's first sample."""
    return Locator(site).locate(first, second)


class Locator:
    """Locates round after round, and saves the search by remembering where each beacon was."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._locks: dict[str, Lock] = {}
        self._start_ns = self._lead_ns = 0

    def locate(self, first: Recording, second: Recording) -> Fix:
        """As the function `locate`. Each fix rests on its own round's samples alone."""
        seen = sightings(self._site, first, second)
        lead = lead_ns(first, second)
        matches = observe(self._site, seen, self._predicted(first.start_ns, lead))
        if matches:
            self._locks = {
                sighting.beacon.id: Lock(match.line, match.coherence)
                for sighting, match in matches.items()
            }
            self._start_ns, self._lead_ns = first.start_ns, lead

        heard = [sighting for sighting in seen if sighting in matches]
        observations = [_observation(sighting, matches[sighting]) for sighting in heard]
        fix = solve_at(observations, self._site, (first.agent, second.agent), epoch_s=0.0)
        reports = _reports(self._site, seen, matches, dict(zip(heard, fix.beacons, strict=True)))
        fix = fix.model_copy(
            update={
                "time": format_time(first.start_ns) if first.start_ns else None,
                "reason": fix.reason if matches else _nothing_heard(self._site),
                "beacons": reports,
            }
        )
        return _with_lead(fix, lead / NS_PER_S)

    def _predicted(self, start_ns: int, lead: int) -> dict[str, Lock]:
        """The locks, in the times and the lead of a new round."""
        elapsed_s, change_s = (
            (start_ns - self._start_ns) / NS_PER_S,
            (lead - self._lead_ns) / NS_PER_S,
        )
        return {
            name: Lock(
                Line(lock.line.at_s - elapsed_s, lock.line.tdoa_s - change_s, lock.line.rate),
                lock.coherence,
            )
            for name, lock in self._locks.items()
        }


def _observation(sighting: Sighting, match: Match) -> Observation:
    beacon = sighting.beacon
    return Observation(
        beacon=beacon.id,
        lat_deg=beacon.lat_deg,
        lon_deg=beacon.lon_deg,
        alt_m=beacon.alt_m,
        time_s=match.line.at_s,
        tdoa_s=match.line.tdoa_s,
        tdoa_sigma_s=match.tdoa_sigma_s,
        frequency_hz=beacon.frequency_hz,
        fdoa_hz=match.line.fdoa_hz(beacon.frequency_hz),
        fdoa_sigma_hz=match.rate_sigma * beacon.frequency_hz,
    )


def _reports(
    site: Site, seen: list[Sighting], matches: Matches, solved: dict[Sighting, BeaconReport]
) -> tuple[BeaconReport, ...]:
    """One report for each sighting, then one for each beacon that had none."""
    reports = [
        solved[each].model_copy(update={"snr_db": matches[each].snr_db})
        if each in matches
        else BeaconReport(id=each.beacon.id, used=False, reason="not heard by both agents")
        for each in seen
    ]
    recorded = {each.beacon.id for each in seen}
    reports += [
        BeaconReport(id=beacon.id, used=False, reason="not in the band of any dwell")
        for beacon in site.beacons
        if beacon.id not in recorded
    ]
    return tuple(reports)


def _nothing_heard(site: Site) -> str:
    return (
        f"no beacon was heard by both agents within {site.max_delay_s:g} s and "
        f"{site.max_skew_ppm:g} ppm; check the antennas, or widen those limits"
    )


def _with_lead(fix: Fix, lead_s: float) -> Fix:
    """The fix with the known part of the clocks' offset put back into all that it reports."""
    if not lead_s:
        return fix

    def led(clock: Clock) -> Clock:
        return Clock(offset_s=clock.offset_s + lead_s, skew_ppm=clock.skew_ppm)

    beacons = tuple(
        each if each.tdoa_s is None else each.model_copy(update={"tdoa_s": each.tdoa_s + lead_s})
        for each in fix.beacons
    )
    alternatives = tuple(
        each.model_copy(update={"clock": led(each.clock)}) for each in fix.alternatives
    )
    clock = fix.clock and led(fix.clock)
    return fix.model_copy(update={"clock": clock, "beacons": beacons, "alternatives": alternatives})
