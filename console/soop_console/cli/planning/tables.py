"""Formats a bound or a plan for the terminal."""

from collections.abc import Sequence

from rich.console import Group, RenderableType
from rich.text import Text

from soop_console.cli.planning.summary import Summary
from soop_console.cli.rendering import plain_table
from soop_console.terminal import printable
from soop_estimation.bounds.report import Bound, Contribution
from soop_protocol.schedule.channels import channels

_TITLES = {
    "exact": "Exact bound",
    "paper": "Theorem 2, corrected",
    "printed": "Theorem 2, as printed",
}
_BEACON_HEADINGS = ("Beacon", "Dwell ms", "TDOA ns", "FDOA Hz", "Position", "Velocity")


def render_bound(bound: Bound) -> RenderableType:
    parts = _head(_TITLES[bound.kind], bound.status, bound.reason, bound.warnings)
    if not bound.reason:
        rows = [
            (each.id, _rms(each.position_rms_m, "m"), _rms(each.velocity_rms_mps, "m/s"))
            for each in bound.agents
        ]
        parts += ["", plain_table(("Agent", "Position, RMS", "Velocity, RMS"), rows)]
    moving = any(each.velocity_rms_mps for each in bound.agents)
    columns = 4 if bound.reason else 6 if moving else 5
    beacons = [_contribution(each)[:columns] for each in bound.beacons]
    table = plain_table(_BEACON_HEADINGS[:columns], beacons)
    note = "TDOA and FDOA are one sigma of one dwell."
    note += "" if bound.reason else " × is how the agents' bound grows without that beacon."
    return Group(*parts, "", table, "", Text(note, "dim"))


def render_plan(plan: Summary) -> RenderableType:
    count = len(channels(plan.beacons))
    noun = "Beacons" if count == len(plan.beacons) == len(plan.nearest) else "Frequencies"
    where = f"within {plan.radius_m / 1e3:.3g} km of" if plan.radius_m else "at"
    title = f"Plan {where} {plan.centre.lat_deg:.4f}, {plan.centre.lon_deg:.4f}"
    beacons = [
        (each.id, f"{each.frequency_hz / 1e6:.3f}", f"{(each.dwell_s or 0) * 1e3:.1f}")
        for each in plan.beacons
    ]
    errors = [
        (f"The {count} nearest, equal dwells", _rms(plan.nearest_error_m, "m")),
        (f"These {count}, equal dwells", _rms(plan.equal_dwells_error_m, "m")),
        (f"These {count}, these dwells", _rms(plan.error_m, "m")),
    ]
    notes = [
        *([f"Gain over the nearest: × {plan.gain:.2f}"] if plan.gain else []),
        f"A round takes {plan.round_s:.3f} s, with its guards and any revisit.",
        *([f"Map: {plan.picture}"] if plan.picture else []),
        *([f"Site file: {plan.written}"] if plan.written else []),
    ]
    return Group(
        *_head(title, "no fix" if plan.reason else "ok", plan.reason, plan.warnings),
        *("", plain_table(("Beacon", "MHz", "Dwell ms"), beacons)),
        *("", plain_table((noun, "Typical position bound"), errors), ""),
        *(Text(printable(note)) for note in notes),
    )


def _head(
    title: str, status: str, reason: str | None, warnings: Sequence[str]
) -> list[RenderableType]:
    return [
        Text.assemble(title, ": ", (status, "bold red" if reason else "bold green")),
        *([Text(printable(reason))] if reason else []),
        *(Text(printable(f"Warning: {each}"), "yellow") for each in warnings),
    ]


def _contribution(beacon: Contribution) -> tuple[str, ...]:
    growths = beacon.position_growth, beacon.velocity_growth
    return (
        beacon.id,
        f"{beacon.dwell_s * 1e3:.1f}",
        _figure(beacon.tdoa_sigma_s * 1e9),
        _figure(beacon.fdoa_sigma_hz),
        *(f"× {growth:.2f}" if growth else "needed" for growth in growths),
    )


def _rms(value: float | None, unit: str) -> str:
    return "singular" if value is None else f"{_figure(value)} {unit}" if value else "given"


def _figure(value: float) -> str:
    return f"{value:#.3g}" if value < 99.95 else f"{value:,.0f}"
