"""One connection to a broker, which either ends in good order or is cut with nothing left to send."""

import asyncio
import logging
import math
import socket
import struct
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from drivers.mqtt.address import BrokerAddress

CONNECTION_ERRORS = (aiomqtt.MqttError, OSError)  # TimeoutError is an OSError
_CONNECT_TIMEOUT_S = 6.0
_GOODBYE_TIMEOUT_S = 1.0
_RETRANSMIT_LIMIT_MS = 3000

# The library would repeat, with less context, what the callers report.
_LIBRARY_LOG = logging.Logger("aiomqtt", logging.CRITICAL)


def prompt_socket_options() -> list[tuple[int, int, int | bytes]]:
    """Send at once, and let the kernel give up on bytes that it could only deliver late."""
    options: list[tuple[int, int, int | bytes]] = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        options.append((socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _RETRANSMIT_LIMIT_MS))
    return options


class _Client(aiomqtt.Client):
    """Adds what aiomqtt 2 lacks: a way to drop a connection, and a prompt end to a refused one.

    Both need its private attributes, as they are in 2.5. This class is the only place that touches them.
    """

    async def cut(self) -> None:
        """Close without a DISCONNECT, so that the broker sends the will."""
        paho, loop = self._client, asyncio.get_running_loop()
        paho.on_socket_open = paho.on_socket_close = paho.on_socket_unregister_write = None
        paho.on_socket_register_write = lambda *_: None
        await asyncio.sleep(0)  # aiomqtt may have scheduled a registration of the socket
        if self._misc_task is not None:
            self._misc_task.cancel()
        if isinstance(link := paho.socket(), socket.socket) and link.fileno() >= 0:
            loop.remove_reader(link.fileno())
            loop.remove_writer(link.fileno())
            # A linger time of zero discards what the kernel has not sent yet.
            link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            link.close()
        for ending in (self._connected, self._disconnected):
            if ending.done() and not ending.cancelled():
                ending.exception()

    def _on_disconnect(self, *arguments: Any, **options: Any) -> None:
        if not self._connected.done():
            self._connected.set_exception(
                aiomqtt.MqttError("it hung up; it may want mqtts:// or a client certificate")
            )
        elif not self._connected.cancelled():
            super()._on_disconnect(*arguments, **options)


@asynccontextmanager
async def connect(
    broker: BrokerAddress, *, identifier: str, keepalive_s: int, will: aiomqtt.Will | None = None
) -> AsyncIterator[aiomqtt.Client]:
    """The client's calls have no time limit of their own: use `asyncio.timeout`."""
    client = _Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=broker.password,
        tls_context=broker.tls,
        identifier=identifier,
        will=will,
        keepalive=keepalive_s,
        # aiomqtt's limits use asyncio.wait_for, which can swallow a cancellation on Python 3.11.
        timeout=math.inf,
        max_queued_incoming_messages=10_000,
        socket_options=prompt_socket_options(),
        logger=_LIBRARY_LOG,
    )
    try:
        async with asyncio.timeout(_CONNECT_TIMEOUT_S):
            await client.__aenter__()
        yield client
        async with asyncio.timeout(_GOODBYE_TIMEOUT_S):
            await client.__aexit__(None, None, None)
    finally:
        await client.cut()


def retry_delays_s() -> Iterator[float]:
    yield from (0.2, 0.5, 1.0, 1.0, 1.0)
    while True:
        yield 2.0


def explain(error: BaseException) -> str:
    """Why a connection failed, in a few words."""
    if isinstance(error, BaseExceptionGroup):
        return explain(error.exceptions[0])
    if isinstance(error, TimeoutError):
        return "it does not answer"
    if isinstance(error, MqttConnectError):
        return f"it refused the login ({error.rc}); check the user name and password"
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        detail = str(error).partition("failed: ")[2].partition(" (_ssl")[0]
        return f"its certificate is not trusted ({detail}); check mqtt.ca_file, the host name and the date"
    if isinstance(error, aiomqtt.MqttCodeError) or isinstance(error.__cause__, aiomqtt.MqttCodeError):
        return "the connection was lost"
    return str(error).rpartition("] ")[2]
