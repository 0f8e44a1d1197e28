"""Appends each fix to a log, from a thread, so that a slow or full disk costs only the log."""

import errno
from pathlib import Path
from typing import Self

from soop_agent.outputs.write_queue import OPENING_S, QueuedOutput
from soop_formats.fix_log import append_fix, check_appendable
from soop_protocol import Fix, InputError


class LogWriter(QueuedOutput):
    def __init__(self, path: Path) -> None:
        super().__init__(str(path), self._append)
        self._path = path
        self._is_checked = False

    async def __aenter__(self) -> Self:
        """Refuse a file that cannot be a log, but not a full or slow disk."""
        await super().__aenter__()
        try:
            await self._queue.run(self._check, OPENING_S)
        except (OSError, InputError) as error:
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
                return self
            await self._queue.close(0)
            if isinstance(error, InputError):
                raise
            raise InputError(
                f"cannot log to {self._path}: {error.strerror}; name a file that can be written"
            ) from error
        return self

    def _check(self) -> None:
        check_appendable(self._path)
        self._is_checked = True

    def _append(self, fix: Fix) -> None:
        if not self._is_checked:
            self._check()
        self._path.parent.mkdir(parents=True, exist_ok=True)
        append_fix(self._path, fix)
