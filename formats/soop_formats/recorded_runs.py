"""The folder that `--record` writes: a site file, and a folder of recordings for each round."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from soop_formats.gnss_files import append_gnss
from soop_formats.recordings import load_round, open_recording
from soop_formats.sigmf_files import write_recording
from soop_formats.sites import read_site, write_site
from soop_protocol import InputError, Recording, Site
from soop_protocol.wire.digest import beacons_digest


class RoundFolder:
    """Writes the site and both agents' recordings, so that one disk holds a whole run.

    Two agents may share the folder: they write the same bytes, each file atomically. What an
    earlier run left under a name that this run needs is moved into `earlier/`.
    """

    def __init__(self, folder: Path, site: Site) -> None:
        self._folder = folder
        self._site = site
        self._earlier: dict[str, str] | None = None
        self._has_site = False

    def open(self) -> None:
        """Make the folder and its site file, if that is still to do."""
        if self._earlier is None:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._earlier = dict(_stamped_rounds(self._folder))
        if not self._has_site:
            self._write_site()
            self._has_site = True

    def write(self, round_number: int, *recordings: Recording) -> None:
        self.open()
        folder = self._folder / f"round-{round_number:06d}"
        if self._earlier and (stamp := self._earlier.pop(folder.name, None)):
            self._set_aside(folder, stamp)
        folder.mkdir(exist_ok=True)
        try:
            for recording in recordings:
                write_recording(folder / recording.agent, recording)
                if recording.gnss:
                    append_gnss(self._folder, recording.agent, recording.gnss)
        except (OSError, InputError):
            with suppress(OSError):  # or a full disk would gather an empty folder each round
                folder.rmdir()
            raise

    def _write_site(self) -> None:
        path = self._folder / "site.toml"
        with suppress(InputError):
            if (before := read_site(path)) == self._site:
                return
            if beacons_digest(before) != beacons_digest(self._site):
                self._set_rounds_aside()  # or a replay would solve them with the wrong beacons
        with suppress(FileNotFoundError):
            self._set_aside(path, _stamp(path))
        write_site(path, self._site)

    def _set_rounds_aside(self) -> None:
        while self._earlier:
            name, stamp = self._earlier.popitem()
            self._set_aside(self._folder / name, stamp)

    def _set_aside(self, path: Path, stamp: str) -> None:
        target = self._folder / "earlier" / f"{stamp}-{path.name}"
        target.parent.mkdir(exist_ok=True)
        try:
            path.rename(target)
        except OSError:
            if not target.exists():  # if it does, the other agent was quicker
                raise


def round_folders(folder: Path) -> dict[int, Path]:
    """Return each round's folder by its number, in order."""
    try:
        paths = list(folder.iterdir())
    except OSError as error:
        raise InputError(
            f"{folder}: {error.strerror}; name a folder that `--record` wrote"
        ) from error
    named = ((re.fullmatch(r"round-([0-9]{1,15})", path.name), path) for path in paths)
    if not (rounds := sorted((int(match[1]), path) for match, path in named if match)):
        raise InputError(f"no rounds in {folder}; name a folder that `--record` wrote")
    return dict(rounds)


def recorded_rounds(folder: Path, agent: str) -> dict[int, Path]:
    """Return that agent's recordings by round, in order. A round that failed left none."""
    saved = {
        (int(match[1]), path.stem): path
        for path in folder.glob("round-*/*.sigmf-meta")
        if (match := re.fullmatch(r"round-0*([1-9][0-9]{0,14})", path.parent.name))
    }
    if not saved:
        raise InputError(f"radio: no rounds in {folder}; name a folder that `--record` wrote")
    rounds = {number: path for (number, name), path in sorted(saved.items()) if name == agent}
    if not rounds:
        names = " or ".join(sorted({name for _, name in saved}))
        raise InputError(f"radio: {folder} has no recordings by {agent}; set the id to {names}")
    return rounds


def read_round(folder: Path) -> tuple[Recording, Recording]:
    """Return both agents' recordings in a round's folder, in the order of their ids."""
    # Names with a leading dot are what macOS leaves beside each file on a memory stick.
    paths = [path for path in folder.glob("*.sigmf-meta") if not path.name.startswith(".")]
    if len(paths) != 2:
        raise InputError(f"{folder} should hold two agents' recordings, and has {len(paths)}")
    stored = [open_recording(path, None, None, None) for path in sorted(paths)]
    return load_round(*sorted(stored, key=lambda each: each.agent))


def _stamped_rounds(folder: Path) -> Iterator[tuple[str, str]]:
    for path in folder.glob("round-*"):
        with suppress(FileNotFoundError):  # the other agent has just set it aside
            yield path.name, _stamp(path)


def _stamp(path: Path) -> str:
    return datetime.fromtimestamp(path.stat().st_mtime, UTC).strftime("%Y%m%dT%H%M%S.%fZ")
