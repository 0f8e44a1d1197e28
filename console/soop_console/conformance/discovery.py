"""Finds the agent under test, and chooses a peer id that leads or follows it."""

import asyncio
from contextlib import suppress
from urllib.parse import unquote

from soop_broker.address import BrokerAddress
from soop_broker.link import Link, Received
from soop_console.conformance.peer import HEARTBEAT_S, topic
from soop_console.conformance.validation import Frame, Violation, read_frame
from soop_protocol import InputError

_MAX_ID_CHARS = 48


def peer_id(agent: str, *, leads: bool) -> str | None:
    """Return an id below the agent's, to lead it, or above. There is none below `0`."""
    if leads:
        return next((name for name in ("0-conformance", "0") if name < agent), None)
    names = ("zz-conformance", f"{agent}z")
    return next((name for name in names if name > agent and len(name) <= _MAX_ID_CHARS), None)


async def find_agent(
    broker: BrokerAddress, network: str, name: str | None, patience_s: float
) -> Frame:
    """Return the hello of the named agent, or of the only one, if it is free to be tested."""
    hellos, faults = await _listen(broker, network, name, patience_s)
    if not hellos and faults:
        raise InputError("; ".join(f"agent {who}'s hello: {why}" for who, why in faults.items()))
    if not hellos:
        raise InputError(
            f"no agent {f'{name!r} ' if name else ''}said hello on network {network!r} within "
            f"{patience_s:g} s; start it, or check --network and --agent"
        )
    if len(hellos) > 1:
        raise InputError(
            f"agents {', '.join(sorted(hellos))} are on network {network!r}; "
            "name one with --agent, or give it a network of its own"
        )
    ((name, hello),) = hellos.items()
    if hello["partners"]:
        raise InputError(
            f"agent {name} is paired with {', '.join(hello['partners'])}; "
            "give it a network of its own"
        )
    if hello["radio"] == "replay":
        raise InputError(f"agent {name} replays a recording, so keeps no t0; give it another radio")
    return hello


async def next_hello(
    broker: BrokerAddress, network: str, name: str, patience_s: float
) -> Frame | None:
    """Return the agent's next sound hello, if it is still there."""
    return (await _listen(broker, network, name, patience_s))[0].get(name)


async def _listen(
    broker: BrokerAddress, network: str, name: str | None, patience_s: float
) -> tuple[dict[str, Frame], dict[str, str]]:
    hellos: dict[str, Frame] = {}
    faults: dict[str, str] = {}
    subscription = topic(network, "hello", name or "+")
    async with Link(broker, None, [subscription]) as link:
        with suppress(TimeoutError):
            async with asyncio.timeout(patience_s) as limit:
                async for event in link:
                    if not isinstance(event, Received) or event.retained:
                        continue
                    first = not (hellos or faults)
                    _note(event, hellos, faults)
                    if name and (hellos or faults):
                        break
                    if first and (hellos or faults):  # any other agent speaks within a heartbeat
                        limit.reschedule(asyncio.get_running_loop().time() + 1.5 * HEARTBEAT_S)
    return hellos, faults


def _note(event: Received, hellos: dict[str, Frame], faults: dict[str, str]) -> None:
    try:
        hello = read_frame(event.topic, event.payload)
    except Violation as violation:
        faults[unquote(event.topic.rpartition("/")[2])[:_MAX_ID_CHARS]] = str(violation)
        return
    if hello and hello["online"]:
        hellos[hello["sender"]] = hello
    elif hello:
        hellos.pop(hello["sender"], None)
