"""The faults. Each is given a station and the broker, and returns when it is over."""

import asyncio
import fcntl
import math
import os
import signal

from support.hardware_pair import USUAL_RETUNE_S
from support.unattended.station import kill

SPELL_S = 10
"""How long a lasting fault lasts. A process that it ended then needs some seconds to start."""


async def unplugged(station, _):
    await kill(station.radio)
    await asyncio.sleep(SPELL_S)
    await station.start_radio()


async def stalled(station, _):
    station.radio.send_signal(signal.SIGSTOP)
    await asyncio.sleep(SPELL_S)
    station.radio.send_signal(signal.SIGCONT)


async def odd_bytes(station, _):
    station.order_radio(lose_bytes=187)


async def small_losses(station, _):
    """Lose 50 to 140 samples, four times a second."""
    for turn in range(4 * SPELL_S):
        station.order_radio(lose_bytes=100 + 20 * (7 * turn % 10))
        await asyncio.sleep(1 / 4)


async def clock_step(station, _):
    station.agent.send_signal(signal.SIGUSR1)


async def slow_link(station, _):
    station.link.bytes_per_s = 12e3
    await asyncio.sleep(SPELL_S)
    station.link.bytes_per_s = math.inf


async def hanging_disk(station, _):
    """Hold a lease on the log, so that Linux blocks the agent when it opens the file."""
    signal.signal(signal.SIGIO, signal.SIG_IGN)  # the request to give the lease up
    log = os.open(station.log, os.O_RDONLY)
    try:
        while not _leased(log):  # noqa: ASYNC110  # the agent is writing
            await asyncio.sleep(0.01)
        await asyncio.sleep(SPELL_S)
    finally:
        os.close(log)


def _leased(descriptor):
    try:
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        return False
    return True


async def slow_retunes(station, _):
    station.order_radio(retune_delay_s=[0.2, 0.25])
    await asyncio.sleep(SPELL_S)
    station.order_radio(retune_delay_s=USUAL_RETUNE_S)


async def noise_alone(station, _):
    station.order_radio(antenna=False)
    await asyncio.sleep(SPELL_S)
    station.order_radio(antenna=True)


async def agent_restart(station, _):
    await station.stop_agent()
    await station.start_agent()


async def gpsd_restart(station, _):
    await kill(station.gpsd)
    await station.start_gpsd()


async def broker_restart(_, broker):
    broker.kill()
    await asyncio.sleep(SPELL_S)
    await asyncio.to_thread(broker.start)


FAULTS = {
    fault.__name__.replace("_", "-"): fault
    for fault in (
        unplugged, small_losses, clock_step, slow_link, slow_retunes, hanging_disk,
        noise_alone, agent_restart, gpsd_restart, broker_restart, stalled, odd_bytes,
    )
}  # fmt: skip
