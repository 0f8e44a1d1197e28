"""Formats one fix or one measurement for the terminal. Every ± is a 95% bound."""

import math
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Group, RenderableType
from rich.table import Column, Table
from rich.text import Text

from soop_console.terminal import printable
from soop_protocol import Measurement
from soop_protocol.values.ellipse import ellipse_95
from soop_protocol.values.fix import AgentFix, Alternative, Baseline, BeaconReport, Clock, Fix
from soop_protocol.values.identification import Identification

STATUS_STYLES = {"ok": "green", "ambiguous": "yellow", "relative": "yellow", "none": "red"}

_SERIES_ROW = "{:>9} {:>10} {:>7} {:>26} {:>22}"
SERIES_HEADINGS = _SERIES_ROW.format("MHz", "At s", "SNR dB", "TDOA µs ± 95%", "FDOA Hz ± 95%")

_SIGMAS_95 = 1.959964
_MAX_BEACON_ROWS = 32
_MAX_SUMMARY_ROWS = 8
_MAX_NAMED = 5
_IDENTIFIED = {"tii": "by TII", "geometry": "by geometry"}


def render_fix(fix: Fix) -> RenderableType:
    when = f" at {fix.time}" if fix.time else ""
    parts: list[RenderableType] = [
        Text.assemble(
            "Fix", printable(when), ": ", (fix.status, f"bold {STATUS_STYLES[fix.status]}")
        ),
        *([_text(fix.reason)] if fix.reason else []),
        *_warnings(fix.warnings),
    ]
    if fix.agents:
        parts += ["", _agents(fix.agents)]
    if fix.baseline or fix.clock:
        parts += ["", _facts([*_baseline_facts(fix.baseline), *_clock_facts(fix.clock)])]
    if fix.alternatives:
        parts += ["", _text("Other solutions that fit", "bold"), _alternatives(fix.alternatives)]
    if fix.beacons:
        used = sum(beacon.used for beacon in fix.beacons)
        parts += ["", _text(f"{used} of {len(fix.beacons)} observations used", "bold")]
        parts += _beacons(fix.beacons) if len(fix.beacons) <= _MAX_BEACON_ROWS else _summary(fix)
        parts += _shared_frequencies(fix.beacons)
        parts += _multipath(fix.beacons)
    if fix.agents or fix.baseline:
        parts += ["", _text("Every ± is a 95% bound.", "dim")]
    return Group(*parts)


def render_measurement(measurement: Measurement) -> RenderableType:
    if not measurement.detected:
        headline = Text.assemble(
            ("Not detected", "bold red"), ": ", _text(measurement.reason or "")
        )
        return Group(headline, *_warnings(measurement.warnings))
    facts = [
        ("TDOA", f"{_bounded(measurement.tdoa_s, measurement.tdoa_sigma_s, 1e6)} µs"),
        ("FDOA", f"{_bounded(measurement.fdoa_hz, measurement.fdoa_sigma_hz)} Hz"),
        ("At", f"{_number(measurement.at_s, '.6f')} s after the first file's first sample"),
        ("SNR", f"{_number(measurement.snr_db, '.1f')} dB"),
    ]
    return Group(
        _text("Detected", "bold green"),
        *_warnings(measurement.warnings),
        _facts(facts),
        _text("Second minus first. Every ± is a 95% bound.", "dim"),
    )


def series_row(tuning_hz: float, found: Measurement) -> str:
    """One line under `SERIES_HEADINGS`. Its widths are fixed, as later rows are yet to come."""
    cells = f"{tuning_hz / 1e6:.3f}", _number(found.at_s, ".3f"), _number(found.snr_db, ".1f")
    if not found.detected:
        return _SERIES_ROW.format(*cells, "not detected", "").rstrip()
    tdoa = _bounded(found.tdoa_s, found.tdoa_sigma_s, 1e6)
    return _SERIES_ROW.format(*cells, tdoa, _bounded(found.fdoa_hz, found.fdoa_sigma_hz))


def render_identification(found: Identification) -> RenderableType:
    count = sum(each.tii is not None for each in found.paths)
    headline = Text.assemble(("No id", "bold red"), ": ", _text(found.reason or ""))
    if count:
        headline = _text(f"{count} transmitter{'s' * (count > 1)} identified", "bold green")
    if not found.paths:
        return headline
    columns = {
        "MHz": [f"{p.frequency_hz / 1e6:.3f}" if p.frequency_hz else "" for p in found.paths],
        "Main, sub id": ["{}, {}".format(*p.tii) if p.tii else "-" for p in found.paths],
        "In hex": ["{:02X}, {:02X}".format(*p.tii) if p.tii else "" for p in found.paths],
        "Beacon": [p.beacon or "" for p in found.paths],
        "Delay µs": [f"{1e6 * p.delay_s:.1f}" for p in found.paths],
        "Level dB": [f"{p.level_db:z.0f}" for p in found.paths],
    }
    shown = {heading: cells for heading, cells in columns.items() if any(cells)}
    table = plain_table(list(shown), zip(*shown.values(), strict=True), left=len(shown) - 2)
    note = "Relative to each frequency's strongest path. One with no id may be an echo."
    return Group(headline, table, _text(note, "dim"))


