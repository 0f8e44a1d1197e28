"""An rtl_tcp client. The server sends a 12-byte header, then samples, and answers no command."""

import logging
import math
import socket
import struct
from enum import IntEnum

from soop_agent.radios.device import READ_TIMEOUT_S, RadioError
from soop_agent.radios.rtl_rates import HIGHEST_RELIABLE_HZ, true_rate_hz
from soop_broker.address import host_and_port

log = logging.getLogger(__name__)

GREETING_S = 4.0
_HEADER = struct.Struct(">4sII")
_TUNERS = dict(enumerate(("E4000", "FC0012", "FC0013", "FC2580", "R820T", "R828D"), 1))
_BLOCK_BYTES = 256 << 10


class _Command(IntEnum):
    """The commands that we send. 0x0a and 0x0e are left out, as they can power the bias tee."""

    FREQUENCY = 1
    RATE = 2
    MANUAL_GAIN = 3
    GAIN = 4
    PPM = 5
    DIGITAL_AGC = 8


class RtlTcp:
    """The `Device` for an RTL-SDR behind an rtl_tcp server."""

    datatype = "cu8"
    passband_hz = math.inf
    drops_at_retune = False

    def __init__(self, host: str, port: int, rate_hz: float) -> None:
        self.name = f"rtl_tcp at {host_and_port(host, port)}"
        self.identity = "rtl_tcp"
        self.rate_hz = true_rate_hz(rate_hz)
        self._address, self._asked_hz = (host, port), round(rate_hz)
        self._socket: socket.socket | None = None
        self._odd_byte = b""
        self._gain_commands: list[tuple[_Command, int]] = []
        if rate_hz > HIGHEST_RELIABLE_HZ:
            log.warning("an RTL-SDR often loses samples above 2.4 MS/s; consider rate=2.4M")

    def open(self) -> None:
        self._socket = self._connect()
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.identity = f"rtl_tcp {self._read_tuner()} at {self._asked_hz / 1e6:g} MS/s"
        self._socket.settimeout(READ_TIMEOUT_S)
        self._odd_byte, self._gain_commands = b"", []
        # The server keeps its last client's settings. A correction in ppm would part the
        # tuner from the sampler, and the estimator counts on their sharing one crystal.
        self._send((_Command.RATE, self._asked_hz), (_Command.PPM, 0), (_Command.DIGITAL_AGC, 0))

    def read(self) -> bytes:
        try:
            data = self._odd_byte + self._receive(_BLOCK_BYTES)
        except TimeoutError:
            return b""
        whole = len(data) & ~1  # TCP may part an I from its Q
        self._odd_byte = data[whole:]
        return data[:whole]

    def tune(self, frequency_hz: float, gain_db: float | None) -> None:
        if not 1 <= round(frequency_hz) < 2**32:
            raise RadioError(f"{self.name} cannot tune to {frequency_hz / 1e6:g} MHz")
        gain = [(_Command.MANUAL_GAIN, int(gain_db is not None))]
        if gain_db is not None:
            gain.append((_Command.GAIN, round(10 * gain_db) % 2**32))
        # Each command costs the server USB transfers, out of the guard.
        changed = [command for command in gain if command not in self._gain_commands]
        self._send((_Command.FREQUENCY, round(frequency_hz)), *changed)
        self._gain_commands = gain

    def close(self) -> None:
        if self._socket:
            self._socket.close()

    def _connect(self) -> socket.socket:
        try:
            return socket.create_connection(self._address, GREETING_S)
        except (OSError, UnicodeError) as error:
            raise RadioError(
                f"cannot reach {self.name}: {_cause(error)}; plug the dongle in and start rtl_tcp"
            ) from error

    def _read_tuner(self) -> str:
        header = b""
        try:
            while len(header) < _HEADER.size:
                header += self._receive(_HEADER.size - len(header))
        except TimeoutError:
            raise RadioError(
                f"{self.name} is busy with another client: it took the connection but sent no "
                "header; stop the other agent or SDR program"
            ) from None
        magic, tuner, _ = _HEADER.unpack(header)
        if magic != b"RTL0":
            raise RadioError(f"{self.name} is some other kind of server; check the port")
        return _TUNERS.get(tuner, "unknown tuner")

    def _receive(self, size: int) -> bytes:
        assert self._socket
        try:
            data = self._socket.recv(size)
        except TimeoutError:
            raise
        except OSError as error:
            raise self._gone(_cause(error)) from error
        if not data:
            raise self._gone("it closed the connection")
        return data

    def _send(self, *commands: tuple[_Command, int]) -> None:
        assert self._socket
        try:
            self._socket.sendall(b"".join(struct.pack(">BI", *command) for command in commands))
        except OSError as error:
            raise self._gone(_cause(error)) from error

    def _gone(self, cause: str) -> RadioError:
        return RadioError(f"lost {self.name}: {cause}; is the dongle unplugged?")


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
