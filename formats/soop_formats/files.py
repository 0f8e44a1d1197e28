"""Opens and replaces files, and reports the operating system's errors as input errors."""

import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from soop_protocol import InputError


def expand_home(path: Path | str) -> Path:
    """Expand `~` as a shell does: `~name` stays as it is if there is no such user."""
    try:
        return Path(path).expanduser()
    except (RuntimeError, ValueError):
        return Path(path)


def exists(path: Path) -> bool:
    """Like `Path.exists`, but false instead of an error for an overlong or unreachable name."""
    return os.path.exists(path)  # noqa: PTH110


def with_extension(path: Path, extension: str) -> Path:
    """Return the file beside this one with another extension, in whatever letter case it exists."""
    stem = str(path).removesuffix(path.suffix)
    spellings = (extension.upper(), extension.lower(), extension.title())
    own = spellings[0] if path.suffix.isupper() else spellings[1]
    return next(filter(exists, (Path(stem + each) for each in (own, *spellings))), Path(stem + own))


@contextmanager
def reading(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise _unreadable(path, error) from error


@contextmanager
def writing(path: Path, flag: str = "") -> Iterator[None]:
    """Report an `OSError` in this block as a file that cannot be written."""
    try:
        yield
    except OSError as error:
        name = f"{flag}: {path}" if flag else f"{path}:"
        raise InputError(f"{name} cannot be written ({error.strerror or error})") from error


def size_of(path: Path) -> int:
    """Return a file's size. Refuse one that is empty or is not a regular file."""
    try:
        status = path.stat()
    except OSError as error:
        raise _unreadable(path, error) from error
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
        raise InputError(f"{path}: this is {kind}; name a file")
    if status.st_size == 0:
        raise InputError(f"{path}: the file is empty")
    return status.st_size


def write_atomically(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Replace a file atomically, so that a reader or a second writer sees one whole version."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _unreadable(path: Path, error: OSError) -> InputError:
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path}: no such file; check the name and the folder")
    return InputError(f"{path}: cannot be read ({error.strerror or error})")
