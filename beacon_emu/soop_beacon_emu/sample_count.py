"""An agent's clock as its count of samples, which lags the oscillator after an overflow."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from soop_beacon_emu.clock import NodeClock
from soop_beacon_emu.instants import Floats, Instants, Span
from soop_protocol.values.base import StrictValue, Value


class Loss(StrictValue):
    """A gap in the samples, when the agent has counted `at_s` since it was switched on."""

    at_s: Annotated[float, Field(ge=0, le=1e8)]
    samples: Annotated[int, Field(ge=1, le=10_000_000)]


class ByteLoss(StrictValue):
    """A gap in an rtl_tcp stream, `at_s` after its server started. It may split a sample."""

    at_s: Annotated[float, Field(ge=0, le=1e8)]
    bytes: Annotated[int, Field(ge=1, le=20_000_000)]


class Losses(Value):
    lost: Annotated[tuple[Loss, ...], Field(max_length=64)] = ()
    lost_every_s: Annotated[float, Field(ge=0.1, le=1e8)] | None = None
    lost_bytes: Annotated[tuple[ByteLoss, ...], Field(max_length=64)] = ()

    @model_validator(mode="after")
    def _fit_in_their_period(self) -> Self:
        if self.lost_every_s and any(loss.at_s >= self.lost_every_s for loss in self.lost):
            raise ValueError("a loss comes after lost_every_s; lower its at_s")
        return self


@dataclass(frozen=True)
class SampleCount:
    """A clock that reads as the oscillator does, less the time of the samples lost so far."""

    oscillator: NodeClock
    losses: Losses
    rate_hz: float

    def reading(self, true: Instants) -> Instants:
        """Return the clock at these true times. It stands still while samples are being lost."""
        ticked = self.oscillator.reading(true)
        if not self.losses.lost:
            return ticked
        laps, within_s = self._laps(self.oscillator.elapsed_s(ticked), self._lap_loss_s)
        lost_s, earlier_s = laps * self._lap_loss_s, 0.0
        for loss in sorted(self.losses.lost, key=lambda each: each.at_s):
            gap_s = loss.samples / self.rate_hz
            lost_s = lost_s + np.clip(within_s - loss.at_s - earlier_s, 0, gap_s)
            earlier_s += gap_s
        return ticked.plus(-lost_s)

    def true_time(self, reading: Instants) -> Instants:
        lost = self._lost_by(self.oscillator.elapsed_s(reading))
        return self.oscillator.true_time(reading.plus(lost / self.rate_hz))

    def contiguous_spans(self, span: Span) -> Iterator[Span]:
        """Split a span at the losses, and time each part by the oscillator."""
        begin_s = float(span.start_s - self.oscillator.first_reading_s)
        times_s = self._loss_times_s(begin_s, begin_s + span.length / span.rate_hz)
        cuts = {math.ceil((at_s - begin_s) * span.rate_hz) for at_s in times_s}
        inner = sorted(cut for cut in cuts if 0 < cut < span.length)
        for first, end in pairwise([0, *inner, span.length]):
            middle_s = begin_s + (first + end - 1) / 2 / span.rate_hz
            lost = round(self._lost_by(np.array([middle_s]))[0])
            start_s = span.part(first, 0).start_s + lost / Fraction(self.rate_hz)
            yield Span(start_s, end - first, span.rate_hz)

    @property
    def _lap_loss_s(self) -> float:
        return sum(loss.samples for loss in self.losses.lost) / self.rate_hz

    def _laps(self, elapsed_s: Floats, longer_s: float = 0.0) -> tuple[Floats, Floats]:
        """Return how many times the pattern of losses has repeated, and the time since."""
        if self.losses.lost_every_s is None:
            return np.zeros_like(elapsed_s), elapsed_s
        lap_s = self.losses.lost_every_s + longer_s
        laps = np.maximum(elapsed_s // lap_s, 0)
        return laps, elapsed_s - laps * lap_s

    def _lost_by(self, counted_s: Floats) -> Floats:
        laps, within_s = self._laps(counted_s)
        lost = np.zeros_like(counted_s)
        for loss in self.losses.lost:
            lost += loss.samples * (laps + (within_s >= loss.at_s))
        return lost

    def _loss_times_s(self, begin_s: float, end_s: float) -> list[float]:
        """Return the times of the losses in every repetition that this interval touches."""
        (first, last), _ = self._laps(np.array([begin_s, end_s]))
        lap_s, laps = self.losses.lost_every_s or 0.0, range(int(first), int(last) + 1)
        return [lap * lap_s + loss.at_s for lap in laps for loss in self.losses.lost]
