"""Errors on recordings and measurements that others made.

python -m benchmarks.real_data FOLDER [--takes 1 2 3 4]

The rooftops' first table lists each pair in the first take named. The second sums up each take,
and the third does so with a limit of 5 km on the error.
"""

import argparse
import statistics
import tempfile
from collections import Counter
from pathlib import Path

from benchmarks import trials
from soop_protocol.values.ellipse import CHI_SQUARE_999, ellipse_95
from support import rooftops
from support.multipath_trials import Score, plain_peak
from support.real_data import (
    AIR_ROUNDS,
    KIWISDR_GEOMETRY_S,
    SHARED_AIR_ROUNDS,
    error_m,
    kiwisdr_tdoa_s,
    locate_air,
    locate_scene,
    solve_locards,
)


def row(name, fix, truth):
    errors = ", ".join(f"{each:.3g} m" for each in map(error_m, fix.agents, truth["agents"]))
    return {"Data": name, "Result": f"`{fix.status}` {errors}"}


def air_row(name, score):
    return {
        "Round": name,
        "`ok`": score.ok,
        "Errors (m)": "{:.0f} and {:.0f}".format(*score.errors_m),
        "Outside 99.9%": score.is_wrong,
    }


def multipath_row(data, name):
    row = air_row(name, Score.of(*locate_air(data, name)))
    with plain_peak():
        errors_m = Score.of(*locate_air(data, name)).errors_m
    return row | {"Plain peak's (m)": "{:.0f} and {:.0f}".format(*errors_m)}


def locate_rooftops(data, take, *flags):
    """Return each pair's names, its fix, and the second receiver's miss if it has a position."""
    with tempfile.TemporaryDirectory() as output:
        pairs = rooftops.convert(data, output, take).values()
        fixes = [(each.names, each.locate(*flags)) for each in pairs]
    return [
        (names, fix, rooftops.horizontal_miss(fix.agents[1], data) if fix.agents else None)
        for names, fix in fixes
    ]


def pair_row(names, fix, miss):
    error = axes = inside = "-"
    if miss:
        ellipse = ellipse_95(fix.agents[1].position_cov_enu_m2)
        error = f"{miss.position_m:,.0f}"
        axes = f"{ellipse.semi_major:,.0f} × {ellipse.semi_minor:,.0f}"
        inside = "yes" if miss.chi_square <= CHI_SQUARE_999 else "no"
    return {
        "Anchor": names[0],
        "Located": names[1],
        "Status": f"`{fix.status}`",
        "Error (m)": error,
        "95% semi-axes (m)": axes,
        "Inside 99.9%": inside,
    }


def take_row(take, results):
    statuses = Counter(fix.status for _, fix, _ in results)
    misses = [miss for _, fix, miss in results if fix.status == "ok"]
    errors_m = [miss.position_m for miss in misses]
    spread = (min, statistics.median, max) if errors_m else ()
    return {
        "Take": take,
        "Statuses": ", ".join(f"{count} `{status}`" for status, count in statuses.most_common()),
        "Least, median and worst `ok` error (m)": " / ".join(f"{f(errors_m):,.0f}" for f in spread),
        "`ok` but outside 99.9%": sum(miss.chi_square > CHI_SQUARE_999 for miss in misses),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--takes", type=int, nargs="+", choices=range(1, 5), default=[1, 2, 3, 4])
    flags = parser.parse_args()
    data = flags.folder
    rows = [row("scene", *locate_scene(data))]
    for receivers, geometry_s in KIWISDR_GEOMETRY_S.items():
        result = f"{1e6 * kiwisdr_tdoa_s(data, receivers):.1f} µs; geometry {1e6 * geometry_s:.1f}"
        rows.append({"Data": "KiwiSDR {} and {}".format(*receivers), "Result": result})
    for path in sorted((data / "locards").glob("*.csv")):
        rows.append(row(f"LocaRDS {path.stem}", *solve_locards(data, path.name)))
    trials.print_table(rows)
    trials.print_table([multipath_row(data, name) for name in AIR_ROUNDS])
    trials.print_table(
        [air_row(name, Score.of(*locate_air(data, name))) for name in SHARED_AIR_ROUNDS]
    )

    takes = {take: locate_rooftops(data / "rooftops", take) for take in flags.takes}
    trials.print_table([pair_row(*each) for each in takes[flags.takes[0]]])
    trials.print_table([take_row(*each) for each in takes.items()])
    limited = ((n, locate_rooftops(data / "rooftops", n, "--max-error", "5000")) for n in takes)
    trials.print_table([take_row(*each) for each in limited])


if __name__ == "__main__":
    main()
