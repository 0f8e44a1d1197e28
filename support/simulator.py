"""Endpoints on a fake link, in simulated time, with seeded faults.

Each fake radio writes who recorded it, and for which round and t0, into its payload. So
`Network.check` can tell whether anything was ever mixed.
"""

import heapq
import itertools
import math
import random
import zlib
from dataclasses import dataclass, field

from soop_protocol.schedule.dwell_plan import plan_dwells, plan_length_s
from soop_protocol.session import events
from soop_protocol.session.context import Setup
from soop_protocol.session.endpoint import Endpoint
from soop_protocol.session.states import State
from soop_protocol.values.site import Beacon, Site
from soop_protocol.wire.framing import decode
from soop_protocol.wire.messages import ADDRESSED, Hello, SnippetHeader
from soop_protocol.wire.payload import Payload
from soop_protocol.wire.topics import Topics

EPOCH_NS = 1_800_000_000 * 10**9
RATE_HZ = 2.048e6
STRAGGLE_S = 8.0
TOPICS = Topics("test")
SITE = Site(
    beacons=[
        Beacon(id=f"b{n}", lat=50, lon=n, alt=0, frequency=(100 + 10 * n) * 1e6, bandwidth=1e6)
        for n in range(8)
    ]
)


@dataclass
class Faults:
    loss: float = 0.0
    duplication: float = 0.0
    corruption: float = 0.0
    """The share of chunks that have a byte changed."""
    delay_s: float = 0.001
    jitter_s: float = 0.0
    """A further random delay for each frame, which reorders them."""
    straggling: float = 0.0
    """The share of frames that come up to `STRAGGLE_S` late: in a later round, or a later boot."""
    bytes_per_s: float = math.inf


