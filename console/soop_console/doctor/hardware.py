"""Checks of a node's hardware: its clock, and its radio's sample rate, gain and beacons."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime

from soop_agent import host_clock
from soop_agent.radios.device import RadioError
from soop_agent.radios.retune import safe_guard_s
from soop_agent.radios.rtl_sdr import OLD_DRIVER_REMEDY
from soop_agent.radios.sample_clock import rate_remedy
from soop_agent.radios.streaming import StreamingRadio
from soop_console.doctor.finding import Finding
from soop_console.doctor.signals import (
    ON_AIR_DB,
    band_edges_hz,
    evaluate_beacons,
    evaluate_clipping,
    rise_db,
)
from soop_console.scan.sampling import record
from soop_protocol import Dwell, Snippet
from soop_protocol.schedule.channels import channels
from soop_protocol.values.site import AnyBeacon, Site

_WATCH_S = 3.0  # how long the sample rate is measured
_POLL_S = 0.005
_RATE_TOLERANCE = 0.01  # of the stated rate
_SURVEY_SAMPLES = 32_768


def check_clock() -> Finding:
    now = f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"
    if host_clock.is_synchronised():
        return Finding("clock", "ok", f"{now}, and synchronised")
    remedy = "let it reach an NTP server; until then, each fix warns that its time may be stale"
    return Finding("clock", "warn", f"{now}, but not synchronised", remedy)


async def check_rate(radio: StreamingRadio) -> Finding:
    """Check that samples arrive at the stated rate. A bad measurement is repeated once."""
    counters, asked = radio.counters, f"{radio.sample_rate_hz / 1e6:.4g} MS/s"
    share = await _delivered_share(radio)
    # A busy host can bend the measurement, but not double it.
    if abs(share - 1) > _RATE_TOLERANCE and round(share) < 2:
        share = await _delivered_share(radio)
    detail = f"{share * radio.sample_rate_hz / 1e6:.3f} MS/s arrive of {asked}"
    if breaks := counters.overflows + counters.stalls + counters.reconnects:
        detail += f"; breaks in the stream: {breaks}"
    elif abs(share - 1) <= _RATE_TOLERANCE and not radio.fault:
        return Finding("rate", "ok", detail)
    return Finding("rate", "fail", detail, rate_remedy(share))


async def _delivered_share(radio: StreamingRadio) -> float:
    """Measure the delivered rate over the stated one, from the least delayed block at each end."""
    seen: list[tuple[float, float]] = []
    started_s = time.monotonic()
    while not seen or seen[-1][0] < _WATCH_S:
        sampled_s = radio.counters.samples / radio.sample_rate_hz
        seen.append((time.monotonic() - started_s, sampled_s))
        await asyncio.sleep(_POLL_S)
    third = max(len(seen) // 3, 1)
    first, last = (min(end, key=lambda s: s[0] - s[1]) for end in (seen[:third], seen[-third:]))
    return (last[1] - first[1]) / max(last[0] - first[0], _POLL_S)


def evaluate_retune(retune_s: float | None, guard_s: float | None) -> Finding:
    """Set the longest retune against the guard, which is None if that is automatic."""
    if retune_s is None:
        detail = "the level did not follow the gain within 1 s, so no retune could be timed"
        return Finding("retune", "warn", detail, "keep a long guard, such as guard_s = 0.5")
    safe_s = safe_guard_s(retune_s)
    detail = f"retunes take up to {retune_s * 1e3:.0f} ms, and need a guard of {safe_s * 1e3:.0f}"
    if guard_s is None or guard_s >= safe_s:
        return Finding("retune", "ok", detail)
    remedy = f'set guard = "auto", or guard_s = {safe_s:g} in place of {guard_s:g}'
    return Finding("retune", "fail" if guard_s < retune_s else "warn", detail, remedy)


class Survey:
    """Records one frequency after another, with the agent's own guard and gains."""

    def __init__(
        self, radio: StreamingRadio, plan: Sequence[Dwell], guard_s: float, gain_db: float | None
    ) -> None:
        self._radio, self._plan, self._guard_s, self._gain_db = radio, plan, guard_s, gain_db

    async def findings(self, site: Site) -> AsyncIterator[Finding]:
        try:
            tunings_hz = dict.fromkeys(dwell.frequency_hz for dwell in self._plan)
            snippets = [(await self._sample_at(f, f), self._gain_for(f)) for f in tunings_hz]
            yield evaluate_clipping(snippets)
        except RadioError as error:
            yield Finding("clipping", "fail", str(error))
        try:
            rises_db = {}
            for channel in channels(site.beacons):
                widest = max(channel, key=lambda each: each.bandwidth_hz)
                rises_db[tuple(each.id for each in channel)] = await self._rise_db(widest)
            finding = evaluate_beacons(rises_db)
            if finding.status == "fail" and "R828D" in self._radio.identity:  # the V4's tuner
                finding = replace(finding, remedy=f"{finding.remedy}; {OLD_DRIVER_REMEDY}")
            yield finding
        except RadioError as error:
            yield Finding("beacons", "fail", str(error))

    async def _rise_db(self, beacon: AnyBeacon) -> float:
        """Measure a beacon over the noise at either band edge, as a neighbour may hide one."""
        best_db = 0.0
        for edge_hz in band_edges_hz(beacon):
            if best_db < ON_AIR_DB:
                best_db = rise_db(beacon, await self._sample_at(edge_hz, beacon.frequency_hz))
        return best_db

    def _gain_for(self, carrier_hz: float) -> float | None:
        dwell = min(self._plan, key=lambda each: abs(each.frequency_hz - carrier_hz))
        return self._gain_db if dwell.gain_db is None else dwell.gain_db

    async def _sample_at(self, tuned_hz: float, carrier_hz: float) -> Snippet:
        duration_s = _SURVEY_SAMPLES / self._radio.sample_rate_hz
        dwell = Dwell(
            frequency_hz=tuned_hz,
            start_s=0,
            duration_s=duration_s,
            gain_db=self._gain_for(carrier_hz),
        )
        return await record(self._radio, dwell, self._guard_s)