def _agents(agents: Sequence[AgentFix]) -> Table:
    labels = ("Latitude", "Longitude", "Horizontal", "Height", "Speed", "Course", "Climb")
    rows = zip(labels, *map(_agent_cells, agents), strict=True)
    filled = ([cell or "-" for cell in row] for row in rows if any(row[1:]))
    return plain_table(["Agent", *(agent.id for agent in agents)], filled, left=len(agents) + 1)


def _agent_cells(agent: AgentFix) -> tuple[str, ...]:
    longer_m, shorter_m, bearing_deg = ellipse_95(agent.position_cov_enu_m2)
    ellipse = f"± {_size(longer_m)} by {_size(shorter_m)} m, along {bearing_deg:03.0f}°"
    up_m, climb_mps = (
        math.sqrt(max(covariance[2][2], 0))
        for covariance in (agent.position_cov_enu_m2, agent.velocity_cov_enu_m2ps2)
    )
    east, north, up = agent.velocity_enu_mps
    speed_mps, bound_mps = (
        math.hypot(east, north),
        ellipse_95(agent.velocity_cov_enu_m2ps2).semi_major,
    )
    speed = f"{speed_mps:.2f} ± {_size(bound_mps)} m/s" if speed_mps or bound_mps else "0 (given)"
    return (
        f"{agent.lat_deg:.7f}°",
        f"{agent.lon_deg:.7f}°",
        ellipse if longer_m else "given",
        f"{agent.alt_m:.1f} ± {_size(_SIGMAS_95 * up_m)} m"
        if up_m
        else f"{agent.alt_m:.1f} m (given)",
        speed,
        f"{_bearing_deg(east, north):05.1f}°" if speed_mps > bound_mps else "",
        f"{up:+.2f} ± {_size(_SIGMAS_95 * climb_mps)} m/s" if climb_mps else "",
    )


def _baseline_facts(baseline: Baseline | None) -> list[tuple[str, str]]:
    if baseline is None:
        return []
    east, north, up = baseline.enu_m
    length_m, bound_m = math.hypot(east, north, up), ellipse_95(baseline.cov_enu_m2).semi_major
    bearing_deg = _bearing_deg(east, north)
    return [
        (
            "Baseline",
            f"{length_m:.1f} m on a bearing of {bearing_deg:05.1f}°, ± {_size(bound_m)} m",
        ),
        ("", f"east {east:+.1f} m, north {north:+.1f} m, up {up:+.1f} m"),
    ]


def _clock_facts(clock: Clock | None) -> list[tuple[str, str]]:
    if clock is None:
        return []
    return [("Clock", f"offset {clock.offset_s * 1e3:+.6f} ms, skew {clock.skew_ppm:+.4f} ppm")]


def _alternatives(alternatives: Sequence[Alternative]) -> Table:
    rows = []
    for number, alternative in enumerate(alternatives, 2):
        for agent in alternative.agents:
            place = f"{agent.lat_deg:.7f}°", f"{agent.lon_deg:.7f}°", f"{agent.alt_m:.1f}"
            reach = _size(ellipse_95(agent.position_cov_enu_m2).semi_major)
            rows.append((str(number), agent.id, *place, reach))
    headings = "Solution", "Agent", "Latitude", "Longitude", "Height m", "± m"
    return plain_table(headings, rows, left=2)


def _beacons(beacons: Sequence[BeaconReport]) -> list[RenderableType]:
    table = plain_table(["Beacon", "Used", "At s", "SNR dB", "TDOA µs", "FDOA Hz"], left=2)
    for beacon in beacons:
        cells = (
            beacon.id,
            "yes" if beacon.used else "no",
            _number(beacon.at_s, ".3f"),
            _number(beacon.snr_db, ".1f"),
            _bounded(beacon.tdoa_s, beacon.tdoa_sigma_s, 1e6),
            _bounded(beacon.fdoa_hz, beacon.fdoa_sigma_hz),
        )
        table.add_row(*map(_text, cells), style=None if beacon.used else "yellow")
    return [table, *(_text(f"{b.id}: {b.reason}") for b in beacons if b.reason)]