@dataclass
class Agent:
    """One boot of an agent. A test may change its clock and its costs while it runs."""

    network: "Network"
    setup: Setup
    offset_s: float = 0.0
    skew_ppm: float = 0.0
    render_s: float = 0.0
    solve_s: float = 0.1
    payload_bytes: int = 150_000
    broken_rounds: tuple[int, ...] = ()
    alive: bool = True
    outcomes: list = field(default_factory=list)
    notices: list = field(default_factory=list)
    captures: list = field(default_factory=list)
    """Each as (the true time of its first sample, the capture request)."""
    unsolved: int = 0
    most_unsolved: int = 0
    paused_until_s: float = 0.0
    link_free_s: float = 0.0
    solver_free_s: float = 0.0
    alarm_s: float = math.inf

    def __post_init__(self):
        self.endpoint = Endpoint(self.setup)

    @property
    def rounds(self):
        return [outcome.round for outcome in self.outcomes]

    @property
    def solved(self):
        return [each for each in self.outcomes if isinstance(each, events.Solve)]

    @property
    def reasons(self):
        return {each.round: each.reason for each in self.outcomes if hasattr(each, "reason")}

    def now(self):
        true_s = self.network.now_s
        ahead_s = self.offset_s + true_s * self.skew_ppm * 1e-6
        return events.Now(true_s, EPOCH_NS + round((true_s + ahead_s) * 1e9))

    def crash(self, *, will=True):
        self.alive = False
        if will:
            self.network.publish(self, self.endpoint.goodbye())

    def deliver(self, send):
        self.handle(events.Frame(send.topic, send.payload, self.now().radio_ns))

    def handle(self, event):
        if not self.alive:
            return
        if self.network.now_s < self.paused_until_s:
            self.network.at(self.paused_until_s, self.handle, event)
            return
        for action in self.endpoint.handle(event, self.now()):
            self._act(action)
        self.alive = self.endpoint.state is not State.DONE
        wake_s = self.endpoint.wake_s
        if self.alive:
            assert self.network.now_s < wake_s < math.inf, "it would spin, or sleep for ever"
            if wake_s < self.alarm_s:
                self.alarm_s = wake_s
                self.network.at(wake_s, self._ring)

    def _ring(self):
        if self.network.now_s >= self.alarm_s:
            self.alarm_s = math.inf
            self.handle(events.Tick())

    def _act(self, action):
        match action:
            case events.Send():
                self.network.publish(self, action)
            case events.Notice(warning=True):
                self.notices.append(action.text)
            case events.Capture():
                self._capture(action)
            case events.RoundFailed():
                self.outcomes.append(action)
            case events.Solve():
                self.outcomes.append(action)
                self._change_backlog(+1)
                self.solver_free_s = max(self.solver_free_s, self.network.now_s) + self.solve_s
                self.network.at(self.solver_free_s, self._change_backlog, -1)

    def _change_backlog(self, change):
        self.unsolved += change
        self.most_unsolved = max(self.most_unsolved, self.unsolved)
        self.network.at(self.network.now_s, lambda: self.handle(events.Backlog(self.unsolved >= 2)))

    def _capture(self, request):
        start_s = self.network.now_s + self.now().until_s(request.t0_ns)
        assert start_s > self.network.now_s, "a radio cannot record the past"
        self.captures.append((start_s, request))
        whole, cap = self.record(request), request.cap
        is_cut = cap and len(whole.data) > cap.whole_bytes
        thin = self._labelled(request, cap.tiles_bytes // 20 * 18) if is_cut else None
        result = events.Captured(request.attempt, whole, thin)
        if request.round in self.broken_rounds:
            result = events.CaptureFailed(request.attempt, "unplugged")
        self.network.at(
            start_s + plan_length_s(request.dwells) + self.render_s, self.handle, result
        )

    def record(self, request):
        return self._labelled(request, self.payload_bytes)

    def _labelled(self, request, size_bytes):
        label = f"{self.setup.boot} {request.round} {request.attempt} {request.t0_ns};".encode()
        data = (label * (size_bytes // len(label) + 1))[:size_bytes]
        header = SnippetHeader(
            frequency_hz=request.dwells[0].frequency_hz,
            sample_rate_hz=RATE_HZ,
            start_s=0,
            encoding="cu8",
            size_bytes=len(data),
            crc32=zlib.crc32(data),
        )
        return Payload(self.setup.id, request.t0_ns, (header,), data)


class Network:
    def __init__(self, seed=0, **faults):
        self.faults = Faults(**faults)
        self.random = random.Random(seed)
        self.now_s = 0.0
        self.agents = []
        self.tamper = None
        """Takes each message and its payload; returns the payload to send, or None to lose it."""
        self.longest_queue_s = 0.0
        self._event_queue = []
        self._sequence = itertools.count()

    def start(self, name, *, rounds=None, site=SITE, dwells=None, interval_s=1.0, **attributes):
        kind = attributes.pop("kind", Agent)
        setup = Setup(
            id=name,
            boot=f"{self.random.getrandbits(64):016x}",
            topics=TOPICS,
            site=site,
            radio=attributes.pop("radio", "fake"),
            sample_rate_hz=RATE_HZ,
            dwells=dwells or plan_dwells(site, 0.064, 0.008, 2.048e6),
            interval_s=interval_s,
            rounds=rounds,
            replan=attributes.pop("replan", None),
        )
        agent = kind(self, setup, **attributes)
        self.agents.append(agent)
        agent.handle(events.LinkUp())
        return agent

    def at(self, time_s, function, *arguments):
        heapq.heappush(self._event_queue, (time_s, next(self._sequence), function, arguments))

    def run(self, seconds, until=lambda: False):
        end_s = self.now_s + seconds
        while self._event_queue and self._event_queue[0][0] <= end_s:
            self.now_s, _, function, arguments = heapq.heappop(self._event_queue)
            function(*arguments)
            if until():
                return
        self.now_s = end_s

    def finish(self, within_s=600):
        self.run(within_s, until=lambda: not any(agent.alive for agent in self.agents))
        assert not any(agent.alive for agent in self.agents), "an agent never finished"
        self.check()

    def publish(self, sender, send):
        if self.tamper:
            payload = self.tamper(decode(send.payload, Hello, *ADDRESSED), send.payload)
            if payload is None:
                return
            send = events.Send(send.topic, payload)
        for agent in self.agents:
            patterns = (pattern.removesuffix("+") for pattern in agent.endpoint.subscriptions)
            if agent.alive and send.topic.startswith(tuple(patterns)):
                self._transmit(agent, send)

    def _transmit(self, agent, send):
        faults, chance = self.faults, self.random.random
        if len(send.payload) > 10_000 and chance() < faults.corruption:
            damaged = send.payload[:-1] + bytes([send.payload[-1] ^ 1])
            send = events.Send(send.topic, damaged)
        for _ in range(1 + (chance() < faults.duplication)):
            sending_s = len(send.payload) / faults.bytes_per_s
            agent.link_free_s = max(agent.link_free_s, self.now_s) + sending_s
            self.longest_queue_s = max(self.longest_queue_s, agent.link_free_s - self.now_s)
            if chance() >= faults.loss:
                delay_s = faults.delay_s + chance() * faults.jitter_s
                if faults.straggling and chance() < faults.straggling:
                    delay_s += chance() * STRAGGLE_S
                self.at(agent.link_free_s + delay_s, agent.deliver, send)

    def check(self):
        """Assert the invariants that must hold whatever the link did."""
        agreed = {}
        for agent in self.agents:
            first_round = min(agent.rounds, default=0)
            assert agent.rounds == list(range(first_round, first_round + len(agent.rounds)))
            assert all(agent.reasons.values())
            for solve in agent.solved:
                first, second = map(_label, (solve.first, solve.second))
                assert solve.first.agent < solve.second.agent
                assert {first[0], second[0]} == {agent.setup.boot, solve.peer_boot}, "mixed boots"
                assert first[1:3] == second[1:3], "mixed rounds"
                assert first[1] == solve.round, "mixed rounds"
                assert second[3] - first[3] == solve.declared_offset_ns, "t0 differs"
                assert (solve.first.start_ns, solve.second.start_ns) == (first[3], second[3])
                both = agreed.setdefault((first[0], second[0], solve.round), (first, second))
                assert both == (first, second), "t0 differs between the two agents' solves"


def _label(payload):
    assert zlib.crc32(payload.data) == payload.headers[0].crc32, "mixed chunks"
    boot, *numbers = payload.data[:100].partition(b";")[0].decode().split()
    return boot, *map(int, numbers)
