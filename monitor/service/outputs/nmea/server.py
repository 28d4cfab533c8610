"""NMEA sentences on a TCP port, for chart plotters and autopilots."""

import asyncio
import socket
import struct
from contextlib import suppress
from typing import TYPE_CHECKING, cast

from drivers.host.clock import steady_s
from monitor.engine.report.messages import State, Status
from monitor.service.outputs.listening import address_text, bound_address, listen, parse_address
from monitor.service.outputs.nmea.sentences import invalid_sentences, report_sentences
from monitor.service.outputs.observers import Observer

if TYPE_CHECKING:
    from monitor.engine.engine import Outcome

MAX_CLIENTS = 32
_REMINDER_S = 1.0
_SEND_BUFFER_BYTES = 8192
_DELIVERY_LIMIT_MS = 3000
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)


class _Client(asyncio.Protocol):
    """A listener. Whatever it sends is ignored."""

    def __init__(self, clients: set["_Client"]) -> None:
        self._clients = clients

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        if len(self._clients) >= MAX_CLIENTS:
            self.transport.abort()
            return
        self._clients.add(self)
        self._set(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        if hasattr(socket, "TCP_USER_TIMEOUT"):
            # After a gap in the Wi-Fi, TCP would deliver every old fix. This makes Linux give up instead.
            self._set(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _DELIVERY_LIMIT_MS)

    def eof_received(self) -> bool:
        return True  # having nothing to say, it may still listen

    def connection_lost(self, exc: Exception | None) -> None:
        self._clients.discard(self)

    def send(self, sentences: bytes) -> None:
        if self.transport.is_closing():
            return
        self.transport.write(sentences)
        if self.transport.get_write_buffer_size():
            # It has stopped reading. A reset discards the old fixes that a plain close would still deliver.
            self._set(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
            self.transport.abort()

    def _set(self, level: int, option: int, value: int | bytes) -> None:
        with suppress(OSError):  # it has gone already
            self.transport.get_extra_info("socket").setsockopt(level, option, value)


def _sigma_enu_m(outcome: "Outcome") -> list[float] | None:
    """Of the published position without a fault, if the method gives them."""
    solution = outcome.findings.published
    protection = solution.verdict.protection if solution else None
    sigma_m = protection.accuracy_sigma_m if protection else None
    return None if sigma_m is None else sigma_m.tolist()


class NmeaOutput(Observer):
    def __init__(self, listen: str) -> None:
        self.address = ""
        self._wanted = parse_address(listen, "nmea")
        self._clients: set[_Client] = set()
        self._state: State = "no_data"
        self._valid_until_s = 0.0
        self._running: tuple[asyncio.Server, asyncio.Task[None]] | None = None

    @property
    def client_count(self) -> int:
        return len(self._clients)

    async def start(self) -> None:
        server = await listen(lambda: _Client(self._clients), self._wanted, "nmea")
        self.address = address_text(*bound_address(server))
        self._running = server, asyncio.create_task(self._remind())

    async def stop(self) -> None:
        if self._running is not None:
            (server, reminder), self._running = self._running, None
            reminder.cancel()
            server.close()
            for client in tuple(self._clients):
                client.transport.close()

    def on_outcome(self, outcome: "Outcome") -> None:
        if self._clients:
            self._send(report_sentences(outcome.report, outcome.sky().satellites, _sigma_enu_m(outcome)))
        self._state = outcome.report.state
        self._valid_until_s = steady_s() + outcome.report.valid_for_s

    def on_status(self, status: Status) -> None:
        if status.state not in ("ok", self._state):  # bad news that no report has brought
            self._state, self._valid_until_s = status.state, 0.0
            self._send(invalid_sentences())

    async def _remind(self) -> None:
        """Many plotters go on showing the last fix through mere silence."""
        while True:
            left_s = self._valid_until_s - steady_s()
            await asyncio.sleep(left_s if 0 < left_s < _REMINDER_S else _REMINDER_S)
            if steady_s() > self._valid_until_s:
                self._send(invalid_sentences())

    def _send(self, sentences: bytes) -> None:
        for client in tuple(self._clients):
            client.send(sentences)
