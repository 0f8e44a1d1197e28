"""SigMF's capture segments, and the time at which each starts."""

import math
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from soop_formats.timestamps import leap_second_end_ns, parse_time_ns
from soop_protocol import InputError
from soop_protocol.values.constants import NS_PER_S

Count = Annotated[int, Field(ge=0, lt=1 << 63)]

_COARSE_STEPS_NS = (10**9, 10**8, 10**7, 10**6, 10**5, 10**4, 10**3, 100)
"""Light goes 30 m in the last."""


class Core(BaseModel):
    model_config = ConfigDict(alias_generator=lambda name: f"core:{name}", allow_inf_nan=False)


class Segment(Core):
    sample_start: Count = 0
    global_index: Count | None = None
    header_bytes: Count = 0
    frequency: Annotated[float, Field(ge=0)] | None = None
    datetime: str | None = None


class Timing(NamedTuple):
    """The clock at the first sample, and each segment's start in seconds from it."""

    start_ns: int | None
    starts_s: list[float]
    stamp_step_s: float | None
    """The resolution of the stamps that join segments, if any do and it is coarse."""
    leap_ns: int | None

    @classmethod
    def of(cls, segments: list[Segment], rate_hz: float, path: Path) -> "Timing":
        first, stamps_ns = segments[0], _stamps_ns(segments, path)
        origin = first.sample_start if first.global_index is None else first.global_index
        start_ns: int | None = None
        starts_s, joining_ns = list[float](), list[int]()
        for number, (segment, stamp_ns) in enumerate(zip(segments, stamps_ns, strict=True)):
            if number == 0:
                start_s = 0.0
            elif segment.global_index is not None:
                start_s = (segment.global_index - origin) / rate_hz
            elif stamp_ns is not None and start_ns is not None:
                start_s = (stamp_ns - start_ns) / NS_PER_S
                joining_ns.append(stamp_ns)
            else:
                gap = segment.sample_start - segments[number - 1].sample_start
                start_s = starts_s[-1] + gap / rate_hz
            if start_ns is None and stamp_ns is not None:
                start_ns = stamp_ns - round(start_s * NS_PER_S)
            starts_s.append(start_s)
        common_ns = math.gcd(*joining_ns)
        steps_s = (each / NS_PER_S for each in _COARSE_STEPS_NS if common_ns % each == 0)
        step_s = next(steps_s, None) if joining_ns else None
        return cls(start_ns or None, starts_s, step_s, leap_second_end_ns(first.datetime or ""))


def _stamps_ns(segments: list[Segment], path: Path) -> list[int | None]:
    """Each segment's stamp. Those after a leap second that a stamp shows are a second later."""
    stamps_ns: list[int | None] = []
    leap_ns = None
    for number, segment in enumerate(segments, start=1):
        if not segment.datetime:
            stamps_ns.append(None)
            continue
        try:
            stamp_ns = parse_time_ns(segment.datetime)
        except InputError as error:
            raise InputError(f"{path}: capture {number}, core:datetime: {error}") from error
        if ends_ns := leap_second_end_ns(segment.datetime):
            leap_ns = ends_ns
        elif leap_ns and stamp_ns >= leap_ns:
            stamp_ns += NS_PER_S
        stamps_ns.append(stamp_ns)
    return stamps_ns
