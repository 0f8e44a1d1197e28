"""Records one round of two real agents, frame by frame, for the protocol page.

python -m support.round_trace docs/reference/protocol.md
"""

import asyncio
import json
import re
import sys
import tempfile
import textwrap
import time
from pathlib import Path

from soop_agent.node import AgentOptions, run_agent
from soop_beacon_emu.beacon_node import run_beacons
from soop_beacon_emu.radio import EmulatedRadio
from soop_beacon_emu.scenario import load_scenario
from soop_broker.address import BrokerAddress
from soop_broker.link import Link, Received
from soop_console.conformance.sniffer import Sniffer
from support.brokers import BrokerProcess

TRACE = re.compile(r"(?<=```trace\n).*?(?=```)", re.DOTALL)
_ROOT = "soop/v1/default/"
_ROUND = 2  # the first also measures the link


async def frames_of_a_run(url):
    """Every frame of two agents' first rounds in the default scenario, with 4 ms dwells."""
    scenario, broker, sniffer, records = (
        load_scenario(None),
        BrokerAddress.parse(url),
        Sniffer(),
        [],
    )

    async def agent(name):
        options = AgentOptions(id=name, network="default", dwell_s=0.004, rounds=_ROUND + 1)
        async with EmulatedRadio(scenario, name, broker, "default") as radio:
            await run_agent(options, scenario.site(), radio, broker, lambda _: None)

    async def listen(link):
        async for event in link:
            if isinstance(event, Received):
                records.append(sniffer.record(event.topic, event.payload, time.monotonic()))

    async with Link(
        broker, None, [_ROOT + each for each in ("hello/+", "to/+/+", "fix/+")]
    ) as link:
        helpers = listen(link), run_beacons(scenario, None, broker, "default")
        tasks = [asyncio.create_task(each) for each in helpers]
        try:
            await asyncio.gather(agent("a"), agent("b"))
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
    return records


def one_round(records):
    """The frames from the round's first probe on, with the hellos that count it and its fixes."""
    own = [n for n, each in enumerate(records) if each["frame"].get("round") == _ROUND]
    begin = next(n for n in own if records[n]["frame"].get("type") == "propose")
    while records[begin - 1]["frame"].get("type") in ("probe", "echo", "hello", None):
        begin -= 1
    probes = [
        n for n in range(begin, own[0]) if records[n]["frame"].get("type") in ("probe", "echo")
    ]
    hellos = {}
    for number, each in enumerate(records):
        if each["frame"].get("last_round") == _ROUND:
            hellos.setdefault(each["topic"], number)
    return [records[n] for n in sorted({*probes, *own, *hellos.values()})]


def as_text(records):
    """A heading for each frame, and then its fields. What every frame repeats is shown once."""
    lines = []
    for number, each in enumerate(records):
        fields = dict(each["frame"])
        kind = fields.pop("type", "fix")
        if kind == "fix":
            fields = {key: fields[key] for key in ("round", "status", "time")}
        elif number:
            fields = {k: v for k, v in fields.items() if k not in ("version", "sender", "boots")}
        at_ms = 1e3 * (each["at_s"] - records[0]["at_s"])
        head = f"{at_ms:6.1f} ms  {each['topic'].removeprefix(_ROOT):<8} {kind:<8}"
        words = " ".join(f"{key}={_shown(value)}" for key, value in fields.items())
        lines += textwrap.wrap(words, 118, initial_indent=head, subsequent_indent=" " * len(head))
    return "\n".join(lines) + "\n"


def _shown(value):
    if isinstance(value, list) and len(value) > 1 and isinstance(value[0], dict):
        return f"[{json.dumps(value[0])}, and {len(value) - 1} more]"
    return value if isinstance(value, str) and value.startswith("<") else json.dumps(value)


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        BrokerProcess("mosquitto", Path(folder)) as served,
    ):
        text = as_text(one_round(asyncio.run(frames_of_a_run(served.url))))
    page = Path(sys.argv[1])
    page.write_text(TRACE.sub(lambda _: text, page.read_text("utf-8"), count=1), "utf-8")
