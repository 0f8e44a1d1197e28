"""Checks an agent's GNSS receiver, and its file of learnt towers."""

import asyncio
from pathlib import Path

from soop_agent.gnss import OUTAGE_S, GnssReceiver, GnssUrl
from soop_console.doctor.finding import Finding
from soop_formats.gnss_files import read_learnt
from soop_protocol import InputError

_POLL_S = 0.1
_POLLS = round(0.8 * OUTAGE_S / _POLL_S)  # sooner than the receiver's own warning


async def check_gnss(url: GnssUrl) -> Finding:
    """No position is only a warning, since the agent is there to work without one."""
    async with GnssReceiver(url) as receiver:
        for _ in range(_POLLS):
            await asyncio.sleep(_POLL_S)
            if receiver.positions:
                _, place, sigma_m = receiver.positions[-1].report
                where = f"{place.lat_deg:.6f}, {place.lon_deg:.6f}"
                return Finding("gnss", "ok", f"{url} gives {where}, sigma {sigma_m:.1f} m")
        remedy = "check the URL, and that the receiver sees the sky and sends GGA or RMC"
        return Finding("gnss", "warn", receiver.why_silent, remedy)


def check_learnt(path: Path) -> Finding:
    try:
        learnt = read_learnt(path)
    except InputError as error:
        return Finding("learnt", "fail", str(error))
    return Finding("learnt", "ok", f"{len(learnt.towers) if learnt else 'no'} towers in {path}")
