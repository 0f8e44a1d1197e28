"""The agent's event loop: carries out the endpoint's actions with a link, a radio and a solver."""

import asyncio
import logging
import secrets
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace

from threadpoolctl import threadpool_limits

from soop_agent.gnss import GnssReceiver
from soop_agent.host_clock import HostTime
from soop_agent.learnt_file import LearntFile
from soop_agent.options import AgentOptions
from soop_agent.packing import check_budget, fits, pack_thin
from soop_agent.radio import Radio
from soop_agent.radios.guarded import GuardedRadio
from soop_agent.recorder import Recorder
from soop_agent.solver import Solver, describe
from soop_broker.address import BrokerAddress
from soop_broker.link import Connected, Link, Received, Will
from soop_estimation.measuring.impairments.iq_alignment import realigned
from soop_estimation.planning.unplanned import site_for_a_round
from soop_protocol import Dwell, Fix, InputError, Recording, Site
from soop_protocol.schedule.dwell_plan import dwell_to_fit_s, objection, plan_dwells, with_gains
from soop_protocol.session import events
from soop_protocol.session.context import REPLAY, Setup
from soop_protocol.session.endpoint import Endpoint
from soop_protocol.session.states import State
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.wire.payload import pack
from soop_protocol.wire.topics import Topics

__all__ = ["AgentOptions", "run_agent"]

log = logging.getLogger(__name__)

MAX_BACKLOG_ROUNDS = 2
"""With this many rounds unsolved, the next waits."""
_MAX_QUEUED_EVENTS = 64
_GOODBYE_S = 1.0


async def run_agent(
    options: AgentOptions,
    site: Site,
    radio: Radio,
    broker: BrokerAddress,
    on_fix: Callable[[Fix], None],
    *,
    gnss: GnssReceiver | None = None,
) -> None:
    """Run rounds with whichever peer appears, until the last round or until cancelled.

    Every tried round gives one fix, in order, to `on_fix` and to the agent's fix topic.
    """
    setup = await asyncio.to_thread(_setup, options, site, radio)
    folder = options.record_dir
    recorder = Recorder(folder, site) if folder else None
    learnt = LearntFile(options.learnt_file) if options.learnt_file else None
    endpoint = Endpoint(setup)
    will = endpoint.goodbye()
    # With the boot in the client id, two agents of one id do not throw each other off the broker.
    client_id = f"soop-{setup.boot}"
    with threadpool_limits(1):
        async with (
            learnt or nullcontext(),
            recorder or nullcontext(),
            Link(broker, client_id, endpoint.subscriptions, Will(will.topic, will.payload)) as link,
        ):
            known = learnt.latest if learnt else None
            solver = Solver(options.id, site, recorder, options.link_budget_bytes, known)
            parts = setup, endpoint, link, radio, solver, on_fix, options.check_time, gnss, learnt
            await _Node(*parts).run()


def _setup(options: AgentOptions, site: Site, radio: Radio) -> Setup:
    rate_hz = radio.planning_rate_hz if isinstance(radio, GuardedRadio) else radio.sample_rate_hz
    recorded = site_for_a_round(site, options.dwell_s, options.guard_s, rate_hz)
    if left_out := len(site.beacons) - len(recorded.beacons):
        log.info(
            "the site holds more than a round can, so a round that this agent leads leaves out %d "
            "of its %d beacons; `soopnav plan` chooses for your own places",
            *(left_out, len(site.beacons)),
        )

    def plan(sample_rate_hz: float, retune_s: float) -> tuple[Dwell, ...]:
        dwell_s, guard_s = options.dwell_s, max(options.guard_s, retune_s)
        if options.fit_dwell:
            dwell_s = dwell_to_fit_s(recorded, dwell_s, guard_s, sample_rate_hz, options.interval_s)
        return plan_dwells(recorded, dwell_s, guard_s, sample_rate_hz)

    dwells = plan(rate_hz, options.retune_s)
    if options.fit_dwell and (dwell_s := min(d.duration_s for d in dwells)) < options.dwell_s:
        log.info(
            "dwells are cut to about %.0f ms to keep to the interval; --dwell sets their length",
            1e3 * dwell_s,
        )
    if why := objection(dwells, site, radio.sample_rate_hz):
        raise InputError(why)
    if options.link_budget_bytes:
        check_budget(options.link_budget_bytes, len(dwells))
    return Setup(
        id=options.id,
        boot=secrets.token_hex(8),
        topics=Topics(options.network),
        site=site,
        radio=radio.identity,
        sample_rate_hz=rate_hz,
        dwells=dwells,
        interval_s=options.interval_s,
        rounds=options.rounds,
        retune_s=options.retune_s,
        replan=plan,
        first_round=options.first_round,
        link_budget_bytes=options.link_budget_bytes,
    )


