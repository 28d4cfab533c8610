"""Records that wait for the engine."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

from drivers.records import RawEpoch, Record


class WaitingEpoch(NamedTuple):
    epoch: RawEpoch
    arrival_s: float  # when it was read, on the steady clock
    connection: int = 0  # counts the times that the link was opened again


# A callable is run once the engine has seen all that came before it.
Entry = WaitingEpoch | Record | Callable[[], None]


class Backlog:
    def __init__(self) -> None:
        self.epochs = 0
        self._entries: deque[Entry] = deque()

    def __bool__(self) -> bool:
        return bool(self._entries)

    def add(self, records: Iterable[Record], arrival_s: float, connection: int) -> None:
        for record in records:
            if isinstance(record, RawEpoch):
                self._entries.append(WaitingEpoch(record, arrival_s, connection))
                self.epochs += 1
            else:
                self._entries.append(record)

    def add_action(self, action: Callable[[], None]) -> None:
        self._entries.append(action)

    def pop(self) -> Entry:
        entry = self._entries.popleft()
        self.epochs -= isinstance(entry, WaitingEpoch)
        return entry
