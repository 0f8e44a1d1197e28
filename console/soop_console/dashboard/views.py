"""Converts a fix to the page's JSON, of bounded size whatever the sender wrote."""

from collections.abc import Sequence
from typing import Any

from soop_console.estimate_error import EstimateError
from soop_console.remarks import abridged, distinct
from soop_console.terminal import printable
from soop_protocol.values.ellipse import ellipse_95
from soop_protocol.values.fix import AgentFix, AgentState, BeaconReport, Fix
from soop_protocol.values.site import MAX_BEACONS
from soop_protocol.wire.limits import MAX_TEXT_CHARS

View = dict[str, Any]

MAX_NAME_CHARS = 128
MAX_WARNINGS = 20
_MAX_ALTERNATIVES = 8
_PAIR = 2
_ELLIPSE_KEYS = "reach", "width", "bearing_deg"


def clip(text: str, limit: int = MAX_TEXT_CHARS) -> str:
    """Shorten text to one line, with no control code that could reorder the words around it."""
    shown = printable(text[: limit + 1])
    return shown if len(shown) <= limit else shown[: limit - 1] + "…"


def fix_view(fix: Fix, truth: Sequence[AgentState]) -> View:
    own = [*dict.fromkeys(fix.warnings[: 2 * MAX_WARNINGS])]
    own = [each for each in own if each != fix.reason]
    said = [clip(each) for each in (*own, fix.reason or "")]
    of_track = fix.track.warnings[:MAX_WARNINGS] if fix.track else ()
    warnings = [*own, *(f"track: {each}" for each in distinct(map(clip, of_track), said))]
    track_reason = (
        distinct([clip(fix.track.reason)], said) if fix.track and fix.track.reason else []
    )
    warnings = [clip(abridged(each[:4096])) for each in warnings[:MAX_WARNINGS]]
    if len(fix.beacons) > MAX_BEACONS:
        warnings.append(f"only {MAX_BEACONS} of {len(fix.beacons)} observations are shown")
    alternatives = fix.alternatives[:_MAX_ALTERNATIVES]
    return {
        "round": fix.round,
        "time": fix.time and clip(fix.time, MAX_NAME_CHARS),
        "status": fix.status,
        "reason": fix.reason and clip(fix.reason),
        "warnings": warnings,
        "agents": _agents(fix.agents, truth),
        "track": _agents(fix.track.agents if fix.track else (), truth),
        "track_status": fix.track and fix.track.status,
        "track_reason": track_reason[0] if track_reason else None,
        "coasted_s": fix.track and fix.track.coasted_s,
        "gnss": [each.model_dump() for each in fix.gnss[:_PAIR]],
        "truth": [_state(each) for each in truth],
        "rivals": [agent for each in alternatives for agent in _agents(each.agents, ())],
        "baseline_enu_m": fix.baseline and fix.baseline.enu_m,
        "clock": fix.clock and fix.clock.model_dump(),
        "sent_bytes": fix.sent_bytes,
        "beacons": [_beacon(each) for each in fix.beacons[:MAX_BEACONS]],
    }


def _state(state: AgentState) -> View:
    return {
        "id": clip(state.id, MAX_NAME_CHARS),
        "lat": state.lat_deg,
        "lon": state.lon_deg,
        "alt": state.alt_m,
        "velocity_enu_mps": state.velocity_enu_mps,
    }


def _agents(agents: Sequence[AgentFix], truth: Sequence[AgentState]) -> list[View]:
    true = {each.id: each for each in truth}
    return [
        _state(each)
        | {
            "ellipse": dict(zip(_ELLIPSE_KEYS, ellipse_95(each.position_cov_enu_m2), strict=True)),
            "error_m": EstimateError.of(each, true[each.id]).position_m
            if each.id in true
            else None,
        }
        for each in agents[:_PAIR]
    ]


def _beacon(report: BeaconReport) -> View:
    words = {"id": clip(report.id, MAX_NAME_CHARS), "reason": report.reason and clip(report.reason)}
    blocked_at = [clip(each, MAX_NAME_CHARS) for each in report.blocked_at[:_PAIR]]
    excluded = not report.used and report.tdoa_s is not None
    return report.model_dump() | words | {"blocked_at": blocked_at, "excluded": excluded}
