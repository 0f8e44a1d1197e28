"""SigMF archives. The samples are read where they lie in the tar file, and never extracted."""

import itertools
import tarfile
from pathlib import Path, PurePosixPath

from soop_formats.checking import quote
from soop_formats.files import reading, size_of
from soop_formats.sigmf_files import DATA, META, Dataset, open_dataset
from soop_formats.stored import StoredRecording, read_bytes
from soop_formats.text import MAX_TEXT_BYTES, decode_text
from soop_protocol import InputError

_MAX_MEMBERS = 1000


def open_archive(
    path: Path, sample_rate_hz: float | None, frequency_hz: float | None
) -> StoredRecording:
    members = _members(path)
    metas = [name for name in members if name.suffix.lower() == META]
    if len(metas) != 1:
        raise InputError(
            f"{path}: it holds {len(metas)} SigMF recordings, not one; "
            "unpack it with `tar xf` and name a pair"
        )
    [meta] = metas

    def find(dataset: str | None) -> Dataset:
        name = meta.parent / (
            dataset or meta.stem + (DATA.upper() if meta.suffix.isupper() else DATA)
        )
        if name not in members:
            raise InputError(
                f"{path}: metadata only; its samples should be in {quote(name.name)}, "
                "which is missing"
            )
        return Dataset(path, members[name].offset_data, members[name].size)

    raw = read_bytes(path, members[meta].offset_data, min(members[meta].size, MAX_TEXT_BYTES + 1))
    return open_dataset(path, decode_text(raw, path), find, sample_rate_hz, frequency_hz)


def _members(path: Path) -> dict[PurePosixPath, tarfile.TarInfo]:
    """List the archive's regular files, without the `._` files that macOS adds."""
    try:
        with reading(path) as file, tarfile.open(fileobj=file, mode="r:") as archive:
            members = list(itertools.islice(archive, _MAX_MEMBERS + 1))
    except (tarfile.TarError, ValueError) as error:
        raise InputError(
            f"{path}: truncated, compressed or not a SigMF archive; copy it again, or unpack it"
        ) from error
    if len(members) > _MAX_MEMBERS:
        raise InputError(f"{path}: over the limit of {_MAX_MEMBERS:,} files in an archive")
    if any(member.issparse() for member in members):
        raise InputError(f"{path}: it holds a sparse file; unpack it with `tar xf`")
    files = {PurePosixPath(member.name): member for member in members if member.isfile()}
    if any(member.offset_data + member.size > size_of(path) for member in files.values()):
        raise InputError(f"{path}: truncated; copy it again")
    return {name: member for name, member in files.items() if not name.name.startswith("._")}
