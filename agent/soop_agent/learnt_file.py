"""Keeps what GNSS has taught in a file, from a thread, so that a bad disk costs no round."""

import logging
import math
import time
from functools import partial
from pathlib import Path
from typing import Self

from soop_agent.outputs.write_queue import OPENING_S, WriteQueue
from soop_formats.gnss_files import read_learnt, write_learnt
from soop_protocol.values.gnss import LearntTowers

log = logging.getLogger(__name__)

_SAVE_EVERY_S = 30.0  # for the sake of an SD card
_LAST_WRITE_S = 1.5


class LearntFile:
    """Use `async with`. A file that holds something else is refused, and never written."""

    def __init__(self, path: Path) -> None:
        self.latest: LearntTowers | None = None
        self._path = path
        self._saved: LearntTowers | None = None
        self._saved_s, self._is_failing = -math.inf, False

    async def __aenter__(self) -> Self:
        self._queue = WriteQueue("learnt towers")
        try:
            await self._queue.run(self._read, OPENING_S)
        except BaseException:
            await self._queue.close(0)
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        self._save()
        await self._queue.close(_LAST_WRITE_S)

    def keep(self, learnt: LearntTowers | None, *, at_once: bool) -> None:
        self.latest = learnt or self.latest
        if at_once or time.monotonic() - self._saved_s >= _SAVE_EVERY_S:
            self._save()

    def _read(self) -> None:
        self.latest = self._saved = read_learnt(self._path)
        if self.latest:
            log.info("%s has %d towers that GNSS has taught", self._path, len(self.latest.towers))

    def _save(self) -> None:
        if self.latest and self.latest is not self._saved and not self._queue.waiting_size:
            self._saved, self._saved_s = self.latest, time.monotonic()
            self._queue.put(partial(self._write, self.latest), 1)

    def _write(self, learnt: LearntTowers) -> None:
        try:
            write_learnt(self._path, learnt)
        except OSError as error:
            if not self._is_failing:
                log.warning("cannot write %s (%s); fixes go on", self._path, error.strerror)
            self._is_failing = True
        else:
            self._is_failing = False
