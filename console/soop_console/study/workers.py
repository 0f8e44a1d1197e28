"""Runs trials in worker processes, which exit with the study however it ends."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed

from soop_console.study.design import Design, Outcome, Trial
from soop_console.study.trial import run_trial
from soop_console.terminal import log_to_stderr


def run_trials(
    design: Design, trials: Sequence[Trial], jobs: int, keep: Callable[[list[Outcome]], None]
) -> None:
    """Hand each trial's outcomes to `keep` as it ends."""
    if min(jobs, len(trials)) <= 1:
        for trial in trials:
            keep(run_trial(design, trial))
        return
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        # Ctrl-C reaches the whole process group. Workers started now inherit this mask.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            futures = [pool.submit(run_trial, design, trial) for trial in trials]
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for future in as_completed(futures):
            keep(future.result())
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    log_to_stderr()

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
