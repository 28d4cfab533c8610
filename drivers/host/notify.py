"""Readiness, status and watchdog messages to systemd, as in sd_notify(3). Silent without systemd."""

import os
import socket
from collections.abc import Mapping
from contextlib import suppress


class Notifier:
    def __init__(self, environment: Mapping[str, str] = os.environ) -> None:
        address = environment.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        timeout_us = environment.get("WATCHDOG_USEC", "")
        watched = timeout_us.isdecimal() and environment.get("WATCHDOG_PID") in (None, str(os.getpid()))
        self._watchdog_interval_s = int(timeout_us) / 1e6 / 3 if watched else None
        self._watchdog_due_s = 0.0

    def ready(self) -> None:
        self._send("READY=1")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def status(self, text: str) -> None:
        self._send("STATUS=" + " ".join(text.split()))

    def alive(self, now_s: float) -> None:
        """Call it often; it feeds the watchdog three times in each of its periods."""
        if self._watchdog_interval_s is not None and now_s >= self._watchdog_due_s:
            self._watchdog_due_s = now_s + self._watchdog_interval_s
            self._send("WATCHDOG=1")

    def _send(self, message: str) -> None:
        if not self._address:
            return
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.sendto(message.encode(errors="replace"), socket.MSG_DONTWAIT, self._address)
