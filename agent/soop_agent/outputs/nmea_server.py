"""Sends this agent's own position as NMEA 0183, or "no fix" whenever it has none."""

import asyncio
import statistics
from collections import deque
from datetime import UTC, datetime, timedelta
from typing import Self

from soop_agent.outputs.broadcast import Broadcast
from soop_agent.outputs.datagrams import Datagrams
from soop_formats.nmea import sentences
from soop_protocol import Fix

_STALE_ROUNDS = 3


class NmeaServer:
    """Sends each fix. After three usual intervals without one, sends "no fix" every `beat_s`."""

    def __init__(
        self,
        transport: Broadcast | Datagrams,
        agent_id: str,
        interval_s: float,
        beat_s: float = 1.0,
    ) -> None:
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
        self._send_no_fix()
        await self.transport.__aexit__()

    def send(self, fix: Fix) -> None:
        now = datetime.now(UTC)
        moment = datetime.fromisoformat(fix.time) if fix.time else now + self._fix_clock_ahead
        self._fix_clock_ahead = moment - now
        own = next((state for state in fix.best_agents if state.id == self._agent_id), None)
        used = len({beacon.id for beacon in fix.beacons if beacon.used})
        used = used or (fix.track.towers if fix.track else 0)
        self.transport.send(sentences(own, moment, used))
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
        self._send_no_fix()
        self._timer = self._loop.call_later(self._beat_s, self._beat)

    def _send_no_fix(self) -> None:
        # On the fixes' clock: clients tell one report from the next by its time.
        self.transport.send(sentences(None, datetime.now(UTC) + self._fix_clock_ahead))
