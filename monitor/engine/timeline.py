"""The engine's only sense of time: the receiver's tags, and whether they can be believed."""

from collections import deque

from drivers.records import RawEpoch
from monitor.engine import reasons
from monitor.engine.reasons import Reason
from monitor.gnss.timescales import WEEK_S, gps_seconds

_SHORTEST_INTERVAL_S, _LONGEST_INTERVAL_S = 0.02, 60.0
_REPORTS_VALID_FOR_EPOCHS = 3
_LEAST_VALIDITY_S = 1.0
_LAST_WEEK = 9999
# A receiver that steps its clock back by more milliseconds than lie between two epochs is still honest.
_LARGEST_CLOCK_STEP_S = 0.1
_LEAST_FORWARD_STEP_S = 2.0
_LEAST_WITNESSES = 4
_SATURATED_LOCK_S = 64.0


def tag_gps_s(epoch: RawEpoch) -> float | None:
    """None while the receiver does not know the date."""
    known = 0 < epoch.week <= _LAST_WEEK and -1 <= epoch.tow_s <= WEEK_S + 1
    return gps_seconds(epoch.week, epoch.tow_s) if known else None


class Pace:
    """The epoch interval, and a running time for holds that neither a gap nor a step can hurry."""

    def __init__(self) -> None:
        self.now_s = 0.0
        self.interval_s = 1.0
        self._intervals_s: deque[float] = deque(maxlen=10)
        self._tow_s: float | None = None

    @property
    def valid_for_s(self) -> float:
        return max(round(_REPORTS_VALID_FOR_EPOCHS * self.interval_s, 1), _LEAST_VALIDITY_S)

    def advance(self, tow_s: float) -> None:
        elapsed_s = 0.0 if self._tow_s is None else (tow_s - self._tow_s) % WEEK_S
        self._tow_s = tow_s
        if _SHORTEST_INTERVAL_S <= elapsed_s <= _LONGEST_INTERVAL_S + 1:
            self._intervals_s.append(round(elapsed_s, 2))
            self.interval_s = min(self._intervals_s)  # lost frames only ever lengthen one
            self.now_s += min(elapsed_s, _REPORTS_VALID_FOR_EPOCHS * self.interval_s)


def _only_one_epoch_passed(before: RawEpoch, now: RawEpoch, elapsed_s: float, interval_s: float) -> bool:
    """Whether the carrier lock times show that a long step of the tag was no gap."""
    locks_s = {(seen.satellite, seen.signal): seen.lock_time_s for seen in before.observations}
    witnesses = set()
    for seen in now.observations:
        earlier_s, lock_s = locks_s.get((seen.satellite, seen.signal)), seen.lock_time_s
        if not earlier_s or not lock_s:
            continue
        counted_one = lock_s < _SATURATED_LOCK_S and abs(lock_s - earlier_s - interval_s) < 0.1 * interval_s
        if counted_one or (now.clock_reset and lock_s >= min(elapsed_s, _SATURATED_LOCK_S)):
            witnesses.add(seen.satellite)
    return len(witnesses) >= _LEAST_WITNESSES


class TagCheck:
    """Time tags that repeat, run backwards or leap.

    From the first position on, only an operator clears a step. Before it a receiver may honestly correct
    its time, so a step spoils just its own epoch.
    """

    def __init__(self) -> None:
        self._before: tuple[float, RawEpoch] | None = None
        self.reset()

    def reset(self) -> None:
        self.standing: list[Reason] = []
        self._trusted = self._latched = False

    def trust(self) -> None:
        self._trusted = True

    def check(self, epoch: RawEpoch, gps_s: float, interval_s: float) -> None:
        before, self._before = self._before, (gps_s, epoch)
        if self._latched or before is None:
            return
        elapsed_s = gps_s - before[0]
        self.standing = [reasons.TIME_REPEATED] if elapsed_s == 0 else []
        backwards = elapsed_s < -_LARGEST_CLOCK_STEP_S and (self._trusted or bool(before[1].observations))
        long_step = elapsed_s > interval_s + _LEAST_FORWARD_STEP_S
        if backwards or (long_step and _only_one_epoch_passed(before[1], epoch, elapsed_s, interval_s)):
            self._latched = self._trusted
            reason = reasons.TIME_STEPPED if self._latched else reasons.TIME_UNSETTLED
            self.standing = [reason.filled(step=f"{elapsed_s - interval_s:+.1f} s")]
