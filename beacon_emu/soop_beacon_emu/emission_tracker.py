"""Tracks which beacons are on the air, from their emission messages."""

import asyncio
import logging
import time
from collections import deque
from contextlib import suppress

from soop_beacon_emu.emission import (
    MAX_TOTAL_BANDWIDTH_HZ,
    Emission,
    Transmitter,
    total_bandwidth_hz,
)
from soop_beacon_emu.ephemeris import Ephemeris
from soop_beacon_emu.scenario import Scenario
from soop_beacon_emu.waveforms.catalogue import build_waveform
from soop_broker.link import DEAD_PATH_S, Connected, Disconnected, Link, Received
from soop_protocol import InputError
from soop_protocol.values.site import MAX_BEACONS
from soop_protocol.wire.digest import trajectory_digest
from soop_protocol.wire.framing import FrameError, decode
from soop_protocol.wire.topics import Topics

log = logging.getLogger(__name__)

SILENCE_S = 3.0
"""A beacon with no heartbeat for this long is taken off the air."""
MAX_FOREIGN_BANDWIDTH_HZ = 40e6
"""The limit on waveforms outside the scenario: on the air at once, or built in `_BUILDING_S`."""
MAX_FOREIGN_WAVEFORM_HZ = 8e6
"""The limit on one such waveform. Building it takes about 25 MB for each megahertz."""
MAX_FOREIGN_WAVEFORMS = 64
_BUILDING_S = 10.0
_MAX_WARNINGS = 64


class EmissionTracker:
    """One radio's view of the beacons. The scenario gives only their files and trajectories."""

    def __init__(self, scenario: Scenario, topics: Topics) -> None:
        self._topics = topics
        self._scenario = scenario
        self._replays = {beacon.id: beacon.recording for beacon in scenario.beacons}
        self._own = {scenario.emission(beacon.id, 0).waveform_key for beacon in scenario.beacons}
        self._built: deque[tuple[float, float]] = deque()
        self._transmitters: dict[str, Transmitter] = {}
        self._last_seen_s: dict[str, float] = {}
        self._link_down = False
        self._warned: set[str] = set()
        self._changed = asyncio.Event()

    def transmitters(self) -> list[Transmitter]:
        """Return the transmitters on the air. Losing the broker does not silence them."""
        if not self._link_down:
            self._forget_silent(time.monotonic())
        return list(self._transmitters.values())

    async def wait_for_all(self, timeout_s: float) -> list[str]:
        """Waits for the scenario's beacons, and returns those that are still missing."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while self._replays.keys() - self._transmitters.keys():
                    self._changed.clear()
                    await self._changed.wait()
        return [name for name in self._replays if name not in self._transmitters]

    async def listen(self, link: Link) -> None:
        async for event in link:
            match event:
                case Disconnected():
                    # A cut is noticed late, and the silence since then was not the beacons'.
                    last_seen_s = max(self._last_seen_s.values(), default=0.0)
                    self._forget_silent(max(last_seen_s, time.monotonic() - DEAD_PATH_S))
                    self._link_down = True
                case Connected():
                    self._link_down = False
                    self._last_seen_s = dict.fromkeys(self._last_seen_s, time.monotonic())
                case Received(topic, payload, retained=False):
                    try:
                        await self._on_emission(topic, decode(payload, Emission))
                    except (FrameError, InputError) as error:
                        self._warn_once(topic, error)

    async def _on_emission(self, topic: str, emission: Emission) -> None:
        if topic != self._topics.emission(emission.id):
            raise FrameError("it speaks for another beacon")
        if not emission.on_air:
            self._forget(emission.id)
            return
        transmitter = self._transmitters.get(emission.id)
        if transmitter is None or transmitter.emission != emission:
            transmitter = await self._build(emission)
        self._transmitters[emission.id] = transmitter
        self._last_seen_s[emission.id] = time.monotonic()
        self._changed.set()

    async def _build(self, emission: Emission) -> Transmitter:
        others = [each.emission for each in self.transmitters() if each.emission.id != emission.id]
        total_hz = total_bandwidth_hz([*others, emission])
        if len(others) >= MAX_BEACONS or total_hz > MAX_TOTAL_BANDWIDTH_HZ:
            raise InputError("too much is on the air already; stop some beacons")
        # A message never names a file: the agent would send its contents to the peer.
        replay = self._replays.get(emission.id) if emission.waveform == "replay" else None
        if emission.waveform == "replay" and replay is None:
            raise InputError("it replays a recording; give this agent the same scenario")
        motion = self._ephemeris(emission)
        if emission.waveform_key in self._own:
            return await asyncio.to_thread(Transmitter.build, emission, replay, motion)
        self._allow_foreign(emission, others)
        # Past the cache, which would keep two dozen foreign waveforms.
        waveform = await asyncio.to_thread(
            build_waveform.__wrapped__, *emission.waveform_key, replay
        )
        return Transmitter.of(emission, waveform, motion)

    def _ephemeris(self, emission: Emission) -> Ephemeris | None:
        if emission.course_digest is None:
            return None
        for beacon in self._scenario.beacons:
            if beacon.id == emission.id and trajectory_digest(beacon) == emission.course_digest:
                return self._scenario.ephemeris(beacon.id)
        raise InputError("it moves on a trajectory unknown here; give this agent the same scenario")

    def _allow_foreign(self, emission: Emission, others: list[Emission]) -> None:
        if emission.bandwidth_hz > MAX_FOREIGN_WAVEFORM_HZ:
            raise InputError("its waveform is unknown and wide; give this agent the same scenario")
        now_s = time.monotonic()
        while self._built and self._built[0][0] < now_s - _BUILDING_S:
            self._built.popleft()
        on_air_hz = sum(each.bandwidth_hz for each in others if each.waveform_key not in self._own)
        built_hz = sum(bandwidth_hz for _, bandwidth_hz in self._built)
        is_too_wide = max(on_air_hz, built_hz) + emission.bandwidth_hz > MAX_FOREIGN_BANDWIDTH_HZ
        if is_too_wide or len(self._built) >= MAX_FOREIGN_WAVEFORMS:
            raise InputError("too many unknown waveforms; give this agent the same scenario")
        self._built.append((now_s, emission.bandwidth_hz))

    def _forget_silent(self, now_s: float) -> None:
        for name, seen_s in list(self._last_seen_s.items()):
            if now_s - seen_s > SILENCE_S:
                self._forget(name)

    def _forget(self, name: str) -> None:
        self._transmitters.pop(name, None)
        self._last_seen_s.pop(name, None)

    def _warn_once(self, topic: str, error: Exception) -> None:
        if topic not in self._warned and len(self._warned) < _MAX_WARNINGS:
            self._warned.add(topic)
            log.warning("ignoring the emission on %r: %s", topic, error)
