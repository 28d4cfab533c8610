"""Position and receiver clock against their Doppler rates.

A jump stands until a second jump undoes it, or until an operator resets it.
"""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from drivers.records import Observation
from monitor.engine.levels import Levels
from monitor.engine.report import reasons
from monitor.engine.report.reasons import Reason
from monitor.engine.solver import Solution
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S, Floats
from monitor.gnss.ranging.motion import Motion
from monitor.gnss.ranging.smoothing import kept_lock
from monitor.gnss.timescales import wrapped

# Twice the speed at which u-blox receivers stop working; it bounds a move where there is no Doppler.
_MAX_SPEED_M_S = 1000.0
# Anchors span a minute, so that a slow walk-off adds up and one weak epoch hides nothing.
_ANCHOR_SPACING_S, _ANCHOR_COUNT = 10.0, 6

# Receivers keep their clock near GPS time by stepping it in whole milliseconds.
_MILLISECOND_M = SPEED_OF_LIGHT_M_S / 1000
# A crystal under a sudden change of temperature: 0.1 ppm a second.
_MAX_CLOCK_ACCELERATION_M_S2 = 30.0
_CLOCK_NOISE_M = 100.0


class _Reckoning(NamedTuple):
    """The way travelled according to Doppler. Between two times it is good to the growth of `slack_m`."""

    time_s: float
    travelled_m: Floats
    slack_m: float
    motion: Motion | None

    def at(self, time_s: float, motion: Motion | None, acceleration_m_s2: float) -> "_Reckoning":
        elapsed_s = time_s - self.time_s
        known = [each for each in (self.motion, motion) if each]
        travelled_m, slack_m = self.travelled_m, _MAX_SPEED_M_S * elapsed_s
        if known:
            # A path strays at most a t² / 4 from the mean of its two end velocities, and a t² / 2 from one.
            straying_m = acceleration_m_s2 * elapsed_s**2 / (2 * len(known))
            straying_m += max(each.error_m_s for each in known) * elapsed_s
            if straying_m < slack_m:
                travelled_m = travelled_m + (known[0].velocity_m_s + known[-1].velocity_m_s) * (elapsed_s / 2)
                slack_m = straying_m
        return _Reckoning(time_s, travelled_m, self.slack_m + slack_m, motion)


class _Anchor(NamedTuple):
    time_s: float
    origin_m: Floats  # the position less the way travelled: constant while both are true
    slack_m: float
    levels: Levels


class PositionJumps:
    def __init__(self, acceleration_m_s2: float) -> None:
        self._acceleration_m_s2 = acceleration_m_s2
        self._gps_s: float | None = None
        self._time_s = 0.0  # runs on when the tags go back
        self._reckoning = _Reckoning(0.0, np.zeros(3), 0.0, None)
        self._anchors: deque[_Anchor] = deque(maxlen=_ANCHOR_COUNT + 1)  # newest first
        self._displacement_m: Floats | None = None

    @property
    def standing(self) -> list[Reason]:
        if self._displacement_m is None:
            return []
        return [reasons.POSITION_JUMPED.filled(distance_m=math.hypot(*self._displacement_m))]

    def update(self, solution: Solution, motion: Motion | None, interval_s: float) -> None:
        """For every epoch with a solution: Doppler goes on counting while the ranges are at fault."""
        gps_s = solution.geometry.transmissions.gps_s
        self._time_s += gps_s - self._gps_s if self._gps_s is not None and gps_s > self._gps_s else interval_s
        self._gps_s = gps_s
        now = self._reckoning.at(self._time_s, motion, self._acceleration_m_s2)
        if motion or self._reckoning.motion is None:
            self._reckoning = now
        if solution.levels is None:
            return
        anchor = _Anchor(now.time_s, solution.position_m - now.travelled_m, now.slack_m, solution.levels)
        self._compare(anchor, solution.geometry.axes)
        if now is self._reckoning or not self._anchors:
            self._reckoning = now
            if (
                len(self._anchors) > 1
                and self._anchors[0].time_s - self._anchors[1].time_s < _ANCHOR_SPACING_S
            ):
                self._anchors.popleft()
            self._anchors.appendleft(anchor)

    def _compare(self, now: _Anchor, axes: Floats) -> None:
        if not self._anchors:
            return
        steps_m = now.origin_m - np.array([anchor.origin_m for anchor in self._anchors])
        for anchor, step_m, step_enu_m in zip(
            self._anchors, steps_m, (steps_m @ axes.T).tolist(), strict=True
        ):
            levels = Levels(*map(max, anchor.levels, now.levels))
            if levels.exceeded_by(step_enu_m, now.slack_m - anchor.slack_m):
                total_m = step_m if self._displacement_m is None else step_m + self._displacement_m
                # Whatever a gap may hide, it does not undo a jump: no slack here.
                self._displacement_m = total_m if levels.exceeded_by((axes @ total_m).tolist(), 0.0) else None
                self._anchors.clear()
                return


class _Clocks(NamedTuple):
    gps_s: float
    drift_m_s: float
    level_m: float
    seen: dict[str, tuple[float, Observation]]  # the receiver clock as each used satellite shows it


def _clocks(solution: Solution, levels: Levels, motion: Motion) -> _Clocks:
    geometry, count = solution.geometry, len(solution.satellites)
    unexplained = (
        geometry.measurements[:count] - geometry.model.design[:count, :3] @ solution.verdict.offset_m
    )
    clocks_m = (unexplained * geometry.model.sigma_m[:count] + geometry.clock_m).tolist()
    rows = zip(geometry.ranges, clocks_m, solution.used.tolist(), strict=True)
    seen = {formed.satellite: (clock_m, formed.observations[0]) for formed, clock_m, used in rows if used}
    return _Clocks(geometry.transmissions.gps_s, motion.clock_drift_m_s, max(levels), seen)


class ClockJumps:
    """Steps of less than a millisecond, as a repeater makes them."""

    def __init__(self) -> None:
        self._before: _Clocks | None = None
        self._step_m: float | None = None

    @property
    def standing(self) -> list[Reason]:
        if self._step_m is None:
            return []
        return [reasons.TIME_STEPPED.filled(step=f"{self._step_m / SPEED_OF_LIGHT_M_S * 1e6:+.1f} µs")]

    def update(self, solution: Solution, motion: Motion | None, interval_s: float) -> None:
        if solution.levels is None or motion is None:
            return
        before, now = self._before, _clocks(solution, solution.levels, motion)
        self._before = now
        # Across a gap or a loss of all locks the receiver may have restarted, with a new clock.
        if before is None or not 0 < (elapsed_s := now.gps_s - before.gps_s) < 1.5 * interval_s:
            return
        common = [(before.seen[name], seen) for name, seen in now.seen.items() if name in before.seen]
        if not any(kept_lock(earlier[1], later[1], elapsed_s) for earlier, later in common):
            return
        change_m = median([later[0] - earlier[0] for earlier, later in common])
        step_m = wrapped(change_m - (before.drift_m_s + now.drift_m_s) * elapsed_s / 2, _MILLISECOND_M)
        slack_m = (
            _CLOCK_NOISE_M
            + max(before.level_m, now.level_m)
            + _MAX_CLOCK_ACCELERATION_M_S2 * elapsed_s**2 / 4
        )
        if abs(step_m) > slack_m:
            total_m = wrapped(step_m + (self._step_m or 0.0), _MILLISECOND_M)
            self._step_m = total_m if abs(total_m) > slack_m else None
