"""Runs the doctor's checks in turn. A failure skips only the checks that depend on it."""

import asyncio
import os
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Self

from soop_agent.gnss import GnssUrl
from soop_agent.options import AgentOptions
from soop_agent.radios.device import DEFAULT_RATE_HZ
from soop_agent.radios.retune import longest_retune_s, safe_guard_s
from soop_agent.radios.streaming import StreamingRadio
from soop_beacon_emu.scenario import load_scenario
from soop_broker.address import BrokerAddress
from soop_console.doctor import network
from soop_console.doctor.cpu import check_cpu
from soop_console.doctor.finding import Finding, Workload
from soop_console.doctor.gnss import check_gnss, check_learnt
from soop_console.doctor.hardware import Survey, check_clock, check_rate, evaluate_retune
from soop_console.nodes.agent_config import AgentConfig
from soop_console.nodes.agent_runner import site_and_defaults
from soop_console.nodes.radio_url import (
    EmulatorUrl,
    HardwareUrl,
    RadioUrl,
    parse_radio_url,
)
from soop_console.nodes.radios import open_radio
from soop_estimation.planning.unplanned import site_for_a_round
from soop_protocol import InputError, Site
from soop_protocol.schedule.dwell_plan import plan_dwells, with_gains
from soop_protocol.wire.sample_codec import sample_bytes
from soop_protocol.wire.topics import Topics

_RADIO_CHECKS = ("radio", "rate", "retune", "clipping", "beacons")
_NOT_HARDWARE = "this radio is not hardware"
_NICEST = 19


class NodeChecks:
    def __init__(
        self,
        options: AgentOptions,
        site: Site,
        url: RadioUrl,
        broker: BrokerAddress,
        *,
        auto_guard: bool = False,
        gnss: GnssUrl | None = None,
    ) -> None:
        self._auto_guard, self._gnss = auto_guard, gnss
        self._options, self._site, self._url, self._broker = options, site, url, broker
        self._recorded = site_for_a_round(site, options.dwell_s, options.guard_s, _rate_hz(url))
        self._topics = Topics(options.network)
        self._identity: str | None = None
        self._load = self._workload(_rate_hz(url), sample_bytes("cu8"))

    @classmethod
    def of(cls, config: AgentConfig, radio_folder: Path) -> Self:
        """Return the checks of the agent that this config would start."""
        config.required("id", "a")
        url = parse_radio_url(config.required("radio", "rtl_sdr:"), radio_folder)
        site, defaults = site_and_defaults(config, url)
        options = config.options(**defaults)
        broker = BrokerAddress.parse(config.broker)
        gnss = None if config.gnss is None else GnssUrl.parse(config.gnss)
        is_auto = config.guard_s == "auto"
        return cls(options, config.apply_to(site), url, broker, auto_guard=is_auto, gnss=gnss)

    async def findings(self) -> AsyncIterator[Finding]:
        # The broker comes first, as it tells whether this node's agent is using the radio.
        try:
            neighbours = await network.listen(self._broker, self._topics)
            yield Finding("broker", "ok", f"{self._broker} answers")
        except InputError as error:
            neighbours = None
            yield Finding("broker", "fail", str(error))
        is_running = neighbours is not None and self._options.id in neighbours.hellos
        if is_running and hasattr(os, "nice"):
            os.nice(_NICEST)
        async for finding in self._radio(is_running):
            yield finding
        if neighbours is None:
            for check in ("peer", "link"):
                yield Finding(check, "skip", "needs the broker")
        else:
            yield network.evaluate_peer(neighbours, self._options.id, self._site, self._identity)
            yield await self._link(gently=neighbours.are_working)
        if isinstance(self._url, HardwareUrl):
            yield check_clock()
        else:
            yield Finding("clock", "skip", _NOT_HARDWARE)
        if self._gnss:
            yield await check_gnss(self._gnss)
        if self._options.learnt_file:
            yield check_learnt(self._options.learnt_file)
        yield await asyncio.to_thread(check_cpu, self._load)

    async def _radio(self, is_running: bool) -> AsyncIterator[Finding]:
        url, guard_s, left = self._url, self._options.guard_s, list(_RADIO_CHECKS)
        why = "needs the radio"
        if not isinstance(url, HardwareUrl):
            why = _NOT_HARDWARE
        elif is_running:
            why = f"agent {self._options.id} is running; stop it to check its radio"
        else:
            try:
                async with open_radio(url, guard_s=guard_s) as radio:
                    assert isinstance(radio, StreamingRadio)
                    async for finding in self._switched_on(radio, url.gain_db):
                        left.remove(finding.check)
                        yield finding
            except InputError as error:
                yield Finding(left.pop(0), "fail", str(error))
        for check in left:
            yield Finding(check, "skip", why)

    async def _switched_on(
        self, radio: StreamingRadio, gain_db: float | None
    ) -> AsyncIterator[Finding]:
        self._identity = radio.identity
        self._load = self._workload(radio.sample_rate_hz, sample_bytes(radio.datatype))
        yield Finding("radio", "ok", radio.identity)
        yield (rate := await check_rate(radio))
        if rate.status == "ok":
            retune_s = await longest_retune_s(radio, [d.frequency_hz for d in self._load.dwells])
            guard_s = self._options.guard_s
            yield evaluate_retune(retune_s, None if self._auto_guard else guard_s)
            guard_s = max(guard_s, safe_guard_s(retune_s or 0.0))
            survey = Survey(radio, self._load.dwells, guard_s, gain_db)
            async for finding in survey.findings(self._recorded):
                yield finding

    async def _link(self, *, gently: bool) -> Finding:
        try:
            speed = await network.link_speed(
                self._broker, self._topics, gently=gently, agent_id=self._options.id
            )
        except InputError as error:
            return Finding("link", "fail", str(error))
        return network.evaluate_link(speed, self._load)

    def _workload(self, rate_hz: float, width: int) -> Workload:
        options = self._options
        dwells = plan_dwells(self._recorded, options.dwell_s, options.guard_s, rate_hz)
        return Workload(with_gains(dwells, self._site, rate_hz), rate_hz, options.interval_s, width)


def _rate_hz(url: RadioUrl) -> float:
    if isinstance(url, EmulatorUrl):
        return load_scenario(url.scenario, url.seed, url.environment).sample_rate_hz
    return (url.rate_hz if isinstance(url, HardwareUrl) else None) or DEFAULT_RATE_HZ
