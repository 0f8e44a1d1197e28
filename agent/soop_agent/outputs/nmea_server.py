"""Sends this agent's own position as NMEA 0183, or "no fix" whenever it has none."""

import asyncio
import statistics
from collections import deque
from datetime import UTC, datetime, timedelta
from typing import Self

from soop_agent.gnss import GnssReceiver
from soop_agent.outputs.broadcast import Broadcast
from soop_agent.outputs.datagrams import Datagrams
from soop_formats.nmea import Source, sentences
from soop_protocol import AgentFix, Fix

_STALE_ROUNDS = 3


class NmeaServer:
    """Sends each fix. After three usual intervals without one, sends "no fix" every `beat_s`.

    With no fix it passes on the agent's own GNSS instead, unless that was last rejected.
    """

    def __init__(
        self,
        transport: Broadcast | Datagrams,
        agent_id: str,
        interval_s: float,
        beat_s: float = 1.0,
        gnss: GnssReceiver | None = None,
    ) -> None:
        self._gnss, self._is_gnss_rejected = gnss, False
        self.transport = transport
        self._agent_id = agent_id
        self._beat_s = beat_s
        # The leader and the CPU set the pace, so the configured one is only a first guess.
        self._intervals_s = deque([interval_s], maxlen=5)
        self._last_fix_s: float | None = None
        self._fix_clock_ahead = timedelta()

    async def __aenter__(self) -> Self:
        await self.transport.__aenter__()
        self._loop = asyncio.get_running_loop()
        self._timer = self._loop.call_later(self._beat_s, self._beat)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._timer.cancel()
        self._send(None, self._now())
        await self.transport.__aexit__()

    def send(self, fix: Fix) -> None:
        now = datetime.now(UTC)
        moment = datetime.fromisoformat(fix.time) if fix.time else now + self._fix_clock_ahead
        self._fix_clock_ahead = moment - now
        own = next((state for state in fix.best_agents if state.id == self._agent_id), None)
        used = len({beacon.id for beacon in fix.beacons if beacon.used})
        used = used or (fix.track.towers if fix.track else 0)
        names = [state.id for state in (fix.track.agents if fix.track else ())]
        statuses = {name: report.status for name, report in zip(names, fix.gnss, strict=False)}
        if (status := statuses.get(self._agent_id, "absent")) != "absent":
            self._is_gnss_rejected = status == "rejected"
        if own:
            source: Source = "gnss+beacons" if "used" in statuses.values() else "beacons"
            self._send(own, moment, used, source if fix.gnss or self._gnss else None)
        else:
            self._send_without_a_fix(moment)
        self._expect_next_fix()

    def _expect_next_fix(self) -> None:
        now_s = self._loop.time()
        if self._last_fix_s is not None:
            self._intervals_s.append(now_s - self._last_fix_s)
        self._last_fix_s = now_s
        # A median, so that one outage does not stretch the wait for the next.
        usual_s = max(statistics.median_low(self._intervals_s), self._beat_s)
        self._timer.cancel()
        self._timer = self._loop.call_later(_STALE_ROUNDS * usual_s, self._beat)

    def _beat(self) -> None:
        self._send_without_a_fix(self._now())
        self._timer = self._loop.call_later(self._beat_s, self._beat)

    def _now(self) -> datetime:
        """On the fixes' clock: clients tell one report from the next by its time."""
        return datetime.now(UTC) + self._fix_clock_ahead

    def _send_without_a_fix(self, moment: datetime) -> None:
        own = (
            self._gnss.state(self._agent_id) if self._gnss and not self._is_gnss_rejected else None
        )
        self._send(own, self._now() if own else moment, source="gnss")

    def _send(
        self, state: AgentFix | None, moment: datetime, used: int = 0, source: Source | None = None
    ) -> None:
        if state and self._gnss:
            midnight = moment.replace(hour=0, minute=0, second=0, microsecond=0)
            self._gnss.note_own((moment - midnight).total_seconds(), state)
        self.transport.send(sentences(state, moment, used, source))
