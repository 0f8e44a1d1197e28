"""Opens the radio that a URL names."""

from contextlib import AbstractAsyncContextManager, nullcontext

from soop_agent.radio import Radio
from soop_agent.radios.replay import ReplayRadio
from soop_agent.radios.rtl_sdr import RtlSdr
from soop_agent.radios.rtl_tcp import RtlTcp
from soop_agent.radios.soapy import Soapy
from soop_agent.radios.streaming import DEFAULT_GUARD_S, StreamingRadio
from soop_broker.address import BrokerAddress
from soop_console.defaults import DEFAULT_BROKER, DEFAULT_NETWORK
from soop_console.nodes.radio_url import (
    EmulatorUrl,
    RadioUrl,
    ReplayUrl,
    RtlSdrUrl,
    RtlTcpUrl,
    SoapyUrl,
)


def open_radio(
    url: RadioUrl,
    agent_id: str = "a",
    broker: BrokerAddress | None = None,
    network: str = DEFAULT_NETWORK,
    guard_s: float = DEFAULT_GUARD_S,
) -> AbstractAsyncContextManager[Radio]:
    """Return the radio, for `async with`. Hardware gives a `StreamingRadio`, with counters.

    Only the emulator needs the broker, on which it hears its beacons.
    """
    match url:
        case RtlSdrUrl():
            return StreamingRadio(RtlSdr(url.dongle, url.rate_hz), url.gain_db, guard_s)
        case RtlTcpUrl():
            return StreamingRadio(RtlTcp(url.host, url.port, url.rate_hz), url.gain_db, guard_s)
        case SoapyUrl():
            return StreamingRadio(Soapy(url.arguments, url.rate_hz), url.gain_db, guard_s)
        case ReplayUrl():
            return nullcontext(ReplayRadio(url.folder, agent_id))
        case EmulatorUrl():
            from soop_beacon_emu.radio import EmulatedRadio
            from soop_beacon_emu.scenario import load_scenario

            scenario = load_scenario(url.scenario, url.seed, url.environment)
            broker = broker or BrokerAddress.parse(DEFAULT_BROKER)
            return EmulatedRadio(scenario, agent_id, broker, network)
