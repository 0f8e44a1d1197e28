"""Run `soopnav demo` and measure its pace, its accuracy and its agents' memory.

python benchmarks/demo.py [--rounds 50] [any other flag of the demo, such as --scenario FILE]
"""

import argparse
import re
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from soop_console.demo.score import Score
from support.demo_output import checked_fix

SOOPNAV = Path(sys.executable).with_name("soopnav")


def peak_memory_mb(launcher_pid):
    """Each living agent's peak resident memory, as Linux has recorded it."""
    peaks = {}
    for child in psutil.Process(launcher_pid).children():
        with suppress(psutil.Error, OSError):
            ids = [flag[5:] for flag in child.cmdline() if flag.startswith("--id=")]
            peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{child.pid}/status").read_text())
            if ids and peak:
                peaks[ids[0]] = int(peak[1]) * 1024 / 1e6
    return peaks


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=50)
    known, demo_flags = parser.parse_known_args()
    command = [SOOPNAV, "demo", "--json", f"--rounds={known.rounds}", *demo_flags]

    score, solved_s, memory_mb = Score(), {}, {}
    launched_s = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        for line in demo.stdout:
            checked = checked_fix(line)
            solved_s.setdefault(checked.fix.round, time.monotonic() - launched_s)
            score.add(checked)
            memory_mb |= peak_memory_mb(demo.pid)
    if not score.scored:
        return demo.returncode or 1

    first, last = min(solved_s), max(solved_s)
    print(f"first fix            {solved_s[first]:.1f} s after launch")
    if last > first:
        print(f"rounds a second      {(last - first) / (solved_s[last] - solved_s[first]):.2f}")
    print(f"ok fixes             {score.ok_fixes} of {score.fixes}")
    print(f"RMS position error   {score.position_rms_m:.2f} m")
    print(f"RMS velocity error   {score.velocity_rms_mps:.3f} m/s")
    print(f"inside 95% ellipse   {score.inside_ellipse} of {score.scored}")
    for agent, peak_mb in sorted(memory_mb.items()):
        print(f"peak memory          {peak_mb:.0f} MB (agent {agent})")
    return demo.returncode


if __name__ == "__main__":
    sys.exit(main())
