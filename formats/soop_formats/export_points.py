"""Converts a stream of fixes to points and tracks, in constant memory."""

import math
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from itertools import groupby
from tempfile import TemporaryFile
from typing import IO, NamedTuple

from soop_formats.checking import quote
from soop_formats.fix_log import F
from soop_formats.timestamps import parse_time_ns
from soop_protocol import InputError
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.values.ellipse import ellipse_95
from soop_protocol.values.fix import AgentFix, Fix, Track, format_time

MAX_AGENTS = 100
_REMEMBERED_FIXES = 64
_NO_TRACK = Fix(status="none", reason="there is no track in this round")

Estimate = Fix | Track | None


class Point(NamedTuple):
    """One agent's state in one round. The field names are the exported ones."""

    time: str | None
    round: int | None
    agent: str
    status: str
    reason: str | None
    lat: float | None = None
    lon: float | None = None
    alt: float | None = None
    speed_mps: float | None = None
    course_deg: float | None = None
    climb_mps: float | None = None
    error_95_m: float | None = None
    sigma_east_m: float | None = None
    sigma_north_m: float | None = None
    sigma_up_m: float | None = None


def points(
    fixes: Iterable[F],
    agent: str | None = None,
    estimate: Callable[[F], Estimate] = lambda fix: fix,
) -> Iterator[Point]:
    """Yield every agent's points, or one's. A round that both agents reported counts once."""
    recent: deque[object] = deque(maxlen=_REMEMBERED_FIXES)
    known: dict[str, None] = {}
    for fix in fixes:
        found = _points_of(fix, estimate(fix) or _NO_TRACK)
        key = fix.time, fix.round, found[0].status, [point.agent for point in found]
        if fix.time is not None and key in recent:
            continue
        recent.append(key)
        known |= {point.agent: None for point in found}
        if len(known) > MAX_AGENTS:
            raise InputError(f"the log names more than {MAX_AGENTS} agents; split it")
        yield from (point for point in found if agent in (None, point.agent))
    if agent is not None and agent not in known:
        names = ", ".join(map(quote, known))
        raise InputError(f"--agent: the log has no agent {quote(agent)}; it has {names}")


def _points_of(fix: Fix, estimate: Fix | Track) -> list[Point]:
    time = None if fix.time is None else format_time(parse_time_ns(fix.time))
    bare = Point(time, fix.round, fix.solved_by or "", estimate.status, estimate.reason)
    return [_with_state(bare, state) for state in estimate.agents] or [bare]


def _with_state(point: Point, state: AgentFix) -> Point:
    east_mps, north_mps, up_mps = state.velocity_enu_mps
    speed_mps = math.hypot(east_mps, north_mps)
    course_deg = round(math.degrees(math.atan2(east_mps, north_mps)), 2) % 360
    covariance = state.position_cov_enu_m2
    east_m, north_m, up_m = (round(math.sqrt(max(covariance[i][i], 0)), 3) for i in range(3))
    return point._replace(
        agent=state.id,
        lat=round(state.lat_deg, 8),
        lon=round(state.lon_deg, 8),
        alt=round(state.alt_m, 3),
        speed_mps=round(speed_mps, 3),
        course_deg=round(course_deg, 2) if speed_mps else None,
        climb_mps=round(up_mps, 3),
        error_95_m=round(ellipse_95(covariance).semi_major, 3),
        sigma_east_m=east_m,
        sigma_north_m=north_m,
        sigma_up_m=up_m,
    )


def is_position(point: Point) -> bool:
    return point.status == "ok" and point.lat is not None


class Tracks(ExitStack):
    """Sorts interleaved points into each agent's unbroken runs, by way of temporary files."""

    def __init__(self, gap_s: float) -> None:
        super().__init__()
        self._gap_s = gap_s
        self._spools: dict[str, IO[bytes]] = {}
        self._last: dict[str, Point] = {}
        self._runs: dict[str, int] = {}

    def add(self, point: Point) -> None:
        agent = point.agent
        last = self._last.pop(agent, None)
        if not is_position(point):
            return
        if agent not in self._spools:
            self._spools[agent] = self.enter_context(TemporaryFile())  # noqa: SIM115
        if last is None or not self._follows(last, point):
            self._runs[agent] = self._runs.get(agent, 0) + 1
        self._last[agent] = point
        pickle.dump((self._runs[agent], point), self._spools[agent])

    def agents(self) -> list[str]:
        return sorted(self._spools)

    def runs(self, agent: str) -> Iterator[Iterator[Point]]:
        for _, run in groupby(self._replay(agent), key=lambda entry: entry[0]):
            yield (point for _, point in run)

    def _replay(self, agent: str) -> Iterator[tuple[int, Point]]:
        spool = self._spools[agent]
        end = spool.tell()
        spool.seek(0)
        while spool.tell() < end:
            yield pickle.load(spool)

    def _follows(self, last: Point, point: Point) -> bool:
        if last.round is not None and point.round != last.round + 1:
            return False
        if last.time is None or point.time is None:
            return last.round is not None
        return 0 < (parse_time_ns(point.time) - parse_time_ns(last.time)) / NS_PER_S <= self._gap_s
