"""Time tags that repeat, run backwards or leap."""

from functools import lru_cache
from statistics import median

import numpy as np
from msgspec import Struct

from drivers.records import RawEpoch
from drivers.signals import Indices, Roster, Signals, shared_signals
from monitor.engine.checks.check import NOTHING, Check, Finding, Seen
from monitor.engine.checks.waypoint import Number
from monitor.engine.report import reasons
from monitor.engine.report.reasons import Reason
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S, Floats
from monitor.gnss.ranging.choice.locks import LONGEST_LOCK_TIME_S
from monitor.gnss.systems import carrier_hz

# Receivers step their own clocks by up to some tens of milliseconds.
_LARGEST_CLOCK_STEP_S = 0.1
# Lost frames and a routine clock reset can coincide, but hardly across a gap this long.
_LEAST_RESET_LEAP_S = 10.0
_LEAST_WITNESSES = 4
_RANGE_NOISE_M = 20.0


@lru_cache(maxsize=16)
def _pairs(before: Roster, now: Roster) -> tuple[Indices, Indices]:
    """One signal of each satellite that is in both epochs."""
    earlier, later = shared_signals(before, now)
    first = np.unique(now.keys[later] >> 16, return_index=True)[1]
    return earlier[first], later[first]


@lru_cache(maxsize=16)
def _wavelengths_m(roster: Roster) -> Floats:
    frequency_hz: Floats = np.array([carrier_hz(*name) for name in roster.names], dtype=float)
    return SPEED_OF_LIGHT_M_S / frequency_hz


def _locks_counted(before: Signals, now: Signals, span_s: float) -> bool:
    counting = (before.lock_time_s > 0) & (now.lock_time_s > 0) & (now.lock_time_s < LONGEST_LOCK_TIME_S)
    witnesses = counting & (np.abs(now.lock_time_s - before.lock_time_s - span_s) < 0.03)
    return int(np.count_nonzero(witnesses)) >= _LEAST_WITNESSES


def _ranges_moved(before: Signals, now: Signals, span_s: float) -> bool:
    """Whether most ranges changed as their Doppler would change them in that time, but for the clock."""
    with np.errstate(invalid="ignore", over="ignore"):
        closing_m = (before.doppler_hz + now.doppler_hz) / 2 * _wavelengths_m(now.roster) * span_s
        excess_m = now.pseudorange_m - before.pseudorange_m + closing_m
    known_m = excess_m[np.isfinite(excess_m)].tolist()
    if len(known_m) <= _LEAST_WITNESSES:
        return False
    middle_m = median(known_m)
    return sum([abs(each_m - middle_m) < _RANGE_NOISE_M for each_m in known_m]) / len(known_m) > 0.8


def _leapt(before: RawEpoch, now: RawEpoch, elapsed_s: float, interval_s: float) -> bool:
    """Whether the signals show that the odd step between two tags was no gap and no change of rate."""
    in_before, in_now = _pairs(before.signals.roster, now.signals.roster)
    earlier, later = before.signals.take(in_before), now.signals.take(in_now)
    if _locks_counted(earlier, later, interval_s) or (
        _ranges_moved(earlier, later, interval_s) and not _ranges_moved(earlier, later, elapsed_s)
    ):
        return True
    still_locked = int(np.count_nonzero(later.lock_time_s >= min(elapsed_s, LONGEST_LOCK_TIME_S)))
    return (
        now.clock_reset and elapsed_s > interval_s + _LEAST_RESET_LEAP_S and still_locked >= _LEAST_WITNESSES
    )


class _Memory(Struct):
    trusted_gps_s: Number = 0.0  # of the last trusted position
    step_s: Number | None = None


class TimeTags(Check[_Memory]):
    """Only an operator clears a step.

    But a receiver that has just started may honestly correct its time. So before the first position, and
    after any pause of the stream until the next, a step spoils only its own epoch, unless it goes back
    behind the last trusted position.
    """

    name = "time_tags"

    def __init__(self) -> None:
        super().__init__(_Memory())

    def begin(self) -> None:
        self._before: Seen | None = None
        self._settled = self._ever_settled = False

    def note_leap(self, leap_s: float) -> None:
        if self._settled and self.memory.step_s is None:
            self.memory.step_s = leap_s

    def see(self, seen: Seen) -> Finding:
        before, self._before = self._before, seen
        passing = self._judge(before, seen) if self.memory.step_s is None else None
        # Where time leaves signals that were not trusted, it may be returning to the true ones.
        self._settled &= not seen.suspected
        if self.memory.step_s is not None:
            return Finding((reasons.TIME_STEPPED.filled(step=f"{self.memory.step_s:+.1f} s"),))
        return Finding((passing,)) if passing else NOTHING

    def trust(self, seen: Seen, calm: bool) -> None:
        if seen.positioned and seen.gps_s is not None:
            self._settled = self._ever_settled = True
            self.memory.trusted_gps_s = seen.gps_s

    def _judge(self, before: Seen | None, now: Seen) -> Reason | None:
        passing = None
        if now.gps_s is None or before is None or before.gps_s is None:
            self._settled = False
        elif abs(now.gps_s - before.gps_s - before.interval_s) > _LARGEST_CLOCK_STEP_S:
            passing = self._judge_step(before.epoch, now.epoch, now.gps_s - before.gps_s, before.interval_s)
        behind_s = 0.0 if now.gps_s is None else self.memory.trusted_gps_s - now.gps_s
        # After a start the receiver's first guess of the time may be old; a position shows that it is meant.
        meant = now.positioned or (self._ever_settled and now.epoch.signals)
        if behind_s > _LARGEST_CLOCK_STEP_S and meant:
            self.memory.step_s = -behind_s - (before or now).interval_s
        return passing

    def _judge_step(
        self, before: RawEpoch, now: RawEpoch, elapsed_s: float, interval_s: float
    ) -> Reason | None:
        if elapsed_s == 0 and now.signals == before.signals:
            return reasons.TIME_REPEATED
        if not now.signals or (elapsed_s > 0 and not _leapt(before, now, elapsed_s, interval_s)):
            self._settled = False
        elif self._settled:
            self.memory.step_s = elapsed_s - interval_s
        elif before.signals:
            return reasons.TIME_UNSETTLED.filled(step=f"{elapsed_s - interval_s:+.1f} s")
        return None
