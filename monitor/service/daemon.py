"""The daemon's heart: takes records from the backlog through the engine to the observers, in time."""

import asyncio
import logging
from collections import deque
from contextlib import suppress
from time import monotonic

from drivers.host.notify import Notifier
from drivers.records import Record
from monitor.engine.engine import Engine, Outcome
from monitor.engine.pace import tag_gps_s
from monitor.service.backlog import WaitingEpoch
from monitor.service.failures import FailureLog
from monitor.service.intake import Intake
from monitor.service.outputs.audience import Audience
from monitor.service.outputs.observers import PROCESSING_SHARE, Counters
from monitor.service.silence import silence_timeout_s, why_silent
from monitor.service.timing.leaps import LeapWatch

_log = logging.getLogger(__name__)

_BEHIND_SHARE = 1 / 3  # of valid_for_s: an epoch that has waited this long gives way to the newest
_MOST_WAITING_EPOCHS = 1000
_FIX_WAIT_S = 0.3
_FIX_WAIT_SHARE = 0.2
_BURST_GAP_S = 0.05  # epochs that were held up on the way follow each other more closely than this
_BREATH_S = 0.002  # between two waiting epochs, for the port and the outputs
_TICK_S = 0.1
_GRACE_S = 0.3


class Daemon:
    def __init__(
        self, intake: Intake, engine: Engine, audience: Audience, counters: Counters, notifier: Notifier
    ) -> None:
        self._intake = intake
        self._backlog = intake.backlog
        self._engine = engine
        self._audience = audience
        self._counters = counters
        self._notifier = notifier
        self._failures = FailureLog()
        self._leaps = LeapWatch()
        self._stopping = asyncio.Event()
        self._unreported: deque[WaitingEpoch] = deque()  # solved, but their outcomes are still to come
        self._flush_at_s = 0.0
        self._catching_up = False
        self._last_fresh_s = 0.0
        self._silence: tuple[str, str] | None = None
        self._recording_problem: str | None = None

    def stop(self) -> None:
        self._stopping.set()

    def reset_jumps(self) -> None:
        _log.warning("the operator has reset the position and time jump checks")
        self._engine.reset_jumps()

    async def run(self) -> None:
        """Until `stop`. A source that cannot be opened at the start raises RaimdError."""
        async with await self._intake.source.open() as link, self._audience.assembled():
            self._audience.tell_status(self._engine.status)
            self._last_fresh_s = monotonic()
            self._notifier.ready()
            async with asyncio.TaskGroup() as group:
                jobs = (self._intake.run(link), self._work(), self._keep_time())
                tasks = [group.create_task(job) for job in jobs]
                await self._stopping.wait()
                for task in tasks:
                    task.cancel()
            self._notifier.stopping()
            self._flush()

    async def _work(self) -> None:
        while True:
            if not self._backlog:
                await self._await_records()
                continue
            entry = self._backlog.pop()
            if isinstance(entry, WaitingEpoch):
                await self._take_epoch(entry)
            elif callable(entry):
                with self._failures.catching("taking a snapshot"):
                    entry()
            else:
                self._process(entry)

    async def _await_records(self) -> None:
        self._intake.arrived.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout_at(self._flush_at_s if self._engine.waiting else None):
                await self._intake.arrived.wait()
        if self._engine.waiting and not self._backlog:
            self._flush()

    async def _take_epoch(self, waiting: WaitingEpoch) -> None:
        self._counters.epochs += 1
        gps_s = tag_gps_s(waiting.epoch)
        if gps_s is not None and (leap_s := self._leaps.leap_s(gps_s, waiting.arrival_s)):
            self._engine.note_time_leap(leap_s)
        if self._backlog.epochs and not self._catching_up:
            await asyncio.sleep(_BREATH_S)
        await self._settle_age(waiting)
        if self._should_skip(waiting):
            self._counters.skipped_epochs += 1
            self._process(waiting.epoch, solve=False)
            return
        self._unreported.append(waiting)
        self._process(waiting.epoch)
        self._flush_at_s = monotonic() + min(_FIX_WAIT_S, _FIX_WAIT_SHARE * self._engine.valid_for_s)

    async def _settle_age(self, waiting: WaitingEpoch) -> None:
        """An epoch that its time tag shows to be late is the present after all if no newer one follows."""
        behind_s = _BEHIND_SHARE * self._engine.valid_for_s
        if self._backlog.epochs or waiting.arrival_s - waiting.due_s <= behind_s:
            return
        await asyncio.sleep(_BURST_GAP_S)
        if not self._backlog.epochs:
            waiting.due_s = waiting.arrival_s

    def _should_skip(self, waiting: WaitingEpoch) -> bool:
        spent = self._share_spent(waiting)
        behind = spent > _BEHIND_SHARE or self._backlog.epochs > _MOST_WAITING_EPOCHS
        self._catching_up = self._backlog.epochs > 0 and (self._catching_up or behind)
        return self._catching_up or spent > PROCESSING_SHARE

    def _share_spent(self, waiting: WaitingEpoch) -> float:
        return (monotonic() - waiting.due_s) / self._engine.valid_for_s

    def _process(self, record: Record, *, solve: bool = True) -> None:
        outcomes = []
        with self._failures.catching(f"taking in a {type(record).__name__}"):
            outcomes = self._engine.process(record, solve=solve)
        self._deliver(outcomes)

    def _flush(self) -> None:
        outcomes = []
        with self._failures.catching("concluding an epoch"):
            outcomes = self._engine.flush()
        self._deliver(outcomes)

    def _deliver(self, outcomes: list[Outcome]) -> None:
        for outcome in outcomes:
            solved = self._unreported.popleft() if self._unreported else None
            if solved and self._share_spent(solved) <= PROCESSING_SHARE:
                self._last_fresh_s, self._silence = solved.arrival_s, None
                self._audience.tell_outcome(outcome)
                self._audience.tell_alerts(outcome.alerts)
                self._audience.tell_status(outcome.status)
            else:
                self._counters.stale_epochs += 1
                self._silence = None  # the engine has left no_data, and must be told again
                self._audience.tell_alerts(outcome.alerts)
        if not self._engine.waiting:
            self._unreported.clear()

    async def _keep_time(self) -> None:
        while True:
            now_s = monotonic()
            self._intake.clock.tick(now_s)
            self._notifier.alive(now_s)
            self._check_silence(now_s)
            self._check_recording()
            await asyncio.sleep(_TICK_S)

    def _check_silence(self, now_s: float) -> None:
        timeout_s = silence_timeout_s(self._engine.valid_for_s)
        self._intake.patience_s = 2 * timeout_s
        under_way = (
            self._engine.waiting or self._backlog.epochs or self._intake.last_epoch_s > now_s - _TICK_S
        )
        if under_way and self._silence:
            return  # this epoch may end the silence
        if now_s - self._last_fresh_s < timeout_s + (_GRACE_S if under_way else 0.0):
            return
        cause = why_silent(self._intake, now_s, timeout_s)
        if cause != self._silence:
            self._silence = cause
            status, alerts = self._engine.silence(*cause)
            self._audience.tell_alerts(alerts)
            self._audience.tell_status(status)

    def _check_recording(self) -> None:
        recorder = self._intake.recorder
        if recorder is None:
            return
        self._counters.recorded_bytes = recorder.recorded_bytes
        self._counters.unrecorded_bytes = recorder.unrecorded_bytes
        if (problem := recorder.problem) != self._recording_problem:
            self._recording_problem = problem
            self._audience.tell_alerts(self._engine.advise("recording", problem))
            self._audience.tell_active_alerts(self._engine.status.active_alerts)
