"""The only module that imports aiomqtt: one connection, on an event loop of its own."""

import asyncio
import logging
import secrets
import selectors
import socket
from collections.abc import AsyncIterator, Callable, Coroutine, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple, TypeVar

import aiomqtt

from rigd.daemon.mqtt.address import BrokerAddress
from rigd.protocols.errors import RigdError

T = TypeVar("T")

TIMEOUT_S = 5.0
KEEPALIVE_S = 10
_MOST_TURNS = 32

_quiet = logging.getLogger("rigd.mqtt.client")
_quiet.disabled = True  # every failure also arrives as an exception, and is reported from there


class BrokerError(RigdError):
    """The broker is absent, silent, or refuses us."""


class NotAllowed(aiomqtt.MqttError):
    """The broker has refused a subscription."""


class Incoming(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class Connection:
    def __init__(self, client: aiomqtt.Client) -> None:
        self._client = client

    async def publish(self, topic: str, payload: str, *, retain: bool = False) -> None:
        """At QoS 1: it returns once the broker has acknowledged."""
        await self._client.publish(topic, payload, 1, retain)
        _heed_cancellation()

    async def stream(self, topic: str, payloads: Sequence[str]) -> None:
        """At QoS 0, in order. Only the last is awaited, since each wait costs several turns of the event loop."""
        for payload in payloads[:-1]:
            self._client._client.publish(topic, payload)
        await self._client.publish(topic, payloads[-1])
        _heed_cancellation()

    async def subscribe(self, topic: str) -> None:
        codes = await self._client.subscribe(topic, qos=1)
        _heed_cancellation()
        if any(getattr(code, "value", code) >= 0x80 for code in codes):
            raise NotAllowed(f"the subscription to {topic} was refused")

    async def messages(self) -> AsyncIterator[Incoming]:
        async for message in self._client.messages:
            yield Incoming(message.topic.value, message.payload, message.retain)


def _heed_cancellation() -> None:
    """On Python 3.11, aiomqtt's `wait_for` can swallow a cancellation."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError


@asynccontextmanager
async def connect(
    address: BrokerAddress, *, will: tuple[str, str] | None = None, name: str | None = None
) -> AsyncIterator[Connection]:
    """A clean session, which ends any other of that `name`. An MQTT failure inside the block is a BrokerError."""
    client = aiomqtt.Client(
        address.host,
        address.port,
        identifier=f"rigd-{name or secrets.token_hex(8)}",
        username=address.username,
        password=address.password,
        tls_context=address.tls,
        will=aiomqtt.Will(*will, qos=1, retain=True) if will else None,
        keepalive=KEEPALIVE_S,
        timeout=TIMEOUT_S,
        logger=_quiet,
        max_queued_incoming_messages=1000,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    try:
        # Not `async with`: leaving it says goodbye to a broker that may be frozen, and cancels the will.
        await client.__aenter__()
        yield Connection(client)
        await client.__aexit__(None, None, None)
    except aiomqtt.MqttError as error:
        raise BrokerError(f"{address.url}: {error}") from None
    finally:
        with suppress(OSError, ValueError):  # aiomqtt leaves the socket open after a timeout
            client._client._sock_close()


class _Sparing(selectors.DefaultSelector):
    """Looks at the sockets when its loop is idle, and else only every `_MOST_TURNS` turns.

    A message takes a dozen turns, and each look hands the interpreter's lock to the control loop and back.
    """

    _turns = 0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        self._turns = (self._turns + 1) % _MOST_TURNS if timeout == 0 else 0
        return [] if self._turns else super().select(timeout)


def run_on_own_loop(main: Callable[[], Coroutine[Any, Any, T]]) -> T:
    """A new selector loop, as aiomqtt needs on Windows. Closing it clears whatever a lost connection left behind."""
    with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(_Sparing())) as runner:
        runner.get_loop().set_exception_handler(lambda *_: None)
        return runner.run(main())
