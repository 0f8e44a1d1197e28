"""Formats a stream of fixes as table rows, each about the agent that solved it."""

import logging
import math
from collections import deque
from collections.abc import Mapping

from soop_console.nodes.lifetime import emit
from soop_console.remarks import distinct
from soop_console.terminal import printable
from soop_protocol import AgentFix, Fix
from soop_protocol.values.ellipse import ellipse_95
from soop_protocol.values.gnss import GnssReport

log = logging.getLogger(__name__)

_QUIET_FIXES = 60
"""A warning is logged again only after this many fixes without it."""
_WIDTHS = {
    "round": 5,
    "agent": 5,
    "status": 9,
    "position": 22,
    "speed m/s": 9,
    "error m": 7,
    "95% m": 7,
    "skew ppm": 9,
    "track m": 8,
    "track": 9,
    "filtered 95% m": 14,
    "smoothed 95% m": 14,
}
AGENT_COLUMNS = "round", "agent", "status", "position", "speed m/s", "95% m", "skew ppm"
DEMO_COLUMNS = "round", "agent", "status", "position", "error m", "95% m", "skew ppm", "track m"


def cells(fix: Fix) -> dict[str, str]:
    """Return the text for each column that this fix can fill."""
    row = {"round": str(fix.round), "agent": printable(fix.solved_by or ""), "status": fix.status}
    for agent in fix.agents:
        if agent.id == fix.solved_by:
            row |= state_cells(agent)
            row["95% m"] = f"{ellipse_95(agent.position_cov_enu_m2).semi_major:.2f}"
    if fix.clock:
        row["skew ppm"] = f"{fix.clock.skew_ppm:+.4f}"
    if tracked := _own_track(fix):
        row["GNSS"] = tracked[1].status
    return row


def state_cells(agent: AgentFix) -> dict[str, str]:
    place = f"{agent.lat_deg:.6f}, {agent.lon_deg:.6f}"
    speed_mps = math.hypot(*agent.velocity_enu_mps)
    return {"agent": printable(agent.id), "position": place, "speed m/s": f"{speed_mps:.2f}"}


def reason(fix: Fix) -> str:
    return printable(fix.reason or "")


def gnss_remark(fix: Fix) -> str:
    """Return the solving agent's GNSS status and its track, which is far better than its fix."""
    if not (tracked := _own_track(fix)):
        return ""
    agent, report = tracked
    within_m = ellipse_95(agent.position_cov_enu_m2).semi_major
    return f"GNSS {report.status}; track {state_cells(agent)['position']} within {within_m:.0f} m"


def _own_track(fix: Fix) -> tuple[AgentFix, GnssReport] | None:
    both = zip(fix.track.agents if fix.track else (), fix.gnss, strict=False)
    return next((each for each in both if each[0].id == fix.solved_by), None)


class WarningLog:
    """Logs a warning when it appears, and not again in every round that it lasts."""

    def __init__(self) -> None:
        self._recent: deque[tuple[str, ...]] = deque(maxlen=_QUIET_FIXES)

    def note(self, fix: Fix) -> None:
        for warning in self.fresh(fix.warnings):
            log.warning("round %s: %s", fix.round, warning)

    def fresh(self, remarks: tuple[str, ...]) -> list[str]:
        """Return those of a fix's remarks that no recent fix had."""
        new = distinct(remarks, {remark for each in self._recent for remark in each})
        self._recent.append(remarks)
        return new


def heading(columns: tuple[str, ...]) -> str:
    return line(columns, {name: name for name in columns})


def line(columns: tuple[str, ...], row: Mapping[str, str], *remarks: str) -> str:
    padded = (row.get(name, "-").rjust(_WIDTHS[name]) for name in columns)
    return "  ".join([*padded, "; ".join(filter(None, remarks))]).rstrip()


class FixPrinter:
    """Prints an agent's fixes as they come, as table rows or as JSON Lines."""

    def __init__(self, as_json: bool) -> None:
        self._as_json, self._warnings = as_json, WarningLog()
        self.last_status: str | None = None

    def show(self, fix: Fix) -> None:
        if self._as_json:
            emit(fix.model_dump_json())
        else:
            if self.last_status is None:
                emit(heading(AGENT_COLUMNS))
            emit(line(AGENT_COLUMNS, cells(fix), gnss_remark(fix), reason(fix)))
            self._warnings.note(fix)
        self.last_status = fix.status
