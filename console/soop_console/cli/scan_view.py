"""Shows a scan: a table of what was heard on each frequency."""

from collections.abc import Mapping

from rich.console import Group, RenderableType
from rich.text import Text

from soop_console.cli.rendering import plain_table
from soop_console.scan.report import BeaconLevel, FrequencyLevel, Report
from soop_console.terminal import printable
from soop_protocol.values.dab import Tii

_HEADINGS = "MHz", "Beacon", "Main, sub id", "Found", "SNR dB", "Gain dB"
_FOUND = {"spectrum": "heard", "tii": "heard by id", "predicted_share": "predicted share"}
_SHARED = (
    "A spectrum shows only the sum on a shared frequency. A predicted share is that sum, split "
    "as the beacons' powers and distances predict."
)


def render_scan(report: Report) -> RenderableType:
    beacons = {each.id: each for each in report.beacons}
    rows = [row for each in report.frequencies for row in _rows(each, beacons)]
    shown = [n for n in range(len(_HEADINGS)) if any(row[n] for row in rows)]
    table = plain_table(
        [_HEADINGS[n] for n in shown], ([row[n] for n in shown] for row in rows), len(shown) - 2
    )
    on_air = sum(each.snr_db is not None for each in report.frequencies)
    headline = (
        f"Heard {report.heard_count} of {len(beacons)} beacons, with a signal on {on_air} of "
        f"{len(report.frequencies)} frequencies"
    )
    parts: list[RenderableType] = [
        Text(headline, "bold green" if report.heard_count else "bold red"),
        table,
    ]
    if any(each.method == "predicted_share" for each in report.beacons):
        parts.append(Text(_SHARED, "dim"))
    if not report.reason:
        parts.append(
            Text(f"For one gain on every frequency, put gain={report.gain_db:g} in the URL.")
        )
    if report.written:
        parts.append(Text(f"Wrote {printable(report.written)}, with each beacon's level and gain."))
    return Group(*parts)


def _rows(frequency: FrequencyLevel, beacons: Mapping[str, BeaconLevel]) -> list[list[str]]:
    """Return a frequency's rows: the strongest first, and those that were not heard last."""
    listed = [beacons[name] for name in frequency.beacons]
    heard = [(b.snr_db or 0.0, b.id, b.tii, _FOUND[b.method]) for b in listed if b.method]
    heard += [(each.snr_db, "(not listed)", each.tii, _FOUND["tii"]) for each in frequency.unlisted]
    if frequency.snr_db is not None and not heard:
        heard.append((frequency.snr_db, "(unknown)", None, "heard, no id read"))
    over = "> " if frequency.is_lower_bound else ""
    rows = [
        [name, _id(tii), found, f"{over}{snr_db:z.0f}"]
        for snr_db, name, tii, found in sorted(heard, key=lambda each: -each[0])
    ]
    rows += [
        [b.id, _id(b.tii), "not heard", f"< {b.limit_db:z.0f}"] for b in listed if not b.method
    ]
    first = [f"{frequency.frequency_hz / 1e6:.3f}", *rows[0], f"{frequency.gain_db:g}"]
    return [first, *(["", *row, ""] for row in rows[1:])]


def _id(tii: Tii | None) -> str:
    return "{}, {}".format(*tii) if tii else ""
