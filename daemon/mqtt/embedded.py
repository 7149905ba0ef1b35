"""An amqtt broker on loopback, in a thread of its own, guarded against amqtt's known faults."""

import asyncio
import logging
import os
import socket
import threading
import time
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from typing import Any

from amqtt.broker import Broker

from rigd.daemon.mqtt.address import DEFAULT_PORT, BrokerAddress
from rigd.daemon.mqtt.connection import BrokerError, run_on_own_loop

HOST = "127.0.0.1"
STALL_BYTES = 32_000
STALL_S = 10.0
"""A subscriber with more than STALL_BYTES unread for this long is dropped; amqtt would buffer for it without end."""
_MQTT_311 = b"\x00\x04MQTT\x04"
_WRONG_PROTOCOL = b"\x20\x02\x00\x01"
_LINGER_S = 0.3  # for the last messages to reach subscribers


class _GuardedBroker(Broker):  # type: ignore[misc]
    def __init__(self, listening: socket.socket) -> None:
        super().__init__(
            {
                "listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{listening.getsockname()[1]}"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
                "session_expiry_interval": 60,
            }
        )
        self._listening = listening
        self.drained_at: dict[asyncio.WriteTransport, float] = {}

    async def _create_server_instance(self, name: str, *_: object) -> asyncio.Server:
        """Serves the socket that we bound: amqtt's own `reuse_address` could share a busy port on Windows."""
        return await asyncio.start_server(lambda r, w: self.stream_connected(r, w, name), sock=self._listening)

    async def stream_connected(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, listener_name: str
    ) -> None:
        writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.drained_at[writer.transport] = time.monotonic()
        try:
            if await _speaks_our_protocol(reader):
                await super().stream_connected(reader, writer, listener_name)
            else:
                writer.write(_WRONG_PROTOCOL)
                writer.write_eof()
                await asyncio.wait_for(reader.read(), 1.0)  # a close with bytes unread would discard the answer
        except (OSError, EOFError):
            pass
        finally:
            del self.drained_at[writer.transport]
            writer.transport.abort()

    async def _publish_retained_messages_for_subscription(self, subscription: tuple[str, int], session: Any) -> None:
        """amqtt would send a new client what other clients have subscribed to."""
        if any(holder is session for holder, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)

    def drop_stalled(self) -> None:
        now = time.monotonic()
        for transport, drained_at in list(self.drained_at.items()):
            if transport.get_write_buffer_size() <= STALL_BYTES:
                self.drained_at[transport] = now
            elif now - drained_at > STALL_S:
                transport.abort()


async def _speaks_our_protocol(reader: asyncio.StreamReader) -> bool:
    """Looks at the start of a CONNECT, and leaves it to be read. amqtt would hang on an MQTT 5 one."""
    async with asyncio.timeout(STALL_S):
        head = await reader.readexactly(2)
        while head[-1] & 0x80 and len(head) < 5:
            head += await reader.readexactly(1)
        head += await reader.readexactly(len(_MQTT_311))
    reader._buffer[:0] = head  # type: ignore[attr-defined]
    return head.endswith(_MQTT_311)


class EmbeddedBroker:
    """Listens from the moment that it is made. Without a `port`: the usual one, or a free one if that is taken."""

    def __init__(self, port: int | None = None) -> None:
        for name in ("amqtt", "transitions"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        listening = _listen(port)
        self.address = BrokerAddress(HOST, listening.getsockname()[1])
        self._closing: Future[None] = Future()
        started: Future[None] = Future()
        self._thread = threading.Thread(
            target=run_on_own_loop, args=(lambda: self._serve(listening, started),), name="broker", daemon=True
        )
        self._thread.start()
        started.result(timeout=30)

    def close(self) -> None:
        """Blocks for a moment."""
        with suppress(InvalidStateError):  # it is closed already
            self._closing.set_result(None)
        self._thread.join(5.0)

    async def _serve(self, listening: socket.socket, started: Future[None]) -> None:
        try:
            broker = _GuardedBroker(listening)
            await broker.start()
        except Exception as error:
            listening.close()
            started.set_exception(BrokerError(f"the embedded broker cannot start: {error}"))
            return
        started.set_result(None)
        closing = asyncio.wrap_future(self._closing)
        while not closing.done():
            broker.drop_stalled()
            await asyncio.wait([closing], timeout=STALL_S / 20)
        if broker.drained_at:
            await asyncio.sleep(_LINGER_S)
        for transport in list(broker.drained_at):
            transport.abort()
        await asyncio.wait_for(broker.shutdown(), 3.0)


def _listen(port: int | None) -> socket.socket:
    try:
        if port is None and os.name == "nt":  # there, a loopback bind can succeed beside a broker on all interfaces
            with socket.socket() as probe:
                probe.bind(("", DEFAULT_PORT))
        return socket.create_server((HOST, DEFAULT_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return socket.create_server((HOST, 0))
        raise BrokerError(f"the embedded broker cannot listen on {HOST}:{port}: {error.strerror}") from None
