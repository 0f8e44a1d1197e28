"""Follows an agent's own GNSS receiver, through gpsd or as a stream of NMEA."""

import asyncio
import itertools
import logging
import math
import time
from collections import deque
from collections.abc import AsyncIterator
from typing import NamedTuple, Self
from urllib.parse import parse_qsl, urlsplit

import pymap3d

from soop_broker.address import host_and_port
from soop_formats.checking import quote
from soop_formats.gnss_reports import DAY_S, GpsdReader, NmeaReader, Report
from soop_formats.quantities import DURATION
from soop_protocol import AgentFix, GnssFix, InputError, Place
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.values.gnss import MAX_GNSS_AGE_S

log = logging.getLogger(__name__)

_PORTS = {"gpsd": 2947, "nmea": 10110}
_USUAL_LATENCY_S = 0.1
_KEPT_REPORTS = 1500  # two minutes at 10 Hz, for the longest round
_TIMED_REPORTS = 30
_STEP_S = 5.0
_RETRY_S, _SILENCE_S = 1.0, 30.0
OUTAGE_S = 5.0
_SAME_DEG = 2e-7


class GnssUrl(NamedTuple):
    scheme: str
    host: str
    port: int
    latency_s: float
    """From a position's moment to its promptest arrival."""

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            url = urlsplit(text.strip())
            query, port = dict(parse_qsl(url.query, strict_parsing=True)), url.port
            latency_s = DURATION.parse(query.pop("latency", str(_USUAL_LATENCY_S)))
            host = (url.hostname or "127.0.0.1").encode("idna").decode()
            if url.scheme in _PORTS and not (query or url.path.strip("/")) and 0 <= latency_s <= 2:
                return cls(url.scheme, host, port or _PORTS[url.scheme], latency_s)
        except ValueError:
            pass
        raise InputError(
            f"gnss: cannot read {quote(text)}; write gpsd://HOST:PORT or nmea://HOST:PORT, perhaps "
            "with ?latency=S of up to 2 s"
        )

    def __str__(self) -> str:
        return f"{self.scheme}://{host_and_port(self.host, self.port)}"


class Timed(NamedTuple):
    report: Report
    monotonic_s: float
    """When the receiver was there, by this host's clock."""


