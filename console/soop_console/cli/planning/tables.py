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
    where = f"within {plan.radius_m / 1e3:.3g} km of" if plan.radius_m else "at"
    title = f"Plan {where} {plan.centre.lat_deg:.4f}, {plan.centre.lon_deg:.4f}"
    notes = [
        *([_expectation(plan)] if plan.expected_error_m else []),
        f"A round takes {plan.round_s:.3f} s, with its guards and any revisit.",
        *([f"Map: {plan.picture}"] if plan.picture else []),
        *([f"Site file: {plan.written}"] if plan.written else []),
    ]
    return Group(
        *_head(title, "no fix" if plan.reason else "ok", plan.reason, plan.warnings),
        *("", *(_frequencies(plan) if plan.levels else _bounds(plan)), ""),
        *(Text(printable(note)) for note in notes),
    )


def _expectation(plan: Summary) -> str:
    air = "free space" if plan.environment == "ideal" else f"`{plan.environment}`"
    text = f"In {air}, expect a median error of {float(f'{plan.expected_error_m:.2g}'):g} m"
    share = plan.expected_ok_share
    return f"{text}." if share is None else f"{text}, with {share:.0%} of the rounds ok."


def _frequencies(plan: Summary) -> list[RenderableType]:
    """Return a row for each frequency, named by its strongest beacon, which comes first."""
    levels = {each.id: each for each in plan.levels}
    rows = []
    for channel in channels(plan.beacons):
        first, level = channel[0], levels[channel[0].id]
        slices = f"{first.slices} × " if first.slices > 1 else ""
        rows.append(
            (
                first.id,
                f"{first.frequency_hz / 1e6:.3f}",
                f"{slices}{(first.dwell_s or 0) * 1e3:.0f}",
                str(round(min(level.snr_db))) + ("*" if level.is_measured else ""),
                f"{sum(levels[each.id].chance >= 0.5 for each in channel)} of {len(channel)}",
            )
        )
    note = "Usable counts the beacons that most rounds should measure."
    note += " * is from a scan." if any(each.is_measured for each in plan.levels) else ""
    headings = "Strongest beacon", "MHz", "Dwell ms", "SNR dB", "Usable"
    return [plain_table(headings, rows), "", Text(note, "dim")]


def _bounds(plan: Summary) -> list[RenderableType]:
    beacons = [
        (each.id, f"{each.frequency_hz / 1e6:.3f}", f"{(each.dwell_s or 0) * 1e3:.1f}")
        for each in plan.beacons
    ]
    errors = [
        (name, "no fix" if error_m is None else _rms(error_m, "m"))
        for name, error_m in (
            ("The nearest, equal dwells", plan.nearest_error_m),
            ("These, equal dwells", plan.equal_dwells_error_m),
            ("These, these dwells", plan.error_m),
        )
    ]
    return [
        plain_table(("Beacon", "MHz", "Dwell ms"), beacons),
        "",
        plain_table(("Beacons", "Typical position bound"), errors),
    ]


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
