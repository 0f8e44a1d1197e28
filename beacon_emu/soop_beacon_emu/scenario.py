"""A scenario: the emulated beacons, the agents and their radios, read from a TOML file."""

import re
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, TypeVar

import tomli_w
from pydantic import Field, field_validator

from soop_beacon_emu.channel import Multipath, Ray
from soop_beacon_emu.emission import (
    MAX_TOTAL_BANDWIDTH_HZ,
    Decibels,
    Emission,
    Transmitter,
    total_bandwidth_hz,
)
from soop_beacon_emu.ephemeris import Ephemeris
from soop_beacon_emu.fading.environments import Environment, Surroundings, environment_named
from soop_beacon_emu.instants import WORLD_EPOCH_NS
from soop_beacon_emu.interference import CwInterferer
from soop_beacon_emu.nodes import AgentSpec, BeaconSpec
from soop_beacon_emu.propagation import Propagation
from soop_beacon_emu.receiver import Receiver
from soop_beacon_emu.sample_count import SampleCount
from soop_beacon_emu.seeds import Seed, derive_seed, generator
from soop_beacon_emu.waveforms.catalogue import SYNTHETIC
from soop_formats.checking import quote
from soop_formats.settings_files import settings_from
from soop_formats.toml_file import read_toml
from soop_formats.trajectories import with_trajectories
from soop_protocol import Beacon, GnssFix, InputError, MovingBeacon, Settings, Site
from soop_protocol.values.base import StrictValue
from soop_protocol.values.constants import SPEED_OF_LIGHT_MPS
from soop_protocol.values.oscillators import STABILITY, Oscillator
from soop_protocol.values.site import MAX_BEACONS
from soop_protocol.wire.digest import trajectory_digest
from soop_protocol.wire.limits import MAX_DWELL_S

BUILT_IN = {
    name: Path(__file__).with_name(f"{name}.toml")
    for name in ("default", "city", "networks", "jamming")
}
DEFAULT_SCENARIO = BUILT_IN["default"]
AGENT_SKEW_SIGMA_PPM = 20.0
BEACON_SKEW_SIGMA_PPM = 1.0
_SAME_IN_A_NETWORK = "waveform", "waveform_seed", "frequency_hz", "bandwidth_hz", "recording"
_USABLE_BAND = 0.8
"""The share of its sample rate that a replayed recording fills, unless a bandwidth is given."""


_Node = TypeVar("_Node", AgentSpec, BeaconSpec)


