"""A small rtl_tcp server whose samples are a counter, and which misbehaves on demand."""

import itertools
import socket
import struct
import threading
import time
from contextlib import suppress

import numpy as np

from soop_console.nodes.radio_url import RtlTcpUrl

RATE_HZ, BLOCK = 1_024_000, 16_384


class CountingServer:
    def __init__(self):
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = RtlTcpUrl(*self.listener.getsockname(), RATE_HZ, 30)
        self.header, self.fault, self.heard = b"RTL0" + struct.pack(">II", 5, 29), None, b""
        threading.Thread(target=self._serve, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()

    def _serve(self):
        with suppress(OSError):
            while True:
                with self.listener.accept()[0] as client, suppress(OSError):
                    client.sendall(self.header)
                    self._stream(client)

    def _stream(self, client):
        began_s, odd_byte = time.monotonic(), b""
        for n in itertools.count():
            time.sleep(max(began_s + (n + 1) * BLOCK / RATE_HZ - time.monotonic(), 0))
            with suppress(BlockingIOError):
                self.heard += client.recv(999, socket.MSG_DONTWAIT)
            fault, self.fault = self.fault, None
            if fault:
                while fault == "stall" and client.recv(999):
                    pass
                return
            data = odd_byte + (n * BLOCK + np.arange(BLOCK)).astype("<u2").tobytes()
            client.sendall(data[:-1])  # so that each read ends in the middle of a sample
            odd_byte = data[-1:]
