"""A TLS client context that always verifies the broker, and plain messages for its failures."""

import ssl
from collections.abc import Callable
from typing import Any

from soop_broker.address import BrokerAddress
from soop_protocol import InputError

_WRONG_NAME_CODES = (62, 64)
_WRONG_DATE_CODES = (9, 10)
_NO_KEY_USAGE_CODE = 92


def client_context(address: BrokerAddress, on_error: Callable[[OSError], None]) -> ssl.SSLContext:
    """Build the context. `on_error` gets socket errors, whose cause the MQTT library discards.

    In TLS 1.3 that is the only sign that the broker refused the client's certificate.
    """
    try:
        context = ssl.create_default_context(cafile=address.ca_file)
    except OSError as error:
        raise InputError(f"ca_file: {address.ca_file} {_unusable(error, 'certificate')}") from None
    if address.cert_file:
        try:
            # With an empty passphrase, since OpenSSL would otherwise ask at the terminal.
            context.load_cert_chain(address.cert_file, address.key_file, password="")
        except OSError as error:
            files = " with ".join(str(f) for f in (address.cert_file, address.key_file) if f)
            wanted = "certificate with its own, unencrypted key"
            raise InputError(f"cert_file: {files} {_unusable(error, wanted)}") from None

    class WatchedSocket(ssl.SSLSocket):
        def read(self, *args: Any, **keywords: Any) -> Any:
            try:
                return super().read(*args, **keywords)
            except ssl.SSLError as error:
                on_error(error)
                raise

        def send(self, *args: Any, **keywords: Any) -> int:
            try:
                return super().send(*args, **keywords)
            except (ssl.SSLEOFError, ConnectionError):
                self.read()  # The broker's alert, if it sent one before it hung up.
                raise

    context.sslsocket_class = WatchedSocket
    return context


def refusal(address: BrokerAddress, error: BaseException | None) -> str | None:
    """Return the cause and the remedy of a permanent TLS failure, or None for any other error."""
    if isinstance(error, ssl.SSLCertVerificationError):
        if error.verify_code in _WRONG_NAME_CODES:
            return (
                f"the certificate of {address} is for another host name; "
                "use the name that it was issued to"
            )
        remedy = "give the certificate of its authority as ca_file"
        if error.verify_code in _WRONG_DATE_CODES:
            remedy = "check this machine's date, or renew it"
        elif error.verify_code == _NO_KEY_USAGE_CODE:
            remedy = "make the authority again, with `-addext keyUsage=keyCertSign`"
        return f"the certificate of {address} is not trusted ({error.verify_message}); {remedy}"
    reason = getattr(error, "reason", None) or ""
    if "ALERT" in reason and any(word in reason for word in ("CERT", "UNKNOWN_CA", "DECRYPT")):
        if address.cert_file:
            return f"{address} refused the client certificate; use one from an authority it trusts"
        return f"{address} asks for a client certificate; give cert_file and key_file"
    if reason == "WRONG_VERSION_NUMBER":
        return f"{address} does not speak TLS; check the port"
    return None


def _unusable(error: OSError, wanted: str) -> str:
    if isinstance(error, ssl.SSLError):
        return f"is not a PEM {wanted}"
    return f"cannot be read ({error.strerror})"
