"""Records that wait for the engine, and how old each epoch is. All times are on the monotonic clock."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from drivers.records import RawEpoch, Record
from monitor.gnss.timescales import gps_seconds

_STALL_S = 0.5
_DRAIN_S = 0.05


@dataclass(slots=True)
class WaitingEpoch:
    """`due_s` is when it would have arrived, had nothing on the way held it up."""

    epoch: RawEpoch
    arrival_s: float
    due_s: float


# A callable is run once the engine has seen all that came before it.
Entry = WaitingEpoch | Record | Callable[[], None]


class Backlog:
    def __init__(self) -> None:
        self.epochs = 0
        self._entries: deque[Entry] = deque()
        self._newest: WaitingEpoch | None = None

    def __bool__(self) -> bool:
        return bool(self._entries)

    def add(self, records: Iterable[Record], arrival_s: float) -> None:
        for record in records:
            if isinstance(record, RawEpoch):
                self._newest = WaitingEpoch(record, arrival_s, self._due_s(record, arrival_s))
                self._entries.append(self._newest)
                self.epochs += 1
            else:
                self._entries.append(record)

    def add_action(self, action: Callable[[], None]) -> None:
        self._entries.append(action)

    def pop(self) -> Entry:
        entry = self._entries.popleft()
        self.epochs -= isinstance(entry, WaitingEpoch)
        return entry

    def _due_s(self, epoch: RawEpoch, arrival_s: float) -> float:
        """A link that stalls delivers its epochs in a burst; their time tags tell how late each is."""
        last = self._newest
        if last is None:
            return arrival_s
        step_s = gps_seconds(epoch.week, epoch.tow_s) - gps_seconds(last.epoch.week, last.epoch.tow_s)
        if not step_s > 0:
            return arrival_s
        in_burst = arrival_s - last.arrival_s < step_s / 2
        return min(arrival_s, (last.due_s if in_burst else last.arrival_s) + step_s)


class ArrivalClock:
    """Bytes that are read just after the process stood still may have waited for all of that time."""

    def __init__(self, now_s: float) -> None:
        self._awake_s = self._stalled_at_s = self._drained_s = now_s

    def tick(self, now_s: float) -> None:
        """Call this several times a second."""
        if now_s - self._awake_s > _STALL_S:
            self._stalled_at_s, self._drained_s = self._awake_s, now_s + _DRAIN_S
        self._awake_s = now_s

    def arrival_s(self, now_s: float) -> float:
        """The earliest time at which the bytes read now can have come."""
        self.tick(now_s)
        return self._stalled_at_s if now_s < self._drained_s else now_s
