"""Passes a scenario, and the recordings that it replays, to the containers."""

import logging
import stat
from dataclasses import dataclass, field
from pathlib import Path

from soop_beacon_emu.nodes import BeaconSpec
from soop_beacon_emu.scenario import BUILT_IN, Scenario, load_scenario, scenario_as_toml
from soop_console.testbed.compose_yaml import Mapping, Text
from soop_formats.sigmf_files import META, files_of
from soop_protocol import InputError

log = logging.getLogger(__name__)

MAX_SCENARIO_BYTES = 128_000
"""Linux starts no program with a variable of over 128 KiB."""
_FILE = "/tmp/scenario.toml"
_UNPACK = f'printenv SCENARIO_TOML > {_FILE} && exec soopnav "$@"'


@dataclass(frozen=True)
class PackedScenario:
    """A scenario's name inside a container, and the variables and mounts that provide it."""

    name: str
    environment: Mapping = field(default_factory=dict)
    service: Mapping = field(default_factory=dict)


def pack(scenario: Scenario) -> PackedScenario:
    """Pass a built-in scenario by name, and any other as TOML in a variable.

    Mounting its file would not do: the paths in it are the host's.
    """
    for name, path in BUILT_IN.items():
        if load_scenario(path) == scenario:
            return PackedScenario(name)
    mounts: dict[Path, Path] = {}
    beacons = tuple(_moved(beacon, mounts) for beacon in scenario.beacons)
    text = scenario_as_toml(scenario.model_copy(update={"beacons": beacons}))
    if (size := len(text.encode())) > MAX_SCENARIO_BYTES:
        raise InputError(
            f"the scenario takes {size:,} bytes, and a compose file holds {MAX_SCENARIO_BYTES:,}; "
            "remove some beacons or twins"
        )
    service: Mapping = {"entrypoint": ("sh", "-c", Text(_UNPACK), "sh")}
    if mounts:
        service["volumes"] = [_read_only(source, target) for target, source in mounts.items()]
    return PackedScenario(_FILE, {"SCENARIO_TOML": Text(text)}, service)


def _moved(beacon: BeaconSpec, mounts: dict[Path, Path]) -> BeaconSpec:
    """Return the beacon with a container's paths. Files keep their names, which may give a rate."""
    if beacon.recording is None:
        return beacon
    path = beacon.recording.open().path
    folder = Path("/recordings", str(len(mounts)))
    for file in files_of(path) if path.suffix == META else [path]:
        mounts[folder / file.name] = file.resolve()
    recording = beacon.recording.model_copy(update={"path": folder / path.name})
    return beacon.model_copy(update={"recording": recording})


def _read_only(source: Path, target: Path) -> Mapping:
    if not source.stat().st_mode & stat.S_IROTH:
        log.warning("%s: the containers cannot read it until you `chmod o+r` it", source)
    paths = {"source": Text(str(source)), "target": Text(str(target))}
    return {"type": "bind", **paths, "read_only": True}
