"""Two agents on emulated rtl_tcp servers, with a fault every two minutes and nobody there.

python -m benchmarks.unattended [--minutes 30] [--every-s 120] [--faults NAME ...] [--keep DIR]

It needs Linux, Mosquitto and gpsd. It exits with 3 after a wrong `ok` fix, a fix that is missing
from its agent's log, or over 30 s in which an agent or its gpsd gave no fix.
"""

import argparse
import asyncio
import sys
import tempfile
from pathlib import Path

from support.unattended.faults import FAULTS, SPELL_S
from support.unattended.run import run
from support.unattended.station import gpsd_program

LONGEST_GAP_S = 30
HEADINGS = "fault", "at", "lasted s", "fixes", "ok", "wrong", "lost lines", "gap s", "at gpsd s"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--every-s", type=float, default=120)
    parser.add_argument("--faults", nargs="+", choices=FAULTS, default=[*FAULTS], metavar="NAME")
    parser.add_argument("--guard", default="auto")
    parser.add_argument("--keep", type=Path, help="a new folder for the logs and the messages")
    flags = parser.parse_args()
    if not SPELL_S < flags.every_s <= 60 * flags.minutes:
        parser.error(f"--every-s must be over {SPELL_S}, and no longer than the run")
    if not gpsd_program():
        parser.error("gpsd is not installed")
    if flags.keep:
        flags.keep.mkdir(parents=True)
    count = round(60 * flags.minutes / flags.every_s)
    with tempfile.TemporaryDirectory() as name:
        folder, guard = (flags.keep or Path(name)).resolve(), f"--guard={flags.guard}"
        results = asyncio.run(run(folder, flags.faults, count, flags.every_s, [guard]))
    for fault, *cells in (HEADINGS, *results):
        texts = (f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in cells)
        print(fault.ljust(14), *(text.rjust(10) for text in texts))
    whole = results[-1]
    is_met = max(whole.gap_s, whole.gpsd_gap_s) <= LONGEST_GAP_S
    is_met &= whole.wrong == whole.lost_lines == 0
    target = f"no wrong fix, no lost line and no gap over {LONGEST_GAP_S} s"
    print("met:" if is_met else "MISSED:", target)
    return 0 if is_met else 3


if __name__ == "__main__":
    sys.exit(main())