def _summary(fix: Fix) -> list[RenderableType]:
    """List the commonest reasons for exclusion, in place of a table too long to read."""
    groups: dict[str, list[BeaconReport]] = {}
    for beacon in fix.beacons:
        if beacon.reason or not beacon.used:
            # Reasons that differ only in their figures are one reason.
            kind = "".join(c for c in beacon.reason or "" if c.isalpha())
            groups.setdefault(kind, []).append(beacon)
    lines = []
    for group in sorted(groups.values(), key=len, reverse=True)[:_MAX_SUMMARY_ROWS]:
        names = [name for name, _ in Counter(beacon.id for beacon in group).most_common()]
        more = f" and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
        lines.append(f"{len(group)} like this: {group[0].reason or 'not used'}")
        lines.append(f"  from {', '.join(names[:_MAX_NAMED])}{more}")
    return [*map(_text, lines), _text("--json lists every observation.", "dim")]


def _shared_frequencies(beacons: Sequence[BeaconReport]) -> list[RenderableType]:
    """Tabulate the beacons that share a frequency, with one row for all of a beacon's dwells."""
    groups: dict[float, dict[str, list[BeaconReport]]] = {}
    for beacon in beacons:
        if beacon.shared_hz is not None:
            groups.setdefault(beacon.shared_hz, {}).setdefault(beacon.id, []).append(beacon)
    rows = []
    for frequency_hz, towers in sorted(groups.items()):
        for at, (name, reports) in enumerate(towers.items()):
            ways = dict.fromkeys(each.identified_by for each in reports if each.identified_by)
            identified = ", ".join(_IDENTIFIED[each] for each in ways) or "no"
            rows.append(("" if at else f"{frequency_hz / 1e6:.3f}", name, identified))
    return _section("Shared frequencies", ["MHz", "Beacon", "Identified"], rows, left=3)


def _multipath(beacons: Sequence[BeaconReport]) -> list[RenderableType]:
    """Tabulate each beacon that shows multipath, with one row for all of its dwells."""
    groups: dict[str, list[BeaconReport]] = {}
    for beacon in beacons:
        if beacon.delay_spread_s is not None or beacon.blocked_at:
            groups.setdefault(beacon.id, []).append(beacon)
    rows = []
    for name, group in groups.items():
        spreads_us = [1e6 * b.delay_spread_s for b in group if b.delay_spread_s is not None]
        blocked_at = sorted({agent for each in group for agent in each.blocked_at})
        direct = f"seems blocked at {', '.join(blocked_at)}" if blocked_at else "-"
        rows.append((name, direct, _size(statistics.fmean(spreads_us)) if spreads_us else "-"))
    return _section("Multipath", ["Beacon", "Direct ray", "Delay spread µs"], rows, left=2)


def _section(
    title: str, headings: Sequence[str], rows: Sequence[Sequence[str]], left: int
) -> list[RenderableType]:
    """Make a titled table of the first rows, or nothing if there are none."""
    if not rows:
        return []
    table = plain_table(headings, rows[:_MAX_BEACON_ROWS], left)
    more = len(rows) - _MAX_BEACON_ROWS
    rest = [_text(f"--json lists {more} more.", "dim")] if more > 0 else []
    return ["", _text(title, "bold"), table, *rest]


def _warnings(warnings: Iterable[str]) -> list[Text]:
    return [Text.assemble(("Warning: ", "yellow"), _text(warning)) for warning in warnings]


def plain_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]] = (), left: int = 1
) -> Table:
    """Make a table whose first `left` columns hold words and the rest numbers, never cut short."""
    columns = (
        Column(_text(heading), justify="left" if index < left else "right", overflow="fold")
        for index, heading in enumerate(headings)
    )
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows:
        table.add_row(*map(_text, row))
    return table


def _facts(facts: Iterable[tuple[str, str]]) -> Table:
    grid = Table.grid(Column(style="bold"), Column(overflow="fold"), padding=(0, 2))
    for fact in facts:
        grid.add_row(*map(_text, fact))
    return grid


def _text(text: str, style: str = "") -> Text:
    return Text(printable(text), style)


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _bounded(value: float | None, sigma: float | None, scale: float = 1.0) -> str:
    """Format a value and its 95% bound, to the bound's second digit."""
    if value is None or not sigma:
        return _number(value and value * scale, "+.6g")
    bound = _SIGMAS_95 * sigma * scale
    return f"{value * scale:+.{_decimals(bound)}f} ± {_size(bound)}"


def _size(bound: float) -> str:
    return f"{bound:.{_decimals(bound)}f}" if bound < 1e9 else f"{bound:.1e}"


def _decimals(bound: float) -> int:
    return min(max(1 - math.floor(math.log10(bound)), 0), 9) if 0 < bound < math.inf else 0


def _bearing_deg(east: float, north: float) -> float:
    return math.degrees(math.atan2(east, north)) % 360
