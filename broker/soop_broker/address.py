"""Where a broker listens."""

from dataclasses import dataclass
from urllib.parse import urlsplit

from soop_protocol.errors import InputError

DEFAULT_PORT = 1883


@dataclass(frozen=True)
class BrokerAddress:
    """A host and a port. `str()` gives the URL back."""

    host: str
    port: int = DEFAULT_PORT

    @classmethod
    def parse(cls, url: str) -> "BrokerAddress":
        """Read `mqtt://host:port`. The scheme and the port may be left out."""
        url = url.strip()
        if "@" in url:  # The URL is not repeated, since it may hold a password.
            raise InputError("broker: logins are not supported; write mqtt://HOST:PORT")
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            host, port = parts.hostname or "", parts.port
            host.encode("idna")
        except ValueError:
            raise _malformed(url) from None
        extras = parts.path.strip("/") or parts.query or parts.fragment
        if parts.scheme != "mqtt" or not host or " " in host or port == 0 or extras:
            raise _malformed(url)
        return cls(host, port or DEFAULT_PORT)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"mqtt://{host}:{self.port}"


def _malformed(url: str) -> InputError:
    return InputError(f"broker: {url!r} is not a broker's URL; write mqtt://HOST:PORT")
