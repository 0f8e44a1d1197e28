"""One agent's fixes: the latest in full, and a short history."""

import math
import statistics
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from soop_console.dashboard.views import View, fix_view
from soop_protocol.values.fix import AgentState, Fix
from soop_protocol.wire.limits import SILENCE_S

KEPT_ROUNDS = 300
_CHARTED_ROUNDS = 60
_ROUNDS_FOR_PERIOD = 9
_PERIODS_UNTIL_STALE = 3
_LONGEST_FRESH_S = 300.0
_UNHEARD: View = {
    "used": False,
    "excluded": False,
    "delay_spread_s": None,
    "blocked_at": [],
    "identified_by": None,
}
_TOWER_KEYS = "id", "lat", "lon", "shared_hz", *_UNHEARD


class _RoundSummary(NamedTuple):
    status: str
    interval_s: float | None
    skew_ppm: float | None
    sent_bytes: int


class FixHistory:
    def __init__(self) -> None:
        self.round = 0
        self.arrived_s = -math.inf
        self._latest: View = {}
        self._towers: list[View] = []
        self._past: deque[_RoundSummary] = deque(maxlen=_CHARTED_ROUNDS)
        self._places: deque[dict[str, tuple[float, float]]] = deque(maxlen=KEPT_ROUNDS)

    def add(self, fix: Fix, truth: Sequence[AgentState], now_s: float) -> None:
        view = fix_view(fix, truth)
        if (fix.round or 0) < self.round:  # the pair has started afresh, perhaps elsewhere
            self._places.clear()
        interval_s = now_s - self.arrived_s if self._past else None
        skew_ppm = fix.clock.skew_ppm if fix.clock else None
        self._past.append(_RoundSummary(fix.status, interval_s, skew_ppm, fix.sent_bytes))
        single = view["agents"] if fix.status == "ok" else []
        trusted = view["track"] if view["track_status"] == "ok" else single
        self._places.append({each["id"]: (each["lat"], each["lon"]) for each in trusted})
        # A failed round names no beacon, and the map should not go blank for it.
        placed = [each for each in view["beacons"] if None not in (each["lat"], each["lon"])]
        towers = [{key: each[key] for key in _TOWER_KEYS} for each in placed]
        self._towers = towers or [each | _UNHEARD for each in self._towers]
        self.round, self.arrived_s, self._latest = fix.round or 0, now_s, view

    @property
    def period_s(self) -> float | None:
        intervals_s = [each.interval_s for each in self._past if each.interval_s is not None]
        return statistics.median(intervals_s[-_ROUNDS_FOR_PERIOD:]) if intervals_s else None

    def is_stale(self, now_s: float) -> bool:
        usual_s = _PERIODS_UNTIL_STALE * (self.period_s or 0)
        return now_s - self.arrived_s > min(max(usual_s, SILENCE_S), _LONGEST_FRESH_S)

    def view(self) -> View:
        newest = next((each for each in reversed(self._places) if each), {})
        return self._latest | {
            "towers": self._towers,
            # A round with no place is a gap in the trail.
            "trails": [
                {"id": name, "points": [each.get(name) for each in self._places]} for name in newest
            ],
            "period_s": self.period_s,
            "past": [each._asdict() for each in self._past],
        }
