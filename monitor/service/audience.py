"""Hands news to every observer, so that one that fails harms neither the others nor the monitoring."""

import logging
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from time import monotonic
from typing import TypeVar

from msgspec.structs import replace

from monitor.engine.engine import Outcome
from monitor.engine.messages import Alert, AlertKind, Status
from monitor.service.observers import Counters, Observer
from monitor.service.states import is_news, stopped

_log = logging.getLogger(__name__)

_News = TypeVar("_News")
_REMINDER_S = 600.0


class FailureLog:
    """Logs the exception being handled, but not once an epoch for a year."""

    def __init__(self) -> None:
        self._quiet_until_s: dict[str, float] = {}

    def add(self, what: str) -> None:
        if monotonic() >= self._quiet_until_s.get(what, 0.0):
            self._quiet_until_s[what] = monotonic() + _REMINDER_S
            _log.exception("%s failed; monitoring goes on", what)


class Audience:
    def __init__(self, observers: Sequence[Observer], counters: Counters) -> None:
        self._observers = observers
        self._counters = counters
        self._failures = FailureLog()
        self._status: Status | None = None

    @asynccontextmanager
    async def assembled(self) -> AsyncIterator[None]:
        """However the block ends, the last thing that the observers hear is `offline`."""
        async with AsyncExitStack() as started:
            for observer in self._observers:
                await observer.start()
                started.push_async_callback(self._stop, observer)
            try:
                yield
            finally:
                if self._status:
                    self.tell_status(stopped(self._status))

    def tell_outcome(self, outcome: Outcome) -> None:
        for observer in self._observers:
            self._guarded(observer.on_outcome, outcome)

    def tell_alerts(self, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            for observer in self._observers:
                self._guarded(observer.on_alert, alert)

    def tell_status(self, status: Status) -> None:
        changed, self._status = is_news(status, self._status), status
        for observer in self._observers if changed else ():
            self._guarded(observer.on_status, status)

    def tell_active_alerts(self, active_alerts: tuple[AlertKind, ...]) -> None:
        if self._status:
            self.tell_status(replace(self._status, active_alerts=active_alerts))

    def _guarded(self, method: Callable[[_News], None], news: _News) -> None:
        try:
            method(news)
        except Exception:
            self._counters.observer_errors += 1
            self._failures.add(method.__qualname__)

    async def _stop(self, observer: Observer) -> None:
        try:
            await observer.stop()
        except Exception:
            _log.exception("%s did not stop cleanly", type(observer).__name__)