class Scenario(StrictValue):
    """The true state of an emulated world. Its seed determines every clock and waveform."""

    seed: Seed = 0
    sample_rate_hz: Annotated[float, Field(ge=1e3, le=20e6)] = 2.048e6
    dwell_s: Annotated[float, Field(gt=0, le=MAX_DWELL_S)] = 0.064
    guard_s: Annotated[float, Field(ge=0, le=MAX_DWELL_S)] = 0.008
    snr_db: Decibels = 10.0
    known_heights: bool = True
    environment: Environment = "ideal"
    """The channel of every path. The site says only whether that is free space."""
    multipath: Multipath | None = None
    """The multipath of every beacon that gives none of its own."""
    carriers: Annotated[tuple[CwInterferer, ...], Field(alias="carrier", max_length=16)] = ()
    settings: Settings = Settings()
    """Overrides for the settings that `site` derives from the truth."""
    agents: Annotated[tuple[AgentSpec, ...], Field(alias="agent")]
    """The first and the second agent, in the order of their ids."""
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

    @field_validator("beacons")
    @classmethod
    def _can_be_listed_and_sent(cls, beacons: tuple[BeaconSpec, ...]) -> tuple[BeaconSpec, ...]:
        if all(each.unlisted for each in beacons):
            raise ValueError("every beacon is unlisted, which leaves no site; list one")
        firsts: dict[str, BeaconSpec] = {}
        for beacon in beacons:
            first = firsts.setdefault(beacon.network, beacon) if beacon.network else beacon
            for key in _SAME_IN_A_NETWORK:
                if getattr(beacon, key) != getattr(first, key):
                    raise ValueError(
                        f"{quote(first.id)} and {quote(beacon.id)} are one network, and so send "
                        f"one signal; give them the same {key.removesuffix('_hz')}"
                    )
        return beacons

    def site(self) -> Site:
        """Return the agents' site. It matches the truth unless `settings` say otherwise."""
        truthful: dict[str, Any] = {
            "agent_alt_m": [agent.alt_m for agent in self.agents] if self.known_heights else None,
            "oscillator": max((agent.oscillator for agent in self.agents), key=_allan_variance_1s),
            "acceleration_mps2": max(agent.acceleration_mps2 for agent in self.agents),
            "environment": "ideal" if self._is_free_space else None,
        }
        given = {name: getattr(self.settings, name) for name in self.settings.model_fields_set}
        beacons = [
            (MovingBeacon if beacon.moves else Beacon)(
                **beacon.listed,
                id=beacon.id,
                frequency_hz=beacon.frequency_hz,
                bandwidth_hz=self.bandwidth_hz(beacon),
                slices=beacon.slices,
                kind="dab" if beacon.tii else "unknown",
                power_w=beacon.power_w,
                network=beacon.network,
                tii=beacon.tii,
            )
            for beacon in self.beacons
            if not beacon.unlisted
        ]
        return Site.model_validate(truthful | given | {"beacons": beacons})

    @property
    def _is_free_space(self) -> bool:
        own = any(each.multipath or each.impulse_responses for each in self.beacons)
        return self.environment == "ideal" and not (self.multipath or own)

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
        """Return the emission message of a beacon that is switched on at `epoch_ns`."""
        beacon = self.beacon(beacon_id)
        signal, seed = beacon.network or beacon_id, beacon.waveform_seed
        rng = generator(self.seed, "beacon clock", signal)
        if beacon.network:
            # GPS keeps a network's transmitters in step, whenever each was switched on.
            clock = beacon.clock.draw(rng, WORLD_EPOCH_NS, usual_sigma_ppm=0.0)
        else:
            clock = beacon.clock.draw(rng, epoch_ns, BEACON_SKEW_SIGMA_PPM)
        return Emission(
            id=beacon_id,
            place=beacon.place,
            course_digest=trajectory_digest(beacon) if beacon.moves else None,
            frequency_hz=beacon.frequency_hz,
            bandwidth_hz=self.bandwidth_hz(beacon),
            snr_db=self.snr_db if beacon.snr_db is None else beacon.snr_db,
            waveform=beacon.waveform,
            waveform_seed=derive_seed(self.seed, "waveform", signal) if seed is None else seed,
            clock=clock.model_copy(update={"offset_s": clock.offset_s - beacon.send_delay_s}),
            tii=beacon.tii,
        )

    def transmitter(self, beacon_id: str, epoch_ns: int) -> Transmitter:
        replay, ephemeris = self.beacon(beacon_id).recording, self.ephemeris(beacon_id)
        return Transmitter.build(self.emission(beacon_id, epoch_ns), replay, ephemeris)

    def ephemeris(self, beacon_id: str) -> Ephemeris | None:
        """Return a beacon's true ephemeris, or None if it stands still."""
        beacon = self.beacon(beacon_id)
        rng = generator(self.seed, "stray", beacon_id) if beacon.strays else None
        return Ephemeris(beacon, rng) if beacon.moves else None

    flight = ephemeris  # The first release's name.

    def receiver(self, agent_id: str, epoch_ns: int) -> Receiver:
        """Return the receiver of an agent that is switched on at `epoch_ns`."""
        agent = self.agent(agent_id)
        rng = generator(self.seed, "agent clock", agent_id)
        oscillator = agent.clock.draw(rng, epoch_ns, AGENT_SKEW_SIGMA_PPM)
        earth_turns = any(beacon.moves for beacon in self.beacons)
        return Receiver(
            clock=SampleCount(oscillator, agent.radio, self.sample_rate_hz),
            propagation=Propagation(agent, self.settings.refractive_index, earth_turns),
            radio=agent.radio,
            sample_rate_hz=self.sample_rate_hz,
            seed=derive_seed(self.seed, "radio", agent_id),
            rays={beacon.id: self._rays(beacon, agent) for beacon in self.beacons},
            interferers=[carrier.transmitter(self.sample_rate_hz) for carrier in self.carriers],
            surroundings=self._surroundings(agent),
            powers_w={beacon.id: beacon.power_w for beacon in self.beacons if beacon.power_w},
        )

    def gnss_fix(
        self, agent_id: str, clock: SampleCount, epoch_ns: int, reading_ns: int
    ) -> GnssFix | None:
        """Return the GNSS position, if any, of an agent that was switched on at `epoch_ns`."""
        agent, seed = self.agent(agent_id), derive_seed(self.seed, "gnss", agent_id)
        return agent.gnss.fix(agent, clock, seed, epoch_ns, reading_ns) if agent.gnss else None

    def _surroundings(self, agent: AgentSpec) -> Surroundings:
        side = self.agents.index(agent)
        return Surroundings(
            self.environment,
            derive_seed(self.seed, "surroundings", agent.id),
            home=agent,
            speed_mps=SPEED_OF_LIGHT_MPS / self.settings.refractive_index,
            responses={
                beacon.id: beacon.impulse_responses[side]
                for beacon in self.beacons
                if beacon.impulse_responses
            },
        )

    def _rays(self, beacon: BeaconSpec, agent: AgentSpec) -> list[Ray]:
        side = self.agents.index(agent)
        rays = [] if beacon.silent else [Ray(beacon.gain_db[side])]
        for n, other in enumerate(beacon.twins):
            phase_cycles = generator(self.seed, "twin", beacon.id, n).random()
            rays.append(Ray(other.gain_db[side], phase_cycles, other))
        if multipath := beacon.multipath or self.multipath:
            rng = generator(self.seed, "echoes", beacon.id, agent.id)
            rays += [each for ray in rays for each in multipath.reflections_of(ray, rng)]
        return rays


