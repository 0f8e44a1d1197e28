"""An MQTT client that reconnects by itself."""

import asyncio
import logging
import secrets
import socket
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from soop_broker import tls
from soop_broker.address import BrokerAddress, is_loopback
from soop_protocol import InputError

log = logging.getLogger(__name__)

# The library logs each fault that a link already reports as an event.
_library_log = logging.getLogger(f"{__name__}.aiomqtt")
_library_log.setLevel(logging.CRITICAL)

FIRST_CONNECTION_S = 3.0
REPLY_TIMEOUT_S = 10.0
KEEPALIVE_S = 10
DEAD_PATH_S = 5
"""A connection on which the broker's host acknowledges nothing for this long is given up."""
RETRY_DELAYS_S = (0.1, 1.0)
MAX_QUEUED_MESSAGES = 4096
MAX_QUEUED_BYTES = 64 * 2**20
# amqtt discards what a client sent just before it disconnected.
_LINGER_S = 0.1
_LOGIN_REFUSED_CODES = (4, 5, 134, 135)

Will = aiomqtt.Will
"""The MQTT last will, which the broker publishes if the link breaks but not if it closes."""


@dataclass(frozen=True)
class Received:
    """A message on a subscribed topic."""

    topic: str
    payload: bytes
    retained: bool = False


@dataclass(frozen=True)
class Connected:
    """The link is up and subscribed, for the first time or again."""


@dataclass(frozen=True)
class Disconnected:
    """The link is down. What is published until it is up again is lost."""

    reason: str


Event = Received | Connected | Disconnected


class _SubscriptionError(aiomqtt.MqttError):
    pass


class _Inbox:
    """A bounded queue of events. When its reader falls far behind, it drops the oldest messages."""

    def __init__(self) -> None:
        self._events: deque[Event] = deque()
        self._size_bytes = 0
        self._filled = asyncio.Event()

    def put(self, event: Event) -> None:
        self._events.append(event)
        self._size_bytes += _size_bytes(event)
        while len(self._events) > MAX_QUEUED_MESSAGES or self._size_bytes > MAX_QUEUED_BYTES:
            messages = (i for i, held in enumerate(self._events) if isinstance(held, Received))
            self._take(next(messages, 0))
        self._filled.set()

    async def get(self) -> Event:
        while not self._events:
            self._filled.clear()
            await self._filled.wait()
        return self._take(0)

    def _take(self, index: int) -> Event:
        event = self._events[index]
        del self._events[index]
        self._size_bytes -= _size_bytes(event)
        return event


def _size_bytes(event: Event) -> int:
    return len(event.payload) if isinstance(event, Received) else 0


