"""The embedded broker's sockets and clock."""

import asyncio
import os
from contextlib import suppress
from time import monotonic

from drivers.errors import RaimdError
from drivers.mqtt.address import BrokerAddress
from drivers.mqtt.connection import prompt_socket_options
from drivers.mqtt.embedded.conversation import Conversation
from drivers.mqtt.embedded.hub import MOST_SESSIONS, Hub

_HOST = "127.0.0.1"
_TICK_S = 0.25
_DRAIN_S = 1.0


class _Connection(asyncio.Protocol):
    def __init__(self, hub: Hub, connections: set["_Connection"]) -> None:
        self._hub, self._connections = hub, connections

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self.transport = transport
        self.conversation = Conversation(self._hub, self, monotonic())
        self._writable = True
        self._connections.add(self)
        with suppress(OSError):  # it may have hung up already
            for option in prompt_socket_options():
                transport.get_extra_info("socket").setsockopt(*option)
        if len(self._connections) > MOST_SESSIONS + 1:
            transport.abort()

    @property
    def congested(self) -> bool:
        return self.transport.get_write_buffer_size() > 0

    def write(self, data: bytes) -> None:
        if self._writable and not self.transport.is_closing():
            self.transport.write(data)

    def close(self) -> None:
        self.transport.close()

    def finish_writing(self) -> None:
        self._writable = False
        with suppress(OSError):
            self.transport.write_eof()

    def data_received(self, data: bytes) -> None:
        self.conversation.receive(data, monotonic())

    def pause_writing(self) -> None:
        """A client that does not read its answers may ask for no more."""
        self.transport.pause_reading()

    def resume_writing(self) -> None:
        self.transport.resume_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        self._connections.discard(self)
        self.conversation.end(monotonic())


class EmbeddedBroker:
    def __init__(self) -> None:
        self._connections: set[_Connection] = set()
        self._server: asyncio.Server | None = None
        self._ticking: asyncio.Task[None] | None = None

    async def start(self, port: int) -> BrokerAddress:
        """Port 0 takes any free one."""
        hub, loop = Hub(), asyncio.get_running_loop()
        try:
            self._server = await loop.create_server(lambda: _Connection(hub, self._connections), _HOST, port)
        except OSError as error:
            raise RaimdError(
                f"the embedded broker cannot listen on {_HOST}:{port}: {os.strerror(error.errno or 0)}; "
                f"use the broker that is there with --mqtt mqtt://{_HOST}:{port}, or --mqtt embedded:PORT"
            ) from None
        self._ticking = asyncio.create_task(self._keep_time())
        return BrokerAddress(_HOST, self._server.sockets[0].getsockname()[1])

    async def stop(self) -> None:
        if self._server is None or self._ticking is None:
            return
        self._server.close()
        self._ticking.cancel()
        # Closed with bytes unread, a socket would discard what its client has not taken yet.
        for connection in list(self._connections):
            connection.finish_writing()
        deadline_s = monotonic() + _DRAIN_S
        while self._connections and monotonic() < deadline_s:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        for connection in list(self._connections):
            connection.transport.abort()

    async def _keep_time(self) -> None:
        while True:
            before_s = monotonic()
            await asyncio.sleep(_TICK_S)
            if monotonic() - before_s < 2 * _TICK_S:  # else the silence may be our own
                for connection in list(self._connections):
                    connection.conversation.check_silence(monotonic())
