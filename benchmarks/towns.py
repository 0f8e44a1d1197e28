"""From the regulators' lists to rehearsed rounds, town by town. The air is emulated.

python -m benchmarks.towns FOLDER [TABLE ...] [--rounds 20] [--first-seed 9000]

The folder holds the lists that `support/town_trials.py` names.
The tables are `towns`, which is the default, `no-anchor`, `other-towns`, `abroad` and `whole-air`.
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

from benchmarks import trials
from soop_protocol.schedule.channels import channels
from support.multipath_trials import Figures
from support.town_trials import ARCOM, FCC, Town, planned, rehearsed, whole_air

TOWNS = (
    Town("London", 51.5074, -0.1278, 15),
    Town("Birmingham", 52.4862, -1.8904, 125),
    Town("Manchester", 53.4808, -2.2426, 45),
    Town("Leeds", 53.8008, -1.5491, 50),
    Town("Bristol", 51.4545, -2.5879, 20),
    Town("Glasgow", 55.8642, -4.2518, 30),
    Town("Cambridge", 52.2053, 0.1218, 12),
    Town("Oxford", 51.7520, -1.2577, 65),
    Town("Norwich", 52.6309, 1.2974, 20),
    Town("York", 53.9590, -1.0815, 18),
    Town("Exeter", 50.7184, -3.5339, 35),
    Town("Carlisle", 54.8925, -2.9329, 22),
)
OTHER_TOWNS = (
    Town("Liverpool", 53.4084, -2.9916, 20),
    Town("Edinburgh", 55.9533, -3.1883, 65),
    Town("Leicester", 52.6369, -1.1398, 62),
    Town("Swansea", 51.6214, -3.9436, 15),
    Town("Belfast", 54.5973, -5.9301, 8),
    Town("Brighton", 50.8225, -0.1372, 15),
    Town("Hull", 53.7457, -0.3367, 5),
    Town("Inverness", 57.4778, -4.2247, 10),
    Town("Dundee", 56.4620, -2.9707, 20),
    Town("Stoke", 53.0027, -2.1794, 120),
    Town("Bournemouth", 50.7192, -1.8808, 20),
    Town("Middlesbrough", 54.5742, -1.2350, 10),
)
ABROAD = (
    Town("Paris", 48.8566, 2.3522, 37, ARCOM),
    Town("Lyon", 45.7640, 4.8357, 172, ARCOM),
    Town("Marseille", 43.2965, 5.3698, 12, ARCOM),
    Town("New York", 40.7128, -74.0060, 12, FCC),
    Town("San Francisco", 37.7749, -122.4194, 18, FCC),
    Town("Orlando", 28.5384, -81.3789, 32, FCC),
)
TABLES = {
    "towns": ((TOWNS, True, False),),
    "no-anchor": ((TOWNS, False, False),),
    "other-towns": ((OTHER_TOWNS, True, False),),
    "abroad": ((ABROAD, True, False), (ABROAD, False, False)),
    "whole-air": ((TOWNS, True, True),),
}
"""Each part of a table has its towns, whether there is an anchor, and whether the air is whole."""


def row(plan, seeds, on_air):
    cells = {"Town": plan.town.name, "Import and plan (s)": f"{plan.took_s:.0f}"}
    rest = "Beacons / frequencies", "Expected (m)", "`ok`", "Median (m)", "Over expected"
    rest += "95th percentile (m)", "Outside 99.9%"
    if plan.site is None:
        return cells | dict.fromkeys(rest, "") | {rest[0]: "no site"}
    figures = Figures.of(trials.on_all_cores(partial(rehearsed, plan, on_air=on_air), seeds))
    expected_m = plan.plan["expected_error_m"]
    values = (
        f"{len(plan.site.beacons)} / {len(channels(plan.site.beacons))}",
        f"{expected_m:.1f}",
        f"{figures.ok} of {figures.count}",
        f"{figures.median_m:.1f}".replace("inf", "no fix"),
        f"{figures.median_m / expected_m:.2f}".replace("inf", ""),
        f"{figures.p95_m:.1f}".replace("inf", "no fix"),
        figures.wrong,
    )
    return cells | dict(zip(rest, values, strict=True))


def print_part(towns, anchored, is_whole, seeds, lists):
    with tempfile.TemporaryDirectory() as folder:
        plans = [planned(each, anchored, lists, Path(folder)) for each in towns]
    print("With an anchor:\n" if anchored else "With no anchor:\n")
    trials.print_table(
        [row(p, seeds, whole_air(p, lists) if is_whole and p.site else None) for p in plans]
    )
    for each in (each for each in plans if each.site is None):
        print(f"{each.town.name}: {each.plan['reason']}\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lists", type=Path, metavar="FOLDER")
    parser.add_argument("tables", nargs="*", metavar="TABLE", default=["towns"])
    parser.add_argument("--rounds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=9000)
    flags = parser.parse_args()
    if unknown := set(flags.tables) - set(TABLES):
        parser.error(f"there is no table {unknown.pop()}; use {', '.join(TABLES)}")
    if not flags.lists.is_dir():
        parser.error(f"{flags.lists} is no folder; give the one with the regulators' lists")
    seeds = range(flags.first_seed, flags.first_seed + flags.rounds)
    for name in flags.tables:
        for part in TABLES[name]:
            print_part(*part, seeds, flags.lists)


if __name__ == "__main__":
    main()
