"""Hands news to every observer, so that one that fails harms neither the others nor the monitoring."""

import logging
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from typing import TypeVar

from msgspec.structs import replace

from monitor.engine.engine import Outcome
from monitor.engine.report.messages import Alert, AlertKind, Status
from monitor.service.failures import FailureLog
from monitor.service.outputs.observers import Counters, Observer
from monitor.service.outputs.states import is_news, stopped

_log = logging.getLogger(__name__)

_News = TypeVar("_News")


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
        with self._failures.catching(method.__qualname__):
            method(news)
            return
        self._counters.observer_errors += 1

    async def _stop(self, observer: Observer) -> None:
        try:
            await observer.stop()
        except Exception:
            _log.exception("%s did not stop cleanly", type(observer).__name__)
