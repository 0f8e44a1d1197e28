"""The `soopnav` command as real processes that never outlive their test."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

SOOPNAV = Path(sys.executable).with_name("soopnav")
TIMEOUT_S = 120


def need(found, package):
    """Skip the test if a system package was not found. In CI, fail it."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{package} is not installed")


@contextmanager
def running(*arguments, program=SOOPNAV, env=None, **options):
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("SOOPNAV_")}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    command = [program, *map(str, arguments)]
    with subprocess.Popen(command, text=True, env=inherited | (env or {}), **options) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process):
    stdout, stderr = process.communicate(timeout=TIMEOUT_S)
    assert "Traceback" not in stderr, stderr
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def run(*arguments, **options):
    with running(*arguments, **options) as process:
        return finish(process)


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def survivors(processes, timeout_s=30):
    """Those of these processes that still run after a while. They are killed."""
    for _ in range(10 * timeout_s):
        processes = [process for process in processes if _is_alive(process)]
        if not processes:
            break
        psutil.wait_procs(processes, timeout=0.1)
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    return processes


def _is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
