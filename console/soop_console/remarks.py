"""Keeps remarks short, and tells one from a repeat of it."""

import re
from collections.abc import Iterable

_PARTICULARS = re.compile(r"\s\([^()]*\)$|(?<![\w.])[-+]?\d[\d.,]*")
_MAX_NAMES = 2


def gist(remark: str) -> str:
    """Return a remark without its figures, or the list of names that ends it."""
    return _PARTICULARS.sub("", remark)


def abridged(remark: str) -> str:
    """Return a remark with a count in place of most of a long list of names at its end."""
    listed = re.search(r"\(([^()]*)\)$", remark)
    if not listed or len(names := listed[1].split(", ")) <= _MAX_NAMES + 1:
        return remark
    shown = ", ".join(names[:_MAX_NAMES])
    return f"{remark[: listed.start()]}({shown} and {len(names) - _MAX_NAMES} more)"


def distinct(remarks: Iterable[str], known: Iterable[str] = ()) -> list[str]:
    """Return the first of each gist, unless a known remark has it."""
    gists, kept = set(map(gist, known)), []
    for each in remarks:
        if gist(each) not in gists:
            gists.add(gist(each))
            kept.append(each)
    return kept
