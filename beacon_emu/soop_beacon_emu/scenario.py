"""A scenario: the beacons, the agents and their radios. docs/emulator.md describes the file."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import ConfigDict, Field, ValidationInfo, field_validator, model_validator

from soop_beacon_emu.clock import ClockSpec
from soop_beacon_emu.emission import (
    MAX_BEACONS,
    MAX_TOTAL_BANDWIDTH_HZ,
    Carrier,
    Decibels,
    Emission,
    Name,
    Transmitter,
)
from soop_beacon_emu.front_end import FrontEnd
from soop_beacon_emu.path import AgentPath
from soop_beacon_emu.propagation import Propagation
from soop_beacon_emu.receiver import Receiver
from soop_beacon_emu.seeds import Seed, derive_seed, generator
from soop_beacon_emu.waveforms.catalogue import SYNTHETIC, Bandwidth, Kind, check_bandwidth
from soop_beacon_emu.waveforms.replay import Replay
from soop_formats.checking import check, quote
from soop_formats.quantities import LOWEST_BARE_CARRIER_HZ
from soop_formats.toml_file import read_toml
from soop_protocol.errors import InputError
from soop_protocol.limits import MAX_DWELL_S
from soop_protocol.site import Beacon, Settings, Site
from soop_protocol.values import Place, Value

DEFAULT_SCENARIO = Path(__file__).with_name("default.toml")
AGENT_SKEW_SIGMA_PPM = 20.0
BEACON_SKEW_SIGMA_PPM = 1.0
_USABLE_BAND = 0.8
"""The share of its sample rate that a replayed recording fills, unless a bandwidth is given."""


class AgentSpec(AgentPath):
    model_config = ConfigDict(extra="forbid")

    id: Name
    clock: ClockSpec = ClockSpec()
    radio: FrontEnd = FrontEnd()


class BeaconSpec(Place):
    model_config = ConfigDict(extra="forbid")

    id: Name
    frequency_hz: Carrier
    waveform: Kind
    bandwidth_hz: Bandwidth | None = None
    snr_db: Decibels | None = None
    waveform_seed: Seed | None = None
    recording: Replay | None = None
    clock: ClockSpec = ClockSpec()

    @field_validator("frequency_hz", "bandwidth_hz", mode="before")
    @classmethod
    def _not_in_megahertz(cls, value: object, info: ValidationInfo) -> object:
        least_hz = LOWEST_BARE_CARRIER_HZ if info.field_name == "frequency_hz" else 100
        if isinstance(value, int | float) and 0 < value < least_hz:
            raise ValueError(f"give it in hertz, such as {value:g}e6")
        return value

    @field_validator("waveform", mode="before")
    @classmethod
    def _any_letter_case(cls, value: object) -> object:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator("recording", mode="before")
    @classmethod
    def _a_path_is_enough(cls, value: object) -> object:
        return {"path": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        if (self.waveform == "replay") != (self.recording is not None):
            raise ValueError('waveform = "replay" and recording go together; give both or neither')
        if self.bandwidth_hz:
            check_bandwidth(self.waveform, self.bandwidth_hz)
        return self


_Node = TypeVar("_Node", AgentSpec, BeaconSpec)


class Scenario(Value):
    """The truth of an emulated world. With its seed, it settles every clock and waveform."""

    model_config = ConfigDict(extra="forbid")

    seed: Seed = 0
    sample_rate_hz: Annotated[float, Field(ge=1e3, le=20e6)] = 2.048e6
    dwell_s: Annotated[float, Field(gt=0, le=MAX_DWELL_S)] = 0.064
    guard_s: Annotated[float, Field(ge=0, le=MAX_DWELL_S)] = 0.008
    snr_db: Decibels = 10.0
    known_heights: bool = True
    settings: Settings = Settings()
    """Those that are given replace what `site` would say."""
    agents: Annotated[tuple[AgentSpec, ...], Field(alias="agent")]
    """The first and the second: in the order of their ids."""
    beacons: Annotated[
        tuple[BeaconSpec, ...], Field(alias="beacon", min_length=1, max_length=MAX_BEACONS)
    ]

    @field_validator("agents", "beacons")
    @classmethod
    def _ids_are_distinct(cls, nodes: tuple[_Node, ...]) -> tuple[_Node, ...]:
        for name, count in Counter(node.id for node in nodes).items():
            if count > 1:
                raise ValueError(f"{count} have the id {quote(name)}; give each its own")
        return nodes

    @field_validator("agents")
    @classmethod
    def _a_pair_in_order(cls, agents: tuple[AgentSpec, ...]) -> tuple[AgentSpec, ...]:
        if len(agents) != 2:
            raise ValueError(f"give two [[agent]] tables, not {len(agents)}")
        return tuple(sorted(agents, key=lambda agent: agent.id))

    def site(self) -> Site:
        """What the agents are told. It is true to the world unless `settings` say otherwise."""
        truthful: dict[str, Any] = {
            "agent_alt_m": [agent.alt_m for agent in self.agents] if self.known_heights else None,
            "oscillator": "ideal",
            "acceleration_mps2": max(
                min(round(agent.loop.acceleration_mps2, 6), 100.0) if agent.loop else 0.0
                for agent in self.agents
            ),
        }
        given = {name: getattr(self.settings, name) for name in self.settings.model_fields_set}
        shared = {"id", "lat_deg", "lon_deg", "alt_m", "frequency_hz"}
        beacons = [
            Beacon(**beacon.model_dump(include=shared), bandwidth_hz=self.bandwidth_hz(beacon))
            for beacon in self.beacons
        ]
        return Site.model_validate(truthful | given | {"beacons": beacons})

    def agent(self, agent_id: str) -> AgentSpec:
        return _find(self.agents, agent_id, "agent")

    def beacon(self, beacon_id: str) -> BeaconSpec:
        return _find(self.beacons, beacon_id, "beacon")

    def bandwidth_hz(self, beacon: BeaconSpec) -> float:
        if beacon.bandwidth_hz:
            return beacon.bandwidth_hz
        if beacon.recording:
            recorded_hz = beacon.recording.open().sample_rate_hz
            return max(100.0, round(_USABLE_BAND * min(recorded_hz, self.sample_rate_hz), 0))
        return SYNTHETIC[beacon.waveform].usual_bandwidth_hz

    def emission(self, beacon_id: str, epoch_ns: int) -> Emission:
        """What a beacon sends if it is switched on at `epoch_ns`."""
        beacon = self.beacon(beacon_id)
        rng, seed = generator(self.seed, "beacon clock", beacon_id), beacon.waveform_seed
        return Emission(
            id=beacon_id,
            place=Place(lat_deg=beacon.lat_deg, lon_deg=beacon.lon_deg, alt_m=beacon.alt_m),
            frequency_hz=beacon.frequency_hz,
            bandwidth_hz=self.bandwidth_hz(beacon),
            snr_db=self.snr_db if beacon.snr_db is None else beacon.snr_db,
            waveform=beacon.waveform,
            waveform_seed=derive_seed(self.seed, "waveform", beacon_id) if seed is None else seed,
            clock=beacon.clock.draw(rng, epoch_ns, BEACON_SKEW_SIGMA_PPM),
        )

    def transmitter(self, beacon_id: str, epoch_ns: int) -> Transmitter:
        replay = self.beacon(beacon_id).recording
        return Transmitter.build(self.emission(beacon_id, epoch_ns), replay)

    def receiver(self, agent_id: str, epoch_ns: int) -> Receiver:
        """An agent's radio if it is switched on at `epoch_ns`."""
        agent = self.agent(agent_id)
        rng = generator(self.seed, "agent clock", agent_id)
        return Receiver(
            clock=agent.clock.draw(rng, epoch_ns, AGENT_SKEW_SIGMA_PPM),
            propagation=Propagation(agent, self.settings.refractive_index),
            front_end=agent.radio,
            sample_rate_hz=self.sample_rate_hz,
            seed=derive_seed(self.seed, "radio", agent_id),
        )


