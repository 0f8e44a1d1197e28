"""Emulates whole rounds with their truth, with no broker and no waiting: for tests and studies."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from soop_beacon_emu.emission import Transmitter
from soop_beacon_emu.instants import WORLD_EPOCH_NS, Instants
from soop_beacon_emu.random_geometry import random_scenario
from soop_beacon_emu.receiver import Receiver, from_first_sample
from soop_beacon_emu.reference_geometry import reference_scenario
from soop_beacon_emu.scenario import Scenario
from soop_beacon_emu.waveforms.table import PowerSpectrum
from soop_protocol import Dwell, Recording, Site
from soop_protocol.schedule.dwell_plan import plan_dwells
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.values.fix import AgentState, Clock

__all__ = ["EmulatedRound", "emulate_round", "random_scenario", "reference_scenario"]

_STEP_S = 0.032
"""Rates are averaged over twice this, a usual dwell: a noisy clock has no instantaneous rate."""


@dataclass(frozen=True)
class EmulatedRound:
    """One emulated round. Its samples are rendered when `recordings` is first read."""

    scenario: Scenario
    site: Site
    start_ns: int
    """The first agent's clock at its first sample. `truth`, `clock` and `at_s` refer to it."""
    dwells: Sequence[Dwell]
    declare_above_s: float

    @cached_property
    def recordings(self) -> tuple[Recording, Recording]:
        offset_s = self.clock.offset_s
        declared_s = round(offset_s, 3) if abs(offset_s) > self.declare_above_s else 0.0
        return self._record(0, 0), self._record(1, round(declared_s * NS_PER_S))

    @property
    def truth(self) -> tuple[AgentState, AgentState]:
        true_ns = self._receivers[0].clock.true_time(Instants.at(self.start_ns)).first_ns
        first, second = (agent.state(agent.id, true_ns) for agent in self.scenario.agents)
        return first, second

    @property
    def clock(self) -> Clock:
        first, second = (receiver.clock for receiver in self._receivers)
        start = Instants.at(self.start_ns)
        true = first.true_time(start)
        ticked = first.oscillator.reading(true).plus(np.array([-_STEP_S, _STEP_S]))
        skew = _slope(ticked, second.oscillator.reading(first.oscillator.true_time(ticked)))
        return Clock(offset_s=second.reading(true).since(start)[0], skew_ppm=skew * 1e6)

    def true_tdoa_s(self, beacon_id: str, at_s: float) -> float:
        """Return the TDOA of the wavefront that reaches the first agent `at_s` into its round."""
        first, second = (receiver.clock for receiver in self._receivers)
        arrival = Instants.at(self.start_ns, at_s)
        second_arrival = second.reading(self._at_second(beacon_id, first.true_time(arrival)))
        return float(second_arrival.since(arrival)[0])

    def true_fdoa_hz(self, beacon_id: str, at_s: float) -> float:
        """Return that wavefront's FDOA, `-f_b tau' / (1 + tau')`, without tuning errors or gaps."""
        first, second = (receiver.clock.oscillator for receiver in self._receivers)
        true = self._receivers[0].clock.true_time(Instants.at(self.start_ns, at_s))
        arrival = first.reading(true).plus(np.array([-_STEP_S, _STEP_S]))
        slope = _slope(
            arrival, second.reading(self._at_second(beacon_id, first.true_time(arrival)))
        )
        return -self.scenario.beacon(beacon_id).frequency_hz * slope / (1 + slope)

    def spectrum(self, beacon_id: str) -> PowerSpectrum:
        """Return a beacon's transmitted power spectrum, for computing bounds."""
        return self.scenario.transmitter(beacon_id, WORLD_EPOCH_NS).waveform.spectrum

    @cached_property
    def _receivers(self) -> list[Receiver]:
        return [self.scenario.receiver(agent.id, WORLD_EPOCH_NS) for agent in self.scenario.agents]

    @cached_property
    def _air(self) -> list[Transmitter]:
        scenario, listed = self.scenario, [each.id for each in self.site.beacons]
        unlisted = [each.id for each in scenario.beacons if each.unlisted]
        return [scenario.transmitter(name, WORLD_EPOCH_NS) for name in listed + unlisted]

    def _record(self, index: int, declared_ns: int) -> Recording:
        receiver, start_ns = self._receivers[index], self.start_ns + declared_ns
        snippets = tuple(
            receiver.snippet(self._air, start_ns, each, self.dwells) for each in self.dwells
        )
        name = self.scenario.agents[index].id
        gnss = self.scenario.gnss_fix(name, receiver.clock, WORLD_EPOCH_NS, start_ns)
        return Recording(name, snippets, start_ns, declared_ns, gnss)

    def _at_second(self, beacon_id: str, at_first: Instants) -> Instants:
        """Return when the wavefronts that pass the first agent at these times pass the second."""
        first, second = (receiver.propagation for receiver in self._receivers)
        source = self.scenario.ephemeris(beacon_id) or self.scenario.emission(beacon_id, 0).ecef_m
        return second.arrival(source, first.departure(source, at_first))


def _slope(first: Instants, second: Instants) -> float:
    """Return the rate at which the second clock gains on the first, from two readings of each."""
    before_s, after_s = second.after_s - first.after_s
    return float(after_s - before_s) / (2 * _STEP_S)


def emulate_round(
    scenario: Scenario,
    round_number: int = 1,
    dwells: Sequence[Dwell] | None = None,
    *,
    declare_above_s: float = 0.025,
) -> EmulatedRound:
    """Emulate the round whose t0 is `round_number` seconds after every node was switched on.

    Clocks further apart than `declare_above_s` would leave the dwells little overlap. The second
    agent then adds the offset to t0, to the millisecond, and declares it, as a follower does.
    """
    site = scenario.site()
    plan = dwells or plan_dwells(site, scenario.dwell_s, scenario.guard_s, scenario.sample_rate_hz)
    start_ns, plan = from_first_sample(WORLD_EPOCH_NS + round_number * NS_PER_S, plan)
    return EmulatedRound(scenario, site, start_ns, plan, declare_above_s)
