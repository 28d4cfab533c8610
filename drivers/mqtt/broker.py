"""The embedded MQTT broker: anonymous, and on loopback only."""

import asyncio
import logging
import os
from contextlib import suppress

from amqtt.broker import Broker

from drivers.errors import RaimdError
from drivers.mqtt.address import BrokerAddress
from drivers.mqtt.connection import prompt_socket_options

_HOST = "127.0.0.1"
_DRAIN_S = 0.2
_SHUTDOWN_S = 2.0


class _Reader(asyncio.StreamReader):
    def set_exception(self, exc: Exception) -> None:
        """amqtt takes the TimeoutError of a dead socket for a late keep-alive, and would spin on it."""
        self.feed_eof()


class EmbeddedBroker:
    """amqtt behind a listener of our own, which knows its port and can drop a stuck subscriber."""

    def __init__(self) -> None:
        for library in ("amqtt", "transitions"):
            logging.getLogger(library).setLevel(logging.CRITICAL)
        self._broker = Broker(
            {
                "listeners": {"default": {"type": "external"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            }
        )
        self._server: asyncio.Server | None = None
        self._clients: dict[asyncio.StreamWriter, asyncio.Task[None]] = {}

    async def start(self, port: int) -> BrokerAddress:
        """Port 0 takes any free one."""
        try:
            self._server = await asyncio.get_running_loop().create_server(
                lambda: asyncio.StreamReaderProtocol(_Reader(), self._accept),
                _HOST,
                port,
                start_serving=False,
            )
        except OSError as error:
            raise RaimdError(
                f"the embedded broker cannot listen on {_HOST}:{port}: {os.strerror(error.errno or 0)}; "
                f"use the broker that is there with --mqtt mqtt://{_HOST}:{port}, or --mqtt embedded:PORT"
            ) from None
        await self._broker.start()
        await self._server.start_serving()
        return BrokerAddress(_HOST, self._server.sockets[0].getsockname()[1])

    async def stop(self) -> None:
        if self._server is None:
            return
        self._server.close()
        await asyncio.sleep(_DRAIN_S)  # amqtt acknowledges a message before it passes it on
        for writer in list(self._clients):
            writer.close()
        with suppress(TimeoutError):
            async with asyncio.timeout(_SHUTDOWN_S):
                await asyncio.gather(*self._clients.values())
                await self._broker.shutdown()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients[writer] = asyncio.create_task(self._serve(reader, writer))

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            # Whatever a client sends, it costs that client its connection and nothing more.
            with suppress(Exception):
                for option in prompt_socket_options():
                    writer.get_extra_info("socket").setsockopt(*option)
                await self._broker.stream_connected(reader, writer, "default")
        finally:
            del self._clients[writer]
            writer.close()
