"""An emulated RTL-SDR: its settings, the commands that change them, and its stream of bytes."""

import logging
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from fractions import Fraction

import numpy as np

from soop_beacon_emu.emission import Transmitter
from soop_beacon_emu.instants import Instants, Span
from soop_beacon_emu.receiver import Receiver
from soop_beacon_emu.scenario import Scenario
from soop_beacon_emu.seeds import generator
from soop_beacon_emu.tuner import POWER_ON_HZ, Tuning
from soop_protocol.values.constants import NS_PER_S
from soop_protocol.wire.sample_codec import encode_samples

log = logging.getLogger(__name__)

R820T = 5
GAINS_TENTHS_DB = (
    0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254,
    280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496,
)  # fmt: skip
NOMINAL_GAIN_DB = 29.7
"""At this gain, a beacon that fills the band at the scenario's `snr_db` reaches `level_dbfs`."""
_TUNING_RANGE_HZ = (24e6, 1766e6)
_CRYSTAL_HZ = 28_800_000
_POWER_ON_RATE_HZ = 2_048_000
_MAX_CORRECTION_PPM = 488


class Command(IntEnum):
    """Those of rtl_tcp's commands that have an effect here."""

    FREQUENCY = 1
    RATE = 2
    GAIN_MODE = 3
    GAIN = 4
    PPM = 5
    TEST_COUNTER = 7
    GAIN_INDEX = 13


@dataclass(frozen=True)
class _Settings:
    tuning: Tuning
    rate_hz: float
    gain_db: float | None = None
    correction_ppm: int = 0
    counting: bool = False