def load_scenario(
    path: Path | str | None = None, seed: int | None = None, environment: str | None = None
) -> Scenario:
    """Read a scenario from a TOML file, or a built-in one by name.

    `seed` and `environment` replace the file's.
    """
    path = DEFAULT_SCENARIO if path is None else _file_of(Path(path))
    scenario = settings_from(Scenario, with_trajectories(read_toml(path), path), str(path))
    beacons = tuple(_with_recording_found(beacon, path) for beacon in scenario.beacons)
    if seed is not None and not 0 <= seed < 2**63:
        raise InputError(f"the seed is {seed}; give a whole number from 0 to 2^63 - 1")
    seed = scenario.seed if seed is None else seed
    scenario = scenario.model_copy(update={"beacons": beacons, "seed": seed})
    if environment is not None:
        scenario = scenario.model_copy(update={"environment": environment_named(environment)})
    total_hz = total_bandwidth_hz(scenario.emission(each.id, 0) for each in beacons)
    if total_hz > MAX_TOTAL_BANDWIDTH_HZ:
        raise InputError(
            f"{path}: the bandwidths add up to {total_hz / 1e6:g} MHz, over the limit of "
            f"{MAX_TOTAL_BANDWIDTH_HZ / 1e6:g}; narrow or remove some beacons"
        )
    return scenario


def scenario_as_toml(scenario: Scenario) -> str:
    return tomli_w.dumps(scenario.model_dump(mode="json", exclude_unset=True, exclude_none=True))


def _file_of(path: Path) -> Path:
    """Resolve a bare word that names no file to a built-in scenario."""
    if not re.fullmatch(r"[\w-]{1,64}", str(path)) or (path.exists() and not path.is_dir()):
        return path
    if built_in := BUILT_IN.get(path.name.lower()):
        return built_in
    raise InputError(
        f"{path}: no such file or built-in scenario; "
        f"give a TOML file, or one of {', '.join(BUILT_IN)}"
    )


def _allan_variance_1s(oscillator: Oscillator) -> float:
    return STABILITY[oscillator].white_adev_1s ** 2 + STABILITY[oscillator].walk_adev_1s ** 2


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
