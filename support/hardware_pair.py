"""Two agent processes on two `emulate-radio` servers, through Mosquitto."""

import json
import tomllib
from contextlib import ExitStack

import tomli_w

from soop_beacon_emu.scenario import DEFAULT_SCENARIO, load_scenario
from soop_console.demo.score import CheckedFix
from soop_console.nodes.emulated_antenna import save_site
from soop_formats.timestamps import parse_time_ns
from soop_protocol.values.fix import Fix
from support.brokers import BrokerProcess
from support.processes import running

ROUND_LIMIT_S = 30
USUAL_RETUNE_S = [0.02, 0.05]


def usual_scenario(folder):
    world = tomllib.loads(DEFAULT_SCENARIO.read_text())
    for agent in world["agent"]:
        agent["clock"]["oscillator"] = "tcxo"
        agent["radio"] = {"retune_delay_s": USUAL_RETUNE_S}
    (folder / "scenario.toml").write_text(tomli_w.dumps(world))
    return folder / "scenario.toml"


def run_pair(scenario_path, rounds, folder, *flags):
    """Both agents' fixes, each with the truth at the time that the fix itself states."""
    scenario, site = load_scenario(scenario_path), folder / "site.toml"
    save_site(scenario.site(), site)
    with ExitStack() as stack:
        broker = stack.enter_context(BrokerProcess("mosquitto", folder))
        names = [agent.id for agent in scenario.agents]
        serve = ["emulate-radio", "--scenario", scenario_path, "--port=0", "--json", "--agent"]
        servers = [stack.enter_context(running(*serve, name, stderr=None)) for name in names]
        urls = [json.loads(server.stdout.readline())["url"] for server in servers]
        common = ["--site", site, "--broker", broker.url, "--rounds", rounds, "--json", *flags]
        agents = []
        for name, url in zip(names, urls, strict=True):
            output = stack.enter_context((folder / f"{name}.jsonl").open("w"))
            own = ["--id", name, "--radio", f"{url}?gain=29.7", *common]
            agents.append(stack.enter_context(running("agent", *own, stdout=output, stderr=None)))
        for agent in agents:
            agent.wait(ROUND_LIMIT_S * (rounds + 2))
    lines = [line for name in names for line in (folder / f"{name}.jsonl").read_text().splitlines()]
    return [with_truth(Fix.model_validate_json(line), scenario) for line in lines]


def with_truth(fix, scenario):
    if not fix.time:
        return CheckedFix(fix)
    true_ns = parse_time_ns(fix.time)
    return CheckedFix(fix, tuple(agent.state(agent.id, true_ns) for agent in scenario.agents))