@dataclass
class _Node:
    _setup: Setup
    _endpoint: Endpoint
    _link: Link
    _radio: Radio
    _solver: Solver
    _on_fix: Callable[[Fix], None]
    _checks_time: bool
    _gnss: GnssReceiver | None
    _learnt: LearntFile | None

    def __post_init__(self) -> None:
        self._tasks = asyncio.TaskGroup()
        self._events: asyncio.Queue[events.Event] = asyncio.Queue(_MAX_QUEUED_EVENTS)
        self._outcomes = asyncio.Queue[tuple[events.Solve | events.RoundFailed, HostTime | None]]()
        self._host_t0: HostTime | None = None
        self._unsolved = 0
        self._capturing: asyncio.Task[None] | None = None

    async def run(self) -> None:
        try:
            async with self._tasks:
                helpers = [self._tasks.create_task(job) for job in (self._listen(), self._solve())]
                await self._run_endpoint()
                await self._outcomes.join()
                for task in helpers:
                    task.cancel()
        except ExceptionGroup as group:
            raise group.exceptions[0] from None
        finally:
            if not self._is_done():  # a clean disconnect discards the will
                with suppress(TimeoutError):
                    async with asyncio.timeout(_GOODBYE_S):
                        await self._act(self._endpoint.goodbye())

    def _is_done(self) -> bool:
        return self._endpoint.state is State.DONE

    async def _run_endpoint(self) -> None:
        backlog_full, tuner = False, None
        while not self._is_done():
            event: events.Event
            # Read here, not queued, so that no round can begin on a stale state of the backlog.
            if backlog_full != (self._unsolved >= MAX_BACKLOG_ROUNDS):
                backlog_full = not backlog_full
                event = events.Backlog(backlog_full)
            else:
                event = await self._next_event()
            if isinstance(self._radio, GuardedRadio) and tuner != self._radio.tuner_state:
                await self._handle(tuner := self._radio.tuner_state)
            await self._handle(event)

    async def _handle(self, event: events.Event) -> None:
        now = events.Now(asyncio.get_running_loop().time(), self._radio.now_ns())
        for action in self._endpoint.handle(event, now):
            await self._act(action)

    async def _next_event(self) -> events.Event:
        with suppress(TimeoutError):
            async with asyncio.timeout_at(self._endpoint.wake_s):
                return await self._events.get()
        return events.Tick()

    async def _act(self, action: events.Action) -> None:
        match action:
            case events.Send(topic, payload):
                await self._link.publish(topic, payload)
            case events.Capture():
                self._host_t0 = self._host_time(action.t0_ns - self._radio.now_ns())
                self._capturing = self._tasks.create_task(self._capture(action))
            case events.CancelCapture() if self._capturing:
                self._capturing.cancel()
            case events.Solve() | events.RoundFailed():
                self._unsolved += 1
                # A round that ends with no capture does so at about its t0.
                self._outcomes.put_nowait((action, self._host_t0 or self._host_time(0)))
                self._host_t0 = None
            case events.Notice(text, warning):
                log.log(logging.WARNING if warning else logging.INFO, "%s", text)

    def _host_time(self, wait_ns: int) -> HostTime | None:
        return HostTime.after(wait_ns) if self._checks_time else None

    async def _listen(self) -> None:
        async for event in self._link:
            if isinstance(event, Connected):
                await self._events.put(events.LinkUp())
            elif isinstance(event, Received) and not event.retained:
                arrived_ns = self._radio.now_ns()
                await self._events.put(events.Frame(event.topic, event.payload, arrived_ns))

    async def _capture(self, request: events.Capture) -> None:
        result: events.Event
        setup = self._setup
        dwells = with_gains(request.dwells, setup.site, setup.sample_rate_hz)
        try:
            recording = await self._radio.capture(setup.id, request.round, request.t0_ns, dwells)
            if self._gnss:
                own = self._gnss.fix_near(recording.start_ns, self._radio.now_ns())
                recording = replace(recording, gnss=own)
            result = await asyncio.to_thread(self._pack, request, recording)
        except Exception as error:
            result = events.CaptureFailed(request.attempt, describe(error))
        await self._events.put(result)

    def _pack(self, request: events.Capture, recording: Recording) -> events.Captured:
        cap, replayed = request.cap, self._setup.radio == REPLAY
        whole = pack(recording, replayed=replayed)
        if cap is None or fits(whole, cap.whole_bytes):
            return events.Captured(request.attempt, whole)
        if not cap.peer_reads_tiles:
            raise InputError("its snippets are over its link budget, and its peer reads no tiles")
        later_s = (self._solver.offset_s or 0.0) - cap.declared_offset_ns / NS_PER_S
        later_s = later_s if cap.leading else -later_s
        if self._solver.is_misaligned:  # the peer cannot put tiles back in step
            recording = replace(recording, snippets=tuple(map(realigned, recording.snippets)))
        thin = pack_thin(self._setup.site, recording, cap.tiles_bytes, later_s, replayed=replayed)
        return events.Captured(request.attempt, whole, thin)

    async def _solve(self) -> None:
        """Solve in order, while the next round is being captured."""
        topic, is_rejected = self._setup.topics.fix(self._setup.id), False
        while True:
            fix = await asyncio.to_thread(self._solver.fix, *await self._outcomes.get())
            self._on_fix(fix)
            if self._learnt:  # what rejected GNSS had taught must not outlast a power cut
                was_rejected, is_rejected = (
                    is_rejected,
                    any(g.status == "rejected" for g in fix.gnss),
                )
                self._learnt.keep(self._solver.learnt, at_once=is_rejected and not was_rejected)
            await self._link.publish(topic, fix.model_dump_json().encode(), qos=1)
            self._unsolved -= 1
            self._outcomes.task_done()
            with suppress(asyncio.QueueFull):  # then the endpoint has events to handle anyway
                self._events.put_nowait(events.Solved(self._solver.offset_s is None))