def true_rate_hz(asked_hz: int) -> float | None:
    """Return the actual sample rate by librtlsdr's arithmetic, or None if it is refused."""
    if not (225_000 < asked_hz <= 300_000 or 900_000 < asked_hz <= 3_200_000):
        return None
    return (_CRYSTAL_HZ << 22) / ((_CRYSTAL_HZ << 22) // asked_hz & ~3)


class Dongle:
    """An RTL-SDR with no timer: commands carry the true time, and `due_ns` paces the reads.

    So the stream is the same however late it is rendered. `command` and `read` may each run on
    a thread of their own.
    """

    def __init__(self, scenario: Scenario, agent_id: str, epoch_ns: int) -> None:
        self._receiver = scenario.receiver(agent_id, epoch_ns)
        self._nominal_power = 1 + 10 ** (scenario.snr_db / 10)
        self._rng = generator(self._receiver.seed, "orders")
        rate_hz = true_rate_hz(round(scenario.sample_rate_hz)) or _POWER_ON_RATE_HZ
        self._settings = self._commanded = _Settings(Tuning(POWER_ON_HZ), rate_hz)
        self._changes: deque[tuple[int, _Settings]] = deque()
        """The pending settings, each with the true time at which it takes effect."""
        self._busy_until_ns = epoch_ns
        self._losses = deque(
            (epoch_ns + round(loss.at_s * NS_PER_S), loss.bytes)
            for loss in sorted(self._receiver.radio.lost_bytes, key=lambda each: each.at_s)
        )
        """The coming losses, each as its true time and its number of bytes."""
        self.start(epoch_ns)

    @property
    def pending_commands(self) -> int:
        return len(self._changes)

    def start(self, true_ns: int) -> None:
        """Begin a new stream, at the settings that the last one left."""
        self._first_s = self._next_s = self._reading_s(true_ns)
        self._bytes_to_lose = 0
        while self._losses and self._losses[0][0] < true_ns:
            self._losses.popleft()

    def command(self, command: int, value: int, true_ns: int) -> None:
        """Queue an rtl_tcp command. One that is unknown or out of range does nothing."""
        settings = self._apply(command, value)
        if settings == self._commanded:
            return
        delay_s, tuner = 0.0, self._receiver.radio
        if command == Command.FREQUENCY:
            delay_s = tuner.delay_s(
                value, self._commanded.rate_hz, self._rng.uniform(*tuner.retune_delay_s)
            )
        self._busy_until_ns = max(self._busy_until_ns, true_ns) + round(delay_s * NS_PER_S)
        self._commanded = settings
        self._changes.append((self._busy_until_ns, settings))

    def due_ns(self, count: int) -> int:
        """Return the true time by which this many more samples are taken, at the present rate."""
        end = Span(self._next_s, count, self._rate_hz).readings(np.array([float(count)]))
        return self._tuned_receiver().clock.true_time(end).first_ns

    def read(self, air: Sequence[Transmitter], most: int) -> bytes:
        """Return the next samples as cu8: `most` of them, or fewer around a change or a loss."""
        if self._losses and (ahead := self._samples_until(self._losses[0][0])) < most:
            if ahead <= 0:
                self._bytes_to_lose += self._losses.popleft()[1]
                return b""
            most = ahead
        data = self._render(air, most)
        lost = min(self._bytes_to_lose, len(data))
        self._bytes_to_lose -= lost
        return data[lost:]

    def _samples_until(self, true_ns: int) -> int:
        return math.ceil((self._reading_s(true_ns) - self._next_s) * self._rate_hz)

    def _render(self, air: Sequence[Transmitter], most: int) -> bytes:
        count = most
        if self._changes:
            ahead = self._samples_until(self._changes[0][0])
            if ahead <= 0:
                _, self._settings = self._changes.popleft()
                return b""
            count = min(most, ahead)
        span = Span(self._next_s, count, self._rate_hz)
        self._next_s = span.part(count, 0).start_s
        if self._settings.counting:
            return b"".join(map(self._counter, self._tuned_receiver().clock.contiguous_spans(span)))
        tuning = self._settings.tuning
        tuning = tuning._replace(frequency_hz=tuning.frequency_hz / self._correction)
        return encode_samples(self._tuned_receiver().render(air, tuning, span), "cu8")

    def _apply(self, command: int, value: int) -> _Settings:
        before, (lowest_hz, highest_hz) = self._commanded, _TUNING_RANGE_HZ
        signed = value - (1 << 32) if value >> 31 else value
        match command:
            case Command.FREQUENCY if not lowest_hz <= value <= highest_hz:
                log.warning("the tuner cannot reach %g MHz", value / 1e6)
            case Command.FREQUENCY if not self._receiver.radio.fails(value, before.rate_hz):
                return replace(before, tuning=Tuning(value, self._rng.random()))
            case Command.RATE:
                if rate_hz := true_rate_hz(value):
                    return replace(before, rate_hz=rate_hz)
                log.warning("an RTL-SDR has no sample rate of %d Hz", value)
            case Command.GAIN_MODE:
                return replace(before, gain_db=0.0 if value else None)
            case Command.GAIN:
                step = next((g for g in GAINS_TENTHS_DB if g >= signed), GAINS_TENTHS_DB[-1])
                return replace(before, gain_db=step / 10)
            case Command.GAIN_INDEX if value < len(GAINS_TENTHS_DB):
                return replace(before, gain_db=GAINS_TENTHS_DB[value] / 10)
            case Command.PPM if abs(signed) <= _MAX_CORRECTION_PPM:
                return replace(before, correction_ppm=signed)
            case Command.TEST_COUNTER:
                return replace(before, counting=bool(value))
        return before

    @property
    def _correction(self) -> float:
        """The factor by which the driver believes the crystal to be fast."""
        return 1 + self._settings.correction_ppm * 1e-6

    @property
    def _rate_hz(self) -> float:
        return self._settings.rate_hz / self._correction

    def _tuned_receiver(self) -> Receiver:
        gain_db, held_power = self._settings.gain_db, None
        if gain_db is not None:
            held_power = self._nominal_power * 10 ** ((NOMINAL_GAIN_DB - gain_db) / 10)
        clock = replace(self._receiver.clock, rate_hz=self._rate_hz)
        return replace(self._receiver, clock=clock, held_power=held_power, in_real_time=True)

    def _reading_s(self, true_ns: int) -> Fraction:
        reading = self._tuned_receiver().clock.reading(Instants.at(true_ns))
        return Fraction(reading.first_ns, NS_PER_S)

    def _counter(self, run: Span) -> bytes:
        """Return the test pattern: each byte is one more than the last, so lost samples show."""
        first = 2 * round((run.start_s - self._first_s) * Fraction(run.rate_hz))
        return (np.arange(2 * run.length) + first % 256).astype(np.uint8).tobytes()
