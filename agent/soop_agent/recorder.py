"""Saves each round so that `soopnav locate` can solve it again."""

import errno
import logging
from functools import partial
from pathlib import Path
from typing import Self

from soop_agent.outputs.write_queue import LAST_WRITES_S, OPENING_S, WriteQueue
from soop_formats.recorded_runs import RoundFolder
from soop_protocol import InputError, Recording, Site

log = logging.getLogger(__name__)

MAX_WAITING_BYTES = 128 << 20
"""Once this much waits for the disk, further rounds go unrecorded."""
_LAST_WRITES_IF_STOPPED_S = 3.0
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Recorder:
    """Writes rounds from a thread, so a bad disk costs only the recording. Use `async with`."""

    def __init__(self, folder: Path, site: Site) -> None:
        self._path = folder
        self._folder = RoundFolder(folder, site)
        self._failing = self._overflowing = False

    async def __aenter__(self) -> Self:
        """Refuse an unwritable folder, but not a full or slow disk."""
        self._queue = WriteQueue("recorder")
        try:
            await self._queue.run(self._folder.open, OPENING_S)
        except (OSError, InputError) as error:
            if not _is_for_lack_of_room(error):
                await self._queue.close(0)
                why = getattr(error, "strerror", error)
                raise InputError(
                    f"cannot record in {self._path}: {why}; name a folder that can be written"
                ) from error
        return self

    async def __aexit__(self, stopped_by: object, *_: object) -> None:
        timeout_s = _LAST_WRITES_IF_STOPPED_S if stopped_by else LAST_WRITES_S
        if not await self._queue.close(timeout_s):
            log.warning("the disk is slow, so the last rounds may be missing from %s", self._path)

    def save(self, round_number: int, *recordings: Recording) -> None:
        """Queue a round, without blocking or raising. Recording resumes when the disk does."""
        waiting_bytes = self._queue.waiting_size
        if waiting_bytes < MAX_WAITING_BYTES:
            self._queue.put(partial(self._write, round_number, recordings), _size_bytes(recordings))
            if self._overflowing and not waiting_bytes:
                log.warning("recording again from round %d", round_number)
                self._overflowing = False
        elif not self._overflowing:
            log.warning(
                "not recording from round %d; fixes go on: the disk is too slow", round_number
            )
            self._overflowing = True

    def _write(self, round_number: int, recordings: tuple[Recording, ...]) -> None:
        try:
            self._folder.write(round_number, *recordings)
        except Exception as error:
            if not self._failing:
                log.warning("not recording from round %d; fixes go on: %s", round_number, error)
            self._failing = True
        else:
            if self._failing:
                log.warning("recording again from round %d", round_number)
            self._failing = False


def _is_for_lack_of_room(error: BaseException) -> bool:
    cause = error.__cause__ or error.__context__
    if isinstance(error, InputError) and cause:
        return _is_for_lack_of_room(cause)
    return isinstance(error, OSError) and error.errno in _NO_ROOM


def _size_bytes(recordings: tuple[Recording, ...]) -> int:
    return sum(snippet.samples.nbytes for each in recordings for snippet in each.snippets)
