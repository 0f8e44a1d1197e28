"""Reads only the parts of two recordings that overlap in time."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from soop_formats.kiwisdr import WEEK_NS
from soop_formats.stored import Capture, StoredRecording
from soop_protocol import InputError, Measurement, Snippet
from soop_protocol.values.constants import NS_PER_S

MAX_OVERLAP_SAMPLES = 1 << 22
_LEAST_SAMPLES = 512


class Side(NamedTuple):
    """One file's capture. Times count from the first file's first sample."""

    stored: StoredRecording
    capture: Capture
    shift_s: float

    @property
    def begin_s(self) -> float:
        return self.shift_s + self.capture.start_s

    @property
    def end_s(self) -> float:
        return self.begin_s + self.capture.count / self.stored.sample_rate_hz

    def read(self, begin_s: float, end_s: float, longest_s: float = math.inf) -> Snippet:
        """Read between two times, or for `longest_s` from the first.

        With next to nothing there, read from the start: the estimator says how far apart they lie.
        """
        rate_hz, count = self.stored.sample_rate_hz, self.capture.count
        low = max(math.floor((begin_s - self.begin_s) * rate_hz), 0)
        high = math.ceil(min((end_s - self.begin_s) * rate_hz, count))
        if high - low < min(_LEAST_SAMPLES, count):
            low, high = 0, count
        wanted = max(round(min(high - low, longest_s * rate_hz, MAX_OVERLAP_SAMPLES)), 1)
        return self.stored.snippet(self.capture, low, wanted, self.shift_s)


class Window(NamedTuple):
    """Two snippets, both timed from the first file's first sample."""

    first: Snippet
    second: Snippet
    offset_s: float
    """The known part of the clocks' difference, left out of the second snippet's time."""
    notes: tuple[str, ...]

    def in_file_terms(self, measurement: Measurement) -> Measurement:
        """Refer a measurement of these snippets to the start of the whole files."""
        changes: dict[str, object] = {"warnings": self.notes + measurement.warnings}
        if measurement.at_s is not None and measurement.tdoa_s is not None:
            changes["at_s"] = measurement.at_s + self.first.start_s
            changes["tdoa_s"] = measurement.tdoa_s + self.offset_s
        return measurement.model_copy(update=changes)


@dataclass(frozen=True)
class Overlap:
    """A capture of each file, and the span in which they overlap by their clocks."""

    sides: tuple[Side, Side]
    declared_offset_s: float

    @classmethod
    def of(
        cls, first: StoredRecording, second: StoredRecording, frequency_hz: float | None
    ) -> Self:
        """For each file's first capture that holds the carrier."""
        one, other = _choose_captures(first, second, frequency_hz)
        lag_ns, declared_ns = second_start_ns(first, second)
        sides = Side(first, one, 0.0), Side(second, other, (lag_ns - declared_ns) / NS_PER_S)
        return cls(sides, declared_ns / NS_PER_S)

    @classmethod
    def in_turn(
        cls, first: StoredRecording, second: StoredRecording, frequency_hz: float | None
    ) -> list[Self]:
        """For each pair of captures in two files of one sequence; with a carrier, those with it."""
        _choose_captures(first, second, frequency_hz)  # refuses a carrier that none holds
        return [
            cls.of(replace(first, captures=(one,)), replace(second, captures=(other,)), None)
            for one, other in zip(first.captures, second.captures, strict=True)
            if not frequency_hz or abs(one.frequency_hz - frequency_hz) <= first.sample_rate_hz / 2
        ]

    @property
    def begin_s(self) -> float:
        return max(each.begin_s for each in self.sides)

    @property
    def end_s(self) -> float:
        return min(each.end_s for each in self.sides)

    @property
    def length_s(self) -> float:
        return self.end_s - self.begin_s

    @property
    def window_s(self) -> float:
        """The most that is read at once."""
        return MAX_OVERLAP_SAMPLES / max(each.stored.sample_rate_hz for each in self.sides)

    def read(
        self, begin_s: float, max_delay_s: float, length_s: float | None = None, delay_s: float = 0
    ) -> Window:
        """Read the first file from this time, and the second `delay_s` later, give or take.

        With no length, both are read as far as they overlap, and as a window allows.
        """
        (one, other), window_s = self.sides, self.window_s
        other = other._replace(shift_s=other.shift_s - delay_s)
        margin_s = min(max_delay_s, window_s / 2)
        span_s = (begin_s, begin_s + length_s) if length_s else (begin_s, self.end_s)
        wider_s = span_s[0] - margin_s, span_s[1] + margin_s
        snippets = (
            one.read(*span_s if length_s else wider_s, window_s),
            other.read(*wider_s, window_s),
        )
        notes = [note] if (note := one_sided_time(one.stored, other.stored)) else []
        for side, snippet in zip((one, other), snippets, strict=True):
            there_s = min(side.end_s, wider_s[1]) - max(side.begin_s, self.begin_s - margin_s)
            if not length_s and there_s > window_s * (1 + 1e-6):
                notes.append(
                    f"{side.stored.path}: read {len(snippet.samples):,} of {side.capture.count:,} "
                    f"samples, from {snippet.start_s - side.shift_s:.6g} s on; --every measures all"
                )
        if margin_s < max_delay_s and max(s.end_s - s.begin_s for s in self.sides) > window_s:
            notes.append(
                f"recordings this long are searched only to a delay of about {margin_s:.3g} s"
            )
        return Window(*snippets, self.declared_offset_s + delay_s, tuple(notes))


def second_start_ns(first: StoredRecording, second: StoredRecording) -> tuple[int, int]:
    """Return the second recording's start minus the first's, and the declared part of that."""
    if first.start_ns is None or second.start_ns is None:
        return 0, 0
    lag_ns = second.start_ns - first.start_ns
    for sign, one, other in ((1, first, second), (-1, second, first)):
        if one.leap_ns and not other.leap_ns and (other.start_ns or 0) >= one.leap_ns:
            lag_ns += sign * NS_PER_S
    if not (first.week_is_known and second.week_is_known):
        lag_ns = (lag_ns + WEEK_NS // 2) % WEEK_NS - WEEK_NS // 2
    return lag_ns, second.declared_offset_ns - first.declared_offset_ns


def one_sided_time(first: StoredRecording, second: StoredRecording) -> str | None:
    """Return a warning if only one of the files has a timestamp."""
    untimed = [stored.path for stored in (first, second) if stored.start_ns is None]
    if len(untimed) != 1:
        return None
    return f"{untimed[0]} has no time, so both recordings are taken to start at zero"


def _choose_captures(
    first: StoredRecording, second: StoredRecording, frequency_hz: float | None
) -> tuple[Capture, Capture]:
    """Return each file's first capture that holds the carrier: by default the first's tuning."""
    carrier_hz = frequency_hz or first.captures[0].frequency_hz
    chosen = []
    for stored in (first, second):
        reach_hz = stored.sample_rate_hz / 2
        holding = [c for c in stored.captures if abs(c.frequency_hz - carrier_hz) <= reach_hz]
        if frequency_hz and not holding:
            tunings = list(dict.fromkeys(f"{c.frequency_hz / 1e6:.9g}" for c in stored.captures))
            raise InputError(
                f"{stored.path}: --frequency {frequency_hz / 1e6:.9g} MHz is outside its band, "
                f"which reaches {reach_hz / 1e6:.6g} MHz from {', '.join(tunings[:12])} MHz"
            )
        chosen.append((holding or stored.captures)[0])
    return chosen[0], chosen[1]
