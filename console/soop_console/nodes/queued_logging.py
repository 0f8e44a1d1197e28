"""Logs from a thread, since standard error may be a file or a journal on a disk that hangs."""

import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from functools import partial

from soop_agent.outputs.write_queue import WriteQueue

_MAX_WAITING_RECORDS = 1000
_LAST_WRITES_S = 1.0


class _Queued(logging.Handler):
    def __init__(self, handlers: Sequence[logging.Handler]) -> None:
        super().__init__()
        self.queue, self._handlers = WriteQueue("logging"), handlers

    def emit(self, record: logging.LogRecord) -> None:
        if self.queue.waiting_size < _MAX_WAITING_RECORDS:
            for handler in self._handlers:
                self.queue.put(partial(handler.handle, record))


@asynccontextmanager
async def queued_logging() -> AsyncIterator[None]:
    root = logging.getLogger()
    direct = root.handlers
    root.handlers = [queued := _Queued(direct)]
    try:
        yield
    finally:
        try:
            await queued.queue.close(_LAST_WRITES_S)
        finally:
            root.handlers = direct
