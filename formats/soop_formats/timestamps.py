"""ISO 8601 times to the nanosecond, where `datetime` stops at the microsecond."""

import re
import time
from datetime import UTC, datetime, timedelta

from soop_formats.checking import quote
from soop_protocol import InputError
from soop_protocol.values.constants import NS_PER_S

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FRACTION = re.compile(r"(?<=\d\d)[.,](\d+)")
_SECOND_60 = re.compile(r"(?<=\d\d:\d\d:)60")


def parse_time_ns(text: str) -> int:
    """Parse an ISO 8601 time to Unix nanoseconds. A time with no zone is UTC.

    Second 60 runs on into the next minute, as Unix time has no place for it.
    """
    fraction = _FRACTION.search(text)
    whole = _FRACTION.sub("", text, count=1).strip().upper().replace(" UTC", "Z")
    whole, extra_s = _SECOND_60.subn("59", whole, count=1)
    try:
        moment = datetime.fromisoformat(whole)
    except ValueError as error:
        raise InputError(
            f"{quote(text)} is not a time; write it as 2026-03-01T12:00:00.000Z"
        ) from error
    seconds = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(seconds=1)
    return (seconds + extra_s) * NS_PER_S + (int(fraction[1][:9].ljust(9, "0")) if fraction else 0)


def leap_second_end_ns(text: str) -> int | None:
    """If a time lies in a leap second, which ends a month, return the midnight after it."""
    if not _SECOND_60.search(text):
        return None
    seconds = parse_time_ns(text) // NS_PER_S
    is_new_month = seconds % 86_400 == 0 and time.gmtime(seconds).tm_mday == 1
    return seconds * NS_PER_S if is_new_month else None


def format_time_ns(unix_ns: int) -> str:
    seconds, nanoseconds = divmod(unix_ns, NS_PER_S)
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}.{nanoseconds:09d}Z"
