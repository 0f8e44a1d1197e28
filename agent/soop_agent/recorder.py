"""Saves each round so that `soopnav locate` can solve it again."""

import logging
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from soop_formats.recordings import write_recording
from soop_formats.sites import read_site, write_site
from soop_protocol.errors import InputError
from soop_protocol.recording import Recording
from soop_protocol.site import Site

log = logging.getLogger(__name__)


class Recorder:
    """Writes both agents' recordings, so one disk is enough.

    Two agents may share the folder: they write the same bytes, each file atomically. What an
    earlier run left under a name that this run needs is moved into `earlier/`.
    """

    def __init__(self, folder: Path, site: Site) -> None:
        self._folder = folder
        self._failing = False
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._earlier = {path.name: _stamp(path) for path in folder.glob("round-*")}
            self._write_site(site)
        except OSError as error:
            raise InputError(
                f"cannot record in {folder}: {error.strerror}; name a folder that can be written"
            ) from error

    def save(self, round_number: int, *recordings: Recording) -> None:
        """Never raises for the disk's sake. Recording resumes when the disk does."""
        folder = self._folder / f"round-{round_number:06d}"
        try:
            if stamp := self._earlier.pop(folder.name, None):
                self._set_aside(folder, stamp)
            folder.mkdir(exist_ok=True)
            for recording in recordings:
                write_recording(folder / recording.agent, recording)
        except (OSError, InputError) as error:
            if not self._failing:
                log.warning("not recording from round %d; fixes go on: %s", round_number, error)
            self._failing = True
        else:
            if self._failing:
                log.warning("recording again from round %d", round_number)
            self._failing = False

    def _write_site(self, site: Site) -> None:
        path = self._folder / "site.toml"
        with suppress(InputError):
            if read_site(path) == site:
                return
        with suppress(FileNotFoundError):
            self._set_aside(path, _stamp(path))
        write_site(path, site)

    def _set_aside(self, path: Path, stamp: str) -> None:
        target = self._folder / "earlier" / f"{stamp}-{path.name}"
        target.parent.mkdir(exist_ok=True)
        try:
            path.rename(target)
        except OSError:
            if not target.exists():  # if it does, the other agent was quicker
                raise


def _stamp(path: Path) -> str:
    return datetime.fromtimestamp(path.stat().st_mtime, UTC).strftime("%Y%m%dT%H%M%S.%fZ")
