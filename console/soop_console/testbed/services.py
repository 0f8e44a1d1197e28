"""The testbed's services."""

import re
import unicodedata
from itertools import count
from pathlib import Path

from soop_beacon_emu.scenario import Scenario
from soop_console.defaults import DEFAULT_MAP_PORT
from soop_console.testbed.compose_yaml import Mapping, Merged, Text, dump
from soop_console.testbed.packed_scenario import PackedScenario, pack

_HEADER = "# Written by `soopnav compose`. docs/how-to/testbed.md describes it.\n"
_BUILD_VARIABLES = ("SOOPNAV_BASE", "PIP_INDEX_URL", "PIP_NO_INDEX")
_MAX_SLUG_CHARS = 40  # a service's name is a DNS label, of 63 at most


def compose_file(scenario: Scenario, source: Path = Path()) -> str:
    """Return the file for a broker, the beacons, agents and map. `source` holds the Dockerfile."""
    packed = pack(scenario)
    node = _node(packed)
    commands: dict[str, tuple[object, ...]] = {}
    for beacon in scenario.beacons:
        commands[_name("beacon", beacon.id, commands)] = ("beacon", "--", Text(beacon.id))
    for agent in scenario.agents:
        commands[_name("agent", agent.id, commands)] = ("agent", Text(f"--id={agent.id}"))

    nodes: dict[str, Mapping] = {name: {"command": words} for name, words in commands.items()}
    nodes["dashboard"] = _dashboard()
    # They share one image, so only the first builds it.
    next(iter(nodes.values()))["build"] = _build(source, "node")
    services = {"broker": _broker(source)} | {
        name: Merged(node, own) for name, own in nodes.items()
    }
    return _HEADER + dump({"x-node": node, "services": services})


def _loopback(variable: str, port: int) -> str:
    """Return a port mapping on loopback, whose host port the variable can override."""
    return f"127.0.0.1:${{{variable}:-{port}}}:{port}"


def _container(image: str) -> Mapping:
    return {
        "image": f"${{SOOPNAV_IMAGES:-soopnav}}-{image}",
        # Before 2.13, Compose would try to pull an image that another service is still to build.
        "pull_policy": "never",
        "restart": "on-failure",
        "read_only": True,
        "cap_drop": ("ALL",),
        "security_opt": ("no-new-privileges:true",),
        "logging": {"driver": "json-file", "options": {"max-size": "10m"}},
    }


def _broker(source: Path) -> Mapping:
    ports = [_loopback("SOOPNAV_MQTT_PORT", 1883)]
    return _container("broker") | {"build": _build(source, "broker"), "ports": ports}


def _dashboard() -> Mapping:
    # Within its container the map must listen on every address, or Docker could not publish it.
    ports = [_loopback("SOOPNAV_WEB_PORT", DEFAULT_MAP_PORT)]
    return {"command": ("dashboard", "--host=0.0.0.0"), "ports": ports}


def _node(packed: PackedScenario) -> Mapping:
    environment = {
        "SOOPNAV_BROKER": "mqtt://broker:1883",
        "SOOPNAV_WAIT": "true",
        "SOOPNAV_SCENARIO": packed.name,
        "SOOPNAV_RADIO": f"emulator:{packed.name}",
    }
    return _container("node") | {
        "init": True,  # or a node that is still starting would ignore SIGTERM
        "tmpfs": ("/tmp",),
        "dns_opt": ["timeout:1", "attempts:1"],  # a query lost in a cut would cost 5 s
        "depends_on": ("broker",),
        **packed.service,
        "environment": environment | packed.environment,
    }


def _build(source: Path, target: str) -> Mapping:
    return {"context": Text(str(source)), "target": target, "args": _BUILD_VARIABLES}


def _name(role: str, node_id: str, taken: Mapping) -> str:
    """Return a unique service name of lower-case letters, digits and hyphens."""
    letters = unicodedata.normalize("NFKD", node_id.casefold()).encode("ascii", "ignore").decode()
    name = "-".join([role, *re.findall("[a-z0-9]+", letters[:_MAX_SLUG_CHARS])])
    numbered = (name if number == 1 else f"{name}-{number}" for number in count(1))
    return next(each for each in numbered if each not in taken)
