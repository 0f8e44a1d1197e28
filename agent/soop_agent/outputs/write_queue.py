"""Runs writes on a thread, so that a disk or a pipe that hangs holds up nothing else."""

import asyncio
import logging
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Self

from soop_protocol import Fix

log = logging.getLogger(__name__)

MAX_WAITING_FIXES = 1000
OPENING_S = 3.0
"""How long the start waits to hear that a file cannot be written."""
LAST_WRITES_S = 10.0
_LAST_WRITES_IF_STOPPED_S = 1.5

Write = Callable[[], object]


class WriteQueue:
    """Runs each write in turn. Its thread is a daemon, so it cannot keep the process alive."""

    def __init__(self, name: str) -> None:
        self._waiting = queue.SimpleQueue[tuple[Write, int, Future[None]] | None]()
        self._lock = threading.Lock()
        self.waiting_size = 0
        """The sum of the sizes of the writes that are not yet done."""
        threading.Thread(target=self._write_all, name=name, daemon=True).start()

    def put(self, write: Write, size: int = 1) -> Future[None]:
        done = Future[None]()
        done.set_running_or_notify_cancel()  # a wait that gives up must not cancel the write
        self._count(size)
        self._waiting.put((write, size, done))
        return done

    async def run(self, write: Write, timeout_s: float | None) -> bool:
        """Queue a write, and return whether it was done in time. If so, raise what it raised."""
        done = asyncio.wrap_future(self.put(write, 0))
        try:
            if in_time := bool((await asyncio.wait([done], timeout=timeout_s))[0]):
                done.result()
        finally:
            done.cancel()
        return in_time

    async def close(self, timeout_s: float | None) -> bool:
        """Wait for the last writes, and return whether they were done in time."""
        try:
            return await self.run(lambda: None, timeout_s)
        finally:
            self._waiting.put(None)

    def _count(self, size: int) -> None:
        with self._lock:
            self.waiting_size += size

    def _write_all(self) -> None:
        while waiting := self._waiting.get():
            write, size, done = waiting
            try:
                write()
            except Exception as error:
                done.set_exception(error)
            else:
                done.set_result(None)
            self._count(-size)


class QueuedOutput:
    """Hands each fix to `write` on a thread, and warns once if that fails or falls behind.

    At a normal end it waits `patience_s` for the last writes. None sets no limit.
    """

    def __init__(
        self, name: str, write: Callable[[Fix], None], patience_s: float | None = LAST_WRITES_S
    ) -> None:
        self._name, self._write, self._patience_s = name, write, patience_s
        self._failing = self._overflowing = False

    async def __aenter__(self) -> Self:
        self._queue = WriteQueue(self._name)
        return self

    async def __aexit__(self, stopped_by: object, *_: object) -> None:
        if not await self._queue.close(
            _LAST_WRITES_IF_STOPPED_S if stopped_by else self._patience_s
        ):
            log.warning("%s is slow, so it may miss the last fixes", self._name)

    def send(self, fix: Fix) -> None:
        waiting = self._queue.waiting_size
        if waiting < MAX_WAITING_FIXES:
            self._queue.put(partial(self._try_to_write, fix))
            self._overflowing &= waiting > 0
        elif not self._overflowing:
            log.warning("%s is too slow, so it will miss fixes", self._name)
            self._overflowing = True

    def _try_to_write(self, fix: Fix) -> None:
        try:
            self._write(fix)
        except Exception as error:
            if not self._failing:
                why = getattr(error, "strerror", error)
                log.warning("not writing to %s; fixes go on: %s", self._name, why)
            self._failing = True
        else:
            if self._failing:
                log.info("writing to %s again from round %s", self._name, fix.round)
            self._failing = False
