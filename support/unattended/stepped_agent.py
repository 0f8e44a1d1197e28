"""The `soopnav` command, in a process whose time of day steps by an hour at each SIGUSR1."""

import signal
import time

STEP_S = 3600


def main():
    from soop_console.main import main as soopnav

    true_ns, steps = time.time_ns, []
    signal.signal(signal.SIGUSR1, lambda *_: steps.append(STEP_S * 10**9))
    time.time_ns = lambda: true_ns() + sum(steps)
    time.time = lambda: time.time_ns() / 1e9
    soopnav()


if __name__ == "__main__":
    main()
