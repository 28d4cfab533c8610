"""Pairs an epoch with the receiver's own fix, which may come before or after its measurements."""

from collections import deque
from typing import NamedTuple

from drivers.records import ReceiverFix
from monitor.gnss.timescales import DAY_S, WEEK_S, wrapped

_RANK = {"GGA": 1, "NAV-PVT": 2}
# A kind of fix is waited for until it has been absent for this many epochs; it may have a slower rate.
_PATIENCE_EPOCHS = 30


class EpochTime(NamedTuple):
    tow_s: float
    leap_s: int
    tolerance_s: float  # tags are off by the receiver's clock error, and fixes are not

    def matches(self, fix: ReceiverFix) -> bool:
        if fix.gps_tow_s is not None:
            return abs(wrapped(fix.gps_tow_s - self.tow_s, WEEK_S)) <= self.tolerance_s
        if fix.utc_day_s is not None:
            return abs(wrapped(fix.utc_day_s + self.leap_s - self.tow_s, DAY_S)) <= self.tolerance_s
        return False


def better(known: ReceiverFix | None, new: ReceiverFix) -> ReceiverFix:
    return new if known is None or _RANK[new.source] > _RANK[known.source] else known


class FixMatcher:
    def __init__(self) -> None:
        self._recent: deque[ReceiverFix] = deque(maxlen=4)
        self._epochs = 0
        self._last_seen_epoch: dict[str, int] = {}

    def add(self, fix: ReceiverFix) -> None:
        self._recent.append(fix)
        self._last_seen_epoch[fix.source] = self._epochs

    def count_epoch(self) -> None:
        self._epochs += 1

    def best(self, time: EpochTime) -> ReceiverFix | None:
        best = None
        for fix in self._recent:
            if time.matches(fix):
                best = better(best, fix)
        return best

    def expects_more(self, fix: ReceiverFix | None) -> bool:
        """Whether a better one for its epoch is likely to follow. In the first epoch any may."""
        for source, rank in _RANK.items():
            absent_epochs = self._epochs - self._last_seen_epoch.get(source, -_PATIENCE_EPOCHS)
            if (fix is None or rank > _RANK[fix.source]) and (
                self._epochs == 1 or absent_epochs < _PATIENCE_EPOCHS
            ):
                return True
        return False
