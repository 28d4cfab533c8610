"""Checks for what solution separation cannot see: ranges that are all false and yet consistent."""

import math
from statistics import median
from typing import NamedTuple

import numpy as np

from drivers.records import ReceiverFix
from monitor.engine import reasons
from monitor.engine.levels import Levels
from monitor.engine.reasons import Reason
from monitor.engine.solver import Solution
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S, Floats
from monitor.gnss.frames import Place, distances_m
from monitor.gnss.motion import Motion
from monitor.gnss.timescales import wrapped
from monitor.settings.monitoring import CheckSettings

# Twice the speed at which u-blox receivers stop working; it bounds a move where there is no Doppler.
_MAX_SPEED_M_S = 1000.0
# Receivers keep their clock near GPS time by stepping it in whole milliseconds.
_MILLISECOND_M = SPEED_OF_LIGHT_M_S / 1000
# A crystal under a sudden change of temperature: 0.1 ppm a second.
_MAX_CLOCK_ACCELERATION_M_S2 = 30.0
_CLOCK_NOISE_M = 100.0


class _Anchor(NamedTuple):
    gps_s: float
    position_m: Floats
    levels: Levels
    motion: Motion | None
    clocks_m: dict[str, float]  # the receiver clock as each used satellite shows it


def _anchor(solution: Solution, levels: Levels, motion: Motion | None) -> _Anchor:
    geometry, count = solution.geometry, len(solution.satellites)
    unexplained = (
        geometry.measurements[:count] - geometry.model.design[:count, :3] @ solution.verdict.offset_m
    )
    clocks_m = (unexplained * geometry.model.sigma_m[:count] + geometry.clock_m)[solution.used]
    by_satellite = dict(zip(solution.used_satellites, clocks_m.tolist(), strict=True))
    return _Anchor(geometry.transmissions.gps_s, solution.position_m, levels, motion, by_satellite)


def _beyond(step_enu_m: Floats, levels: Levels, slack_m: float) -> bool:
    east_m, north_m, up_m = step_enu_m.tolist()
    return (
        math.hypot(east_m, north_m) > levels.horizontal_m + slack_m or abs(up_m) > levels.vertical_m + slack_m
    )


class JumpCheck:
    """Position and receiver clock against their Doppler rates, from one protected epoch to the next.

    A jump stands until a second jump undoes it, or until an operator resets it.
    """

    def __init__(self, checks: CheckSettings) -> None:
        self._checks = checks
        self.reset()

    def reset(self) -> None:
        self._anchor: _Anchor | None = None
        self._displacement_m: Floats | None = None
        self._clock_step_m: float | None = None

    @property
    def standing(self) -> list[Reason]:
        found = []
        if self._displacement_m is not None:
            found.append(reasons.POSITION_JUMPED.filled(distance_m=math.hypot(*self._displacement_m)))
        if self._clock_step_m is not None:
            found.append(
                reasons.TIME_STEPPED.filled(step=f"{self._clock_step_m / SPEED_OF_LIGHT_M_S * 1e6:+.1f} µs")
            )
        return found

    def update(self, solution: Solution, levels: Levels, motion: Motion | None) -> None:
        before, now = self._anchor, _anchor(solution, levels, motion)
        self._anchor = now
        if before is None or now.gps_s <= before.gps_s:
            return
        if self._checks.position_jump:
            self._check_position(before, now, solution.geometry.axes)
        if self._checks.time_jump:
            self._check_clock(before, now)

    def _check_position(self, before: _Anchor, now: _Anchor, axes: Floats) -> None:
        elapsed_s = now.gps_s - before.gps_s
        step_m, slack_m = now.position_m - before.position_m, _MAX_SPEED_M_S * elapsed_s
        if before.motion and now.motion:
            # Between two known velocities, a path strays at most a t² / 4 from their mean: gaps are no jumps.
            straying_m = self._checks.max_acceleration_m_s2 * elapsed_s**2 / 4
            reckoned_slack_m = straying_m + max(before.motion.error_m_s, now.motion.error_m_s) * elapsed_s
            if reckoned_slack_m < slack_m:
                step_m = step_m - (before.motion.velocity_m_s + now.motion.velocity_m_s) * (elapsed_s / 2)
                slack_m = reckoned_slack_m
        levels = Levels(*map(max, before.levels, now.levels))
        if _beyond(axes @ step_m, levels, slack_m):
            total_m = step_m if self._displacement_m is None else step_m + self._displacement_m
            self._displacement_m = total_m if _beyond(axes @ total_m, levels, slack_m) else None

    def _check_clock(self, before: _Anchor, now: _Anchor) -> None:
        common = before.clocks_m.keys() & now.clocks_m.keys()
        if not (common and before.motion and now.motion):
            return
        elapsed_s = now.gps_s - before.gps_s
        change_m = median([now.clocks_m[satellite] - before.clocks_m[satellite] for satellite in common])
        drift_m = (before.motion.clock_drift_m_s + now.motion.clock_drift_m_s) * elapsed_s / 2
        step_m = wrapped(change_m - drift_m, _MILLISECOND_M)
        slack_m = (
            _CLOCK_NOISE_M
            + max(*before.levels, *now.levels)
            + _MAX_CLOCK_ACCELERATION_M_S2 * elapsed_s**2 / 4
        )
        if abs(step_m) > slack_m:
            total_m = wrapped(step_m + (self._clock_step_m or 0.0), _MILLISECOND_M)
            self._clock_step_m = total_m if abs(total_m) > slack_m else None


def left_fixed_position(checks: CheckSettings, place: Place, levels: Levels) -> Reason | None:
    if checks.fixed_at is None:
        return None
    horizontal_m, vertical_m = distances_m(Place(*checks.fixed_at), place)
    if _beyond(np.array([horizontal_m, 0.0, vertical_m]), levels, checks.fixed_at_tolerance_m):
        return reasons.LEFT_FIXED_POSITION.filled(distance_m=math.hypot(horizontal_m, vertical_m))
    return None


def fix_disagreement(
    checks: CheckSettings, fix: ReceiverFix, apart_m: tuple[float, float], levels: Levels
) -> str | None:
    """A warning if the receiver's own fix is farther from ours than both claims together allow."""
    claims_m = (fix.horizontal_accuracy_m, fix.vertical_accuracy_m)
    for word, distance_m, level_m, claim_m in zip(
        ("horizontally", "vertically"), apart_m, levels, claims_m, strict=True
    ):
        allowed_m = level_m + (
            checks.receiver_fix_multiple * claim_m if claim_m else checks.receiver_fix_allowance_m
        )
        if checks.receiver_fix and distance_m > allowed_m:
            return f"The receiver's fix is {distance_m:.0f} m from ours {word}, over {allowed_m:.0f} m."
    return None
