"""A radio that plays back a run which `--record` saved."""

import asyncio
import time
from collections.abc import Sequence
from pathlib import Path

from soop_formats.gnss_files import RecordedGnss
from soop_formats.recorded_runs import recorded_rounds
from soop_formats.recordings import open_recording, read_recording
from soop_protocol import Dwell, InputError, Recording
from soop_protocol.session.context import REPLAY


class ReplayRadio:
    """Returns each round as recorded, with its own times, whatever t0 and plan are requested."""

    identity = REPLAY

    def __init__(self, folder: Path, agent: str) -> None:
        self._folder, self._rounds = folder, recorded_rounds(folder, agent)
        self._gnss = RecordedGnss(folder)
        self._gnss.of(agent)  # so that a bad file is refused now
        first = next(iter(self._rounds.values()))
        self.sample_rate_hz = open_recording(first, None, None, None).sample_rate_hz

    def now_ns(self) -> int:
        return time.time_ns()

    async def capture(
        self, agent: str, round_number: int, t0_ns: int, dwells: Sequence[Dwell]
    ) -> Recording:
        if round_number not in self._rounds:
            raise InputError(f"round {round_number} is not in {self._folder}")
        recording = await asyncio.to_thread(read_recording, self._rounds[round_number])
        return self._gnss.added_to(recording)
