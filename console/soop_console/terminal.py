"""Terminal output and logging, with markup and control codes in users' text made harmless."""

import logging
import sys
import unicodedata
import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

_PIPED_WIDTH = 120


def printable(text: str) -> str:
    """Return the text on one line, with control and direction codes spelled out as escapes."""
    return "".join(
        ascii(character)[1:-1] if _is_control(character) else character for character in text
    )


def console() -> "Console":
    """Return the console for results, on standard output."""
    from rich.console import Console

    width = None if sys.stdout.isatty() else _PIPED_WIDTH
    return Console(markup=False, emoji=False, highlight=False, width=width)


def log_to_stderr() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    for package in ("soop_formats", "soop_broker", "soop_agent", "soop_beacon_emu", "soop_console"):
        logging.getLogger(package).setLevel(logging.INFO)
    if not sys.warnoptions:  # NumPy's name a line of source, which tells a user nothing
        warnings.simplefilter("ignore", RuntimeWarning)


class _OneLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        label = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        return label + printable(record.message)


def _is_control(character: str) -> bool:
    return unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") or (
        unicodedata.bidirectional(character)
        in ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")
    )