def load_scenario(path: Path | str | None, seed: int | None = None) -> Scenario:
    """The scenario in a TOML file, or the default one. `seed` replaces the file's."""
    path = DEFAULT_SCENARIO if path is None else Path(path)
    scenario = check(Scenario, read_toml(path), str(path))
    beacons = tuple(_with_recording_found(beacon, path) for beacon in scenario.beacons)
    if seed is not None and not 0 <= seed < 2**63:
        raise InputError(f"the seed is {seed}; give a whole number from 0 to 2^63 - 1")
    seed = scenario.seed if seed is None else seed
    scenario = scenario.model_copy(update={"beacons": beacons, "seed": seed})
    if (total_hz := sum(map(scenario.bandwidth_hz, beacons))) > MAX_TOTAL_BANDWIDTH_HZ:
        raise InputError(
            f"{path}: the bandwidths add up to {total_hz / 1e6:g} MHz, over the limit of "
            f"{MAX_TOTAL_BANDWIDTH_HZ / 1e6:g}; narrow or remove some beacons"
        )
    return scenario


def _with_recording_found(beacon: BeaconSpec, scenario_path: Path) -> BeaconSpec:
    if beacon.recording is None:
        return beacon
    path = scenario_path.absolute().parent / beacon.recording.path
    recording = beacon.recording.model_copy(update={"path": path})
    try:
        recording.open()
    except InputError as error:
        raise InputError(f"{scenario_path}: beacon {quote(beacon.id)}: {error}") from error
    return beacon.model_copy(update={"recording": recording})


def _find(nodes: tuple[_Node, ...], wanted: str, role: str) -> _Node:
    for node in nodes:
        if node.id == wanted:
            return node
    choices = ", ".join(quote(node.id) for node in nodes)
    raise InputError(f"the scenario has no {role} {quote(wanted)}; use one of {choices}")
