"""An RTL-SDR on this machine, behind an rtl_tcp that is started afresh at every opening.

rtl_tcp keeps the dead handle of a dongle that was unplugged, and then ignores SIGTERM. Only a new
process finds the dongle again.
"""

import shutil
import socket
import subprocess
import threading
import time
from collections import deque
from contextlib import suppress

from soop_agent.radios.device import RadioError
from soop_agent.radios.rtl_tcp import RtlTcp

_HOST = "127.0.0.1"
_STARTING_S = 8.0
_POLL_S = 0.05
_KEPT_LINES = 64
_CAUSES = {
    "No supported devices": "none is plugged in",
    "No matching devices": "no dongle has that index or serial number; `rtl_test` lists them",
    "usb_open error -3": "this user may not open it; join the group plugdev",
    "usb_claim_interface": "another program or the kernel's TV driver has it; stop that",
}
"""What rtl_tcp prints before it gives up, and what that means."""
OLD_DRIVER_REMEDY = "an RTL-SDR Blog V4 needs librtlsdr 2.0 or later, as in Raspberry Pi OS 13"


class RtlSdr(RtlTcp):
    """The `Device` for the dongle with this index or serial number."""

    def __init__(self, dongle: str, rate_hz: float) -> None:
        super().__init__(_HOST, 0, rate_hz)
        self.name = f"RTL-SDR {dongle}"
        self._dongle = dongle
        self._server: _Server | None = None

    def open(self) -> None:
        super().open()
        assert self._server
        # An old driver opens a V4 without complaint, and tunes it to the wrong frequencies.
        is_v4 = "R828D" in self.identity and self._server.said("Blog V4")
        if is_v4 and not self._server.said("Blog V4 Detected"):
            raise RadioError(f"cannot use {self.name}: {OLD_DRIVER_REMEDY}")

    def close(self) -> None:
        super().close()
        if self._server:
            self._server.kill()
            self._server = None

    def _connect(self) -> socket.socket:
        if not shutil.which("rtl_tcp"):
            raise RadioError(f"cannot open {self.name}: rtl_tcp is missing; `apt install rtl-sdr`")
        self._server = server = _Server(self._dongle)
        deadline_s = time.monotonic() + _STARTING_S
        while server.is_running and time.monotonic() < deadline_s:
            time.sleep(_POLL_S)
            with suppress(OSError):
                return socket.create_connection((_HOST, server.port), _STARTING_S)
        server.kill()
        raise RadioError(f"cannot open {self.name}: {server.why_it_failed()}")


class _Server:
    """An rtl_tcp process on a free loopback port."""

    def __init__(self, dongle: str) -> None:
        with socket.create_server((_HOST, 0)) as probe:
            self.port: int = probe.getsockname()[1]
        # Or it would keep the dongle after this process was killed.
        ends_with_us = ["setpriv", "--pdeathsig", "KILL"] if shutil.which("setpriv") else []
        self._process = subprocess.Popen(
            [*ends_with_us, "rtl_tcp", "-a", _HOST, "-p", str(self.port), "-d", dongle],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            errors="replace",
            start_new_session=True,  # so that Ctrl-C does not pass for a lost dongle
        )
        self._lines = deque[str](maxlen=_KEPT_LINES)
        self._reader = threading.Thread(target=self._read, name="rtl_tcp", daemon=True)
        self._reader.start()

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    def said(self, words: str) -> bool:
        return any(words in line for line in self._lines.copy())

    def why_it_failed(self) -> str:
        known = (cause for words, cause in _CAUSES.items() if self.said(words))
        return next(known, f"rtl_tcp did not start, after {' '.join(self._lines)[-200:]!r}")

    def kill(self) -> None:
        self._process.kill()
        with suppress(subprocess.TimeoutExpired):  # the kernel may hold it in a USB transfer
            self._process.wait(_STARTING_S)
            self._reader.join(_STARTING_S)

    def _read(self) -> None:
        assert self._process.stderr
        with self._process.stderr as lines:
            for line in lines:
                self._lines.append(line.strip())