class GnssReceiver:
    """`async with` connects, and keeps connecting. It holds the latest positions."""

    def __init__(self, url: GnssUrl) -> None:
        self._url = url
        self.positions = deque[Timed](maxlen=_KEPT_REPORTS)
        self._delays_s = deque[float](maxlen=_TIMED_REPORTS)
        self._own = deque[tuple[float, Place]](maxlen=_TIMED_REPORTS * 10)
        self._has_warned_of_own = self._is_connected = False

    async def __aenter__(self) -> Self:
        self._tasks = [*map(asyncio.create_task, (self._stay_connected(), self._watch()))]
        return self

    async def __aexit__(self, *_: object) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks)

    @property
    def why_silent(self) -> str:
        """The likely cause, while no positions come."""
        if self._is_connected:
            return f"{self._url} answers, but gives no position from satellites"
        return f"nothing answers at {self._url}"

    def fix_near(self, reading_ns: int, now_ns: int) -> GnssFix | None:
        """Return the position nearest to a reading of the radio's clock, now at `now_ns`."""
        wanted_s = time.monotonic() - (now_ns - reading_ns) / NS_PER_S
        nearest = min(self.positions, key=lambda p: abs(p.monotonic_s - wanted_s), default=None)
        if nearest is None or abs(later_s := nearest.monotonic_s - wanted_s) > MAX_GNSS_AGE_S:
            return None
        time_ns, report = reading_ns + round(later_s * NS_PER_S), nearest.report
        return GnssFix(**dict(report.place), time_ns=time_ns, sigma_m=report.sigma_m)

    def state(self, agent: str) -> AgentFix | None:
        """Return the latest position, if it is fresh, with its last second's velocity."""
        if not self.positions or time.monotonic() - self.positions[-1].monotonic_s > MAX_GNSS_AGE_S:
            return None
        (_, place, sigma_m), at_s = self.positions[-1]
        earlier = (each for each in reversed(self.positions) if at_s - each.monotonic_s > 0.5)
        east_mps = north_mps = 0.0
        if before := next(earlier, None):
            ends = ((each.lat_deg, each.lon_deg, 0) for each in (place, before.report.place))
            moved_m = pymap3d.geodetic2enu(*itertools.chain(*ends))[:2]
            east_mps, north_mps = (each / (at_s - before.monotonic_s) for each in moved_m)
        spread = (sigma_m**2, 0, 0), (0, sigma_m**2, 0), (0, 0, 0)
        return AgentFix(
            **dict(place),
            id=agent,
            velocity_enu_mps=(east_mps, north_mps, 0),
            position_cov_enu_m2=spread,
            velocity_cov_enu_m2ps2=spread,
        )

    def note_own(self, time_of_day_s: float, place: Place) -> None:
        """Remember a position that this agent has sent out, as gpsd may hand it back."""
        self._own.append((time_of_day_s, place))

    def take(self, report: Report, arrived_s: float) -> None:
        """Time a report by its own stamp, and by the least delay of recent ones.

        The receiver's clock may be spoofed or differ from ours, so only its steps are used.
        """
        if any(_is_same(report, *each) for each in self._own):
            if not self._has_warned_of_own:
                log.warning("%s carries this agent's own output, which is ignored", self._url)
            self._has_warned_of_own = True
            return
        if self.positions and self.positions[-1].report[:2] == report[:2]:
            return  # gpsd reports one fix after each of its sentences
        delay_s = arrived_s - report.time_of_day_s
        if self._delays_s and abs(delay_s - min(self._delays_s)) > _STEP_S:  # midnight, for one
            self._delays_s.clear()
        self._delays_s.append(delay_s)
        moment_s = report.time_of_day_s + min(self._delays_s) - self._url.latency_s
        self.positions.append(Timed(report, moment_s))

    async def _watch(self) -> None:
        """Log when the positions stop, and when they come again."""
        was_silent, newest = False, None
        while True:
            await asyncio.sleep(OUTAGE_S)
            before, newest = newest, self.positions[-1] if self.positions else None
            is_silent = newest is before
            if is_silent and not was_silent:
                log.warning("no GNSS: %s", self.why_silent)
            elif was_silent and not is_silent:
                log.info("%s gives positions again", self._url)
            was_silent = is_silent

    async def _stay_connected(self) -> None:
        while True:
            try:
                async with asyncio.timeout(_SILENCE_S):
                    reader, writer = await asyncio.open_connection(self._url.host, self._url.port)
                self._is_connected = True
                try:
                    async for report in self._reports(reader, writer):
                        self.take(report, time.monotonic())
                finally:
                    writer.close()
            except (OSError, ValueError) as error:  # the second is for an endless line
                log.debug("%s failed", self._url, exc_info=error)
            self._is_connected = False
            await asyncio.sleep(_RETRY_S)

    async def _reports(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> AsyncIterator[Report]:
        lines = GpsdReader() if self._url.scheme == "gpsd" else NmeaReader()
        writer.write(lines.greeting)
        while True:
            async with asyncio.timeout(_SILENCE_S):
                line = await reader.readline()
            if not line:
                return
            if report := lines.read(line):
                yield report


def _is_same(report: Report, time_of_day_s: float, place: Place) -> bool:
    apart_deg = report.place.lat_deg - place.lat_deg, report.place.lon_deg - place.lon_deg
    apart_s = math.remainder(report.time_of_day_s - time_of_day_s, DAY_S)
    return abs(apart_s) < 0.011 and max(map(abs, apart_deg)) < _SAME_DEG
