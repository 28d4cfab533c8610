"""Time tags that repeat, run backwards or leap."""

from statistics import median

from drivers.records import Observation, RawEpoch
from monitor.engine.report import reasons
from monitor.engine.report.reasons import Reason
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S
from monitor.gnss.ranging.smoothing import LONGEST_LOCK_TIME_S
from monitor.gnss.systems import carrier_hz

# Receivers step their own clocks by up to some tens of milliseconds.
_LARGEST_CLOCK_STEP_S = 0.1
# Lost frames and a routine clock reset can coincide, but hardly across a gap this long.
_LEAST_RESET_LEAP_S = 10.0
_LEAST_WITNESSES = 4
_RANGE_NOISE_M = 20.0

Pairs = list[tuple[Observation, Observation]]


def _pairs(before: RawEpoch, now: RawEpoch) -> Pairs:
    """One signal of each satellite that is in both epochs."""
    earlier = {(seen.satellite, seen.signal): seen for seen in before.observations}
    both = (seen for seen in now.observations if (seen.satellite, seen.signal) in earlier)
    return list({seen.satellite: (earlier[seen.satellite, seen.signal], seen) for seen in both}.values())


def _locks_counted(pairs: Pairs, span_s: float) -> bool:
    witnesses = sum(
        now.lock_time_s < LONGEST_LOCK_TIME_S and abs(now.lock_time_s - before.lock_time_s - span_s) < 0.03
        for before, now in pairs
        if before.lock_time_s and now.lock_time_s
    )
    return witnesses >= _LEAST_WITNESSES


def _ranges_moved(pairs: Pairs, span_s: float) -> bool:
    """Whether most ranges changed as their Doppler would change them in that time, but for the clock."""
    excess_m = [
        now.pseudorange_m
        - before.pseudorange_m
        + (before.doppler_hz + now.doppler_hz) / 2 * wavelength_m * span_s
        for before, now in pairs
        if before.doppler_hz is not None
        and now.doppler_hz is not None
        and (wavelength_m := _wavelength_m(now))
    ]
    if len(excess_m) <= _LEAST_WITNESSES:
        return False
    clock_m = median(excess_m)
    return sum(abs(value_m - clock_m) < _RANGE_NOISE_M for value_m in excess_m) > 0.8 * len(excess_m)


def _wavelength_m(seen: Observation) -> float | None:
    frequency_hz = carrier_hz(seen.satellite, seen.signal, seen.glonass_channel)
    return SPEED_OF_LIGHT_M_S / frequency_hz if frequency_hz else None


def _leapt(before: RawEpoch, now: RawEpoch, elapsed_s: float, interval_s: float) -> bool:
    """Whether the signals show that the odd step between two tags was no gap and no change of rate."""
    pairs = _pairs(before, now)
    if _locks_counted(pairs, interval_s) or (
        _ranges_moved(pairs, interval_s) and not _ranges_moved(pairs, elapsed_s)
    ):
        return True
    still_locked = sum((seen.lock_time_s or 0) >= min(elapsed_s, LONGEST_LOCK_TIME_S) for _, seen in pairs)
    return (
        now.clock_reset and elapsed_s > interval_s + _LEAST_RESET_LEAP_S and still_locked >= _LEAST_WITNESSES
    )


class TagCheck:
    """Only an operator clears a step.

    But a receiver that has just started may honestly correct its time. So before the first position, and
    after any pause of the stream until the next, a step spoils only its own epoch, unless it goes back
    behind the last position.
    """

    def __init__(self) -> None:
        self._before: tuple[float, RawEpoch] | None = None
        self.standing: list[Reason] = []
        self._positioned_gps_s = 0.0
        self._trusted = self._latched = False

    def trust(self, gps_s: float) -> None:
        """This epoch gave a position."""
        self._trusted, self._positioned_gps_s = True, gps_s

    def note_leap(self, leap_s: float) -> None:
        if self._trusted:
            self._latch(leap_s)

    def check(self, epoch: RawEpoch, gps_s: float | None, interval_s: float) -> None:
        before, self._before = self._before, None if gps_s is None else (gps_s, epoch)
        if self._latched:
            return
        self.standing = []
        if gps_s is None or before is None:
            self._trusted = False
        elif abs(gps_s - before[0] - interval_s) > _LARGEST_CLOCK_STEP_S:
            self._judge_step(before[1], epoch, gps_s - before[0], interval_s)
        if (
            gps_s is not None
            and epoch.observations
            and gps_s < self._positioned_gps_s - _LARGEST_CLOCK_STEP_S
        ):
            self._latch(gps_s - self._positioned_gps_s - interval_s)

    def _judge_step(self, before: RawEpoch, now: RawEpoch, elapsed_s: float, interval_s: float) -> None:
        if elapsed_s == 0 and now.observations == before.observations:
            self.standing = [reasons.TIME_REPEATED]
        elif not (before.observations or now.observations) or (
            elapsed_s > 0 and not _leapt(before, now, elapsed_s, interval_s)
        ):
            self._trusted = False
        elif self._trusted and now.observations:
            self._latch(elapsed_s - interval_s)
        elif before.observations and now.observations:
            self.standing = [reasons.TIME_UNSETTLED.filled(step=f"{elapsed_s - interval_s:+.1f} s")]
        else:
            self._trusted = False

    def _latch(self, step_s: float) -> None:
        self._latched, self.standing = True, [reasons.TIME_STEPPED.filled(step=f"{step_s:+.1f} s")]
