"""Wires an agent to its radio, its site, the broker and its outputs."""

import asyncio
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from signal import Signals

from soop_agent.gnss import GnssReceiver, GnssUrl
from soop_agent.node import run_agent
from soop_agent.options import AgentOptions
from soop_agent.radios.guarded import GuardedRadio
from soop_agent.radios.streaming import DEFAULT_GUARD_S, StreamingRadio
from soop_beacon_emu.scenario import load_scenario
from soop_broker.address import BrokerAddress
from soop_broker.link import wait_for_broker
from soop_console.nodes.agent_config import AgentConfig
from soop_console.nodes.agent_outputs import OnFix, open_outputs
from soop_console.nodes.lifetime import exit_within, run_until_stopped
from soop_console.nodes.radio_url import EmulatorUrl, RadioUrl, ReplayUrl, parse_radio_url
from soop_console.nodes.radios import open_radio
from soop_estimation.planning.unplanned import site_for_a_round
from soop_formats import read_site
from soop_formats.recorded_runs import recorded_rounds
from soop_protocol import InputError, Site
from soop_protocol.schedule.dwell_plan import plan_dwells

_LAST_WRITES_S = 2.0


def run(
    config: AgentConfig, radio_folder: Path, apply_flags: Callable[[Site], Site], show: OnFix
) -> Signals | None:
    """Run the agent, and return the signal that stopped it, if any."""
    agent_id = config.required("id", "a")
    url = parse_radio_url(config.required("radio", "emulator:"), radio_folder)
    broker = BrokerAddress.parse(config.broker)
    site, defaults = site_and_defaults(config, url)
    if isinstance(url, ReplayUrl) and (config.rounds or 0) > defaults["rounds"]:
        config = config.model_copy(update={"rounds": None})  # the recording ends sooner
    site, options = apply_flags(config.apply_to(site)), config.options(**defaults)

    gnss = None if config.gnss is None else GnssReceiver(GnssUrl.parse(config.gnss))
    if gnss and isinstance(url, ReplayUrl):
        raise InputError("gnss: a replay takes its GNSS from the recorded run; leave this out")

    async def work() -> None:
        async with open_outputs(config, options, show, gnss) as on_fix, gnss or nullcontext():
            switched_on = open_radio(url, agent_id, broker, config.network, options.guard_s)
            if config.wait:
                await wait_for_broker(broker)
            try:
                async with switched_on as opened:
                    fitted, radio = options, opened
                    if isinstance(radio, StreamingRadio):
                        radio = GuardedRadio(radio, options.guard_s)
                        if config.guard_s == "auto":
                            fitted = await _with_automatic_guard(config, options, site, radio)
                    await run_agent(fitted, site, radio, broker, on_fix, gnss=gnss)
            except asyncio.CancelledError:
                # The peer has our goodbye. A search may run on in its thread, and nobody needs it.
                exit_within(_LAST_WRITES_S, status=0)
                raise

    return run_until_stopped(work())


async def _with_automatic_guard(
    config: AgentConfig, options: AgentOptions, site: Site, radio: GuardedRadio
) -> AgentOptions:
    shape = options.dwell_s, options.guard_s, radio.planning_rate_hz
    dwells = plan_dwells(site_for_a_round(site, *shape), *shape)
    await radio.fit_guard([each.frequency_hz for each in dwells])
    guards = {"guard_s": radio.guard_s, "retune_s": radio.guard_s}
    return options.model_copy(update=guards | {"fit_dwell": config.dwell_s is None})


def site_and_defaults(config: AgentConfig, url: RadioUrl) -> tuple[Site, dict[str, float]]:
    """Return the site, and the default options for this kind of radio."""
    site = read_site(config.site) if config.site else None
    if isinstance(url, EmulatorUrl):
        scenario = load_scenario(url.scenario, url.seed, url.environment)
        return site or scenario.site(), {"dwell_s": scenario.dwell_s, "guard_s": scenario.guard_s}
    if isinstance(url, ReplayUrl):
        defaults = _replay_defaults(config, url.folder)
        return site or read_site(url.folder / "site.toml"), defaults
    if site is None:
        raise InputError("site is missing; give `--site site.toml`, or set it in the config")
    guard_s = config.guard_s if isinstance(config.guard_s, float) else DEFAULT_GUARD_S
    return site, {"guard_s": guard_s, "retune_s": guard_s, "check_time": True}


def _replay_defaults(config: AgentConfig, folder: Path) -> dict[str, float]:
    """Return options that replay the rounds under their own numbers, with no pause between."""
    rounds = recorded_rounds(folder, config.required("id", "a"))
    if config.record and config.record.resolve() == folder.resolve():
        raise InputError(f"record: {folder} is being replayed; name another folder")
    if config.rounds and config.rounds < min(rounds):
        raise InputError(f"rounds: {folder} begins at round {min(rounds)}; give that or more")
    return {"first_round": min(rounds), "rounds": max(rounds), "interval_s": 0}
