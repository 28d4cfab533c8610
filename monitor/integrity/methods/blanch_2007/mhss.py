"""MHSS: least squares, with a level that covers an interval around every tolerant estimate. Blanch 2007."""

import math
from dataclasses import dataclass

import numpy as np

from monitor.integrity.bound import BoundedEstimator, bound_least_squares, with_fault_free
from monitor.integrity.method import Assessment, Budget, Feature, Method, Protection
from monitor.integrity.methods.blanch_2007.allocation import (
    Modes,
    axis_modes,
    horizontal_modes,
)
from monitor.integrity.model import EAST, NORTH, Floats, norm
from monitor.integrity.separation import NoSolutionError, Separations, separate

# The optimal allocation gives the fault-free mode an interval as wide as the predicted level, below which
# no real-time level could then fall. So this part of the budget is shared equally instead.
_EQUAL_PART = 0.2


def real_time_intervals_m(modes: Modes, budget: Floats) -> Floats:
    """L_i, from the geometry alone, as the proof of safety requires."""
    optimal = modes.shares(modes.optimal_level_m((1 - _EQUAL_PART) * budget))
    return modes.intervals_m(optimal + modes.equal_shares(_EQUAL_PART * budget))


def real_time_level_m(intervals_m: Floats, separation_m: Floats) -> Floats:
    """VPL_RT, given how far each fault's tolerant estimate is from least squares."""
    level_m: Floats = (with_fault_free(np.abs(separation_m)) + intervals_m).max(axis=-1, initial=0.0)
    return level_m


def _separation_m(separations: Separations, measurements: Floats) -> Floats:
    return separations.project(measurements[None, None])[:, 0]


@dataclass(frozen=True, eq=False)
class RealTimeLevels:
    """The level needs no test. The alarm, a separation beyond its M_i, is what starts an exclusion."""

    tests: BoundedEstimator
    intervals_m: Floats

    def protect(self, measurements: Floats) -> Protection:
        level_m = real_time_level_m(self.intervals_m, _separation_m(self.tests.separations, measurements))
        found = self.tests.protect(measurements)
        alarm = found.alarm or not np.isfinite(found.offset_m).all()
        return found._replace(alarm=alarm, level_m=level_m, least_squares_level_m=level_m)


def design(separations: Separations, budget: Budget) -> RealTimeLevels:
    intervals_m = real_time_intervals_m(axis_modes(separations, budget), budget.integrity)
    return RealTimeLevels(bound_least_squares(separations, budget), intervals_m)


def _horizontal_levels_m(vertical: Separations, budget: Budget, measurements: Floats) -> tuple[float, float]:
    """Predicted and real-time. The budget is the same, less the faults that hide in the plane alone."""
    try:
        plane = separate(vertical.model, vertical.hypotheses, [EAST, NORTH])
    except NoSolutionError:
        return math.inf, math.inf
    integrity = budget.integrity - (plane.hypotheses.p_unmonitored - vertical.hypotheses.p_unmonitored)
    if integrity[0] <= 0:
        return math.inf, math.inf
    modes, distance_m = horizontal_modes(plane, budget), norm(_separation_m(plane, measurements).T)
    real_time_m = real_time_level_m(real_time_intervals_m(modes, integrity), distance_m)
    return float(modes.optimal_level_m(integrity)[0]), float(real_time_m[0])


def assess(
    separations: Separations, budget: Budget, alert_limit_m: float, measurements: Floats
) -> Assessment:
    """The level is the predicted one with optimal allocation."""
    modes, separation_m = axis_modes(separations, budget), _separation_m(separations, measurements)
    equal_m = modes.intervals_m(modes.equal_shares(budget.integrity))
    horizontal_m, real_time_horizontal_m = _horizontal_levels_m(separations, budget, measurements)
    extras = {
        "equal_allocation_level_m": modes.equal_level_m(budget.integrity)[0],
        "real_time_level_m": real_time_level_m(real_time_intervals_m(modes, budget.integrity), separation_m)[
            0
        ],
        "real_time_equal_allocation_level_m": real_time_level_m(equal_m, separation_m)[0],
        "horizontal_level_m": horizontal_m,
        "real_time_horizontal_level_m": real_time_horizontal_m,
    }
    risk, level_m = modes.risk(np.array([alert_limit_m])), modes.optimal_level_m(budget.integrity)
    return Assessment(float(risk[0]), float(level_m[0]), separations.least_squares[0], extras)


METHOD = Method("Multiple-hypothesis solution separation, least squares", frozenset(Feature), assess, design)