class Link:
    """An MQTT connection: `async with` connects, `async for` yields events, and it reconnects.

    Entering raises `InputError` if no broker answers in a few seconds, unless `wait` is set,
    and at once if the login, a certificate or every subscription is refused. A later refusal is
    logged and retried. With no `client_id`, it takes a random one.
    """

    def __init__(
        self,
        address: BrokerAddress,
        client_id: str | None,
        subscriptions: Sequence[str],
        will: Will | None = None,
        *,
        wait: bool = False,
    ) -> None:
        self._address = address
        self._client_id = client_id or f"soop-{secrets.token_hex(8)}"
        self._subscriptions = tuple(subscriptions)
        self._will = will
        self._wait, self._was_awaited = wait, False
        self._inbox = _Inbox()
        self._client: aiomqtt.Client | None = None
        self._sending: set[asyncio.Task[None]] = set()
        self._was_connected = asyncio.Event()
        self._fault = "no reply"
        self._refusal: str | None = None
        self._answered = asyncio.Event()
        self._tls = tls.client_context(address, self._note_refusal) if address.tls else None
        if address.password and not address.tls and not is_loopback(address.host):
            log.warning("the password goes to %s unencrypted; use mqtts://", address)

    async def __aenter__(self) -> Self:
        self._connection_task = asyncio.create_task(self._stay_connected())
        try:
            async with asyncio.timeout(None if self._wait else FIRST_CONNECTION_S):
                await self._answered.wait()
        except TimeoutError:
            await self._close()
            raise InputError(
                f"no broker answers at {self._address} ({self._fault}); "
                "check the URL (mqtts:// for TLS), or start one with `soopnav broker`"
            ) from None
        except asyncio.CancelledError:
            await self._close()
            raise
        if not self._was_connected.is_set():
            await self._close()
            raise InputError(self._refusal)
        return self

    async def __aexit__(self, *_: object) -> None:
        try:
            if self._client is not None:
                await asyncio.sleep(_LINGER_S)
        finally:
            await self._close()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Event:
        """Return the next event. Cancelling the wait loses none."""
        return await self._inbox.get()

    async def publish(self, topic: str, payload: bytes, qos: int = 0, retain: bool = False) -> bool:
        """Publish, and return whether it reached the socket (QoS 0) or the broker (QoS 1)."""
        if self._client is None:
            return False
        # As a task, so that a broken connection can end the wait at once.
        sending = asyncio.create_task(self._client.publish(topic, payload, qos, retain))
        self._sending.add(sending)
        sending.add_done_callback(self._sending.discard)
        (outcome,) = await asyncio.gather(sending, return_exceptions=True)
        if isinstance(outcome, Exception) and not isinstance(outcome, aiomqtt.MqttError):
            raise outcome
        return outcome is None

    async def _close(self) -> None:
        # Again and again: Python 3.11's wait_for, which aiomqtt uses, can swallow a cancellation.
        while self._connection_task.cancel():
            await asyncio.wait([self._connection_task], timeout=0.5)

    async def _stay_connected(self) -> None:
        delay_s, longest_delay_s = RETRY_DELAYS_S
        while True:
            try:
                await self._connect_and_listen()
            except (aiomqtt.MqttError, OSError) as error:
                self._fault = _describe(error)
                self._note_refusal(error)
            finally:
                was_up, self._client = self._client is not None, None
                for sending in self._sending:
                    sending.cancel()
            if was_up:
                log.warning("lost the broker at %s; trying again", self._address)
                self._inbox.put(Disconnected(self._fault))
                delay_s = RETRY_DELAYS_S[0]
            elif self._wait and not (self._was_awaited or self._answered.is_set()):
                self._was_awaited = True
                log.info("waiting for the broker at %s", self._address)
            await asyncio.sleep(delay_s)
            delay_s = min(2 * delay_s, longest_delay_s)

    def _note_refusal(self, error: Exception) -> None:
        refusal = _login_refusal(self._address, error) or tls.refusal(
            self._address, error if isinstance(error, OSError) else error.__context__
        )
        if refusal and refusal != self._refusal:
            self._refusal = refusal
            self._answered.set()
            if self._was_connected.is_set():
                log.warning("%s", refusal)

    async def _connect_and_listen(self) -> None:
        async with self._new_client() as client:
            # At QoS 0: amqtt would raise every message, clock probes too, to a higher level,
            # and a clean session keeps nothing for a retry anyway.
            if self._subscriptions:
                self._check(await client.subscribe([(each, 0) for each in self._subscriptions]))
            if self._was_connected.is_set():
                log.info("the broker at %s is back", self._address)
            elif self._was_awaited:
                log.info("the broker at %s has answered", self._address)
            self._client = client
            self._inbox.put(Connected())
            self._refusal = None
            self._was_connected.set()
            self._answered.set()
            async for message in client.messages:
                # amqtt replays retained messages to clients that never subscribed to them.
                if any(message.topic.matches(pattern) for pattern in self._subscriptions):
                    self._inbox.put(Received(message.topic.value, message.payload, message.retain))

    def _check(self, granted: Sequence[Any]) -> None:
        """Report the subscriptions that the broker refused. With none left, it refused us."""
        answers = zip(self._subscriptions, granted, strict=False)
        refused = [pattern for pattern, code in answers if code.is_failure]
        cause = (
            f"{self._address} does not let this login read {', '.join(refused)}; "
            "allow that in its access list"
        )
        if len(refused) == len(self._subscriptions):
            raise _SubscriptionError(cause)
        if refused:
            log.warning("%s", cause)

    def _new_client(self) -> aiomqtt.Client:
        return aiomqtt.Client(
            self._address.host,
            self._address.port,
            identifier=self._client_id,
            username=self._address.user,
            password=self._address.password,
            tls_context=self._tls,
            will=self._will,
            logger=_library_log,
            timeout=REPLY_TIMEOUT_S,
            keepalive=KEEPALIVE_S,
            max_queued_incoming_messages=MAX_QUEUED_MESSAGES,
            max_queued_outgoing_messages=MAX_QUEUED_MESSAGES,
            socket_options=_socket_options(),
        )


def _socket_options() -> list[tuple[int, int, int]]:
    tcp = {
        # Nagle's algorithm would add 40 ms to each leg of a clock probe.
        "TCP_NODELAY": 1,
        # After a cut, TCP's doubling retries and MQTT's keepalive could take 20 s to find out.
        # The kernel's own probes are sooner, and do not mistake a slow link for a dead one.
        "TCP_USER_TIMEOUT": 1000 * DEAD_PATH_S,
        "TCP_KEEPIDLE": 2,
        "TCP_KEEPINTVL": 1,
    }
    known = [(getattr(socket, name), value) for name, value in tcp.items() if hasattr(socket, name)]
    return [(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1), *((socket.IPPROTO_TCP, *k) for k in known)]


async def wait_for_broker(address: BrokerAddress) -> None:
    """Return once a broker answers there, however long that takes."""
    async with Link(address, None, [], wait=True):
        pass


def _login_refusal(address: BrokerAddress, error: Exception) -> str | None:
    if isinstance(error, _SubscriptionError):
        return str(error)
    if not (isinstance(error, MqttConnectError) and error.rc in _LOGIN_REFUSED_CODES):
        return None
    if address.password:
        return f"{address} refused the login: wrong password, or no user {address.user!r}"
    return (
        f"{address} asks for a login; put USER@ before the host, "
        "and add ?password_file=FILE or set SOOPNAV_PASSWORD"
    )


def _describe(error: Exception) -> str:
    """Return the library's message without its leading codes, such as `[Errno 111]`."""
    return str(error.__cause__ or error).rpartition("] ")[2].lower()
