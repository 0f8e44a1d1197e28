"""Running a benchmark's trials, and printing their table."""

import os
from concurrent.futures import ProcessPoolExecutor

from threadpoolctl import threadpool_limits


def on_all_cores(function, arguments):
    with ProcessPoolExecutor(os.cpu_count(), initializer=threadpool_limits, initargs=(1,)) as pool:
        return list(pool.map(function, arguments, chunksize=1 + len(arguments) // 200))


def print_table(rows):
    """Dictionaries with the same keys, as a Markdown table."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    for line in lines:
        print("| " + " | ".join(map(str, line)) + " |", flush=True)
    print()
