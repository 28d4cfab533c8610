"""The bounds of the plane and the vertical together, applied to measurements."""

from collections.abc import Sequence

import numpy as np

from monitor.integrity.bound import ROUNDING_SLACK_M
from monitor.integrity.live.plans import Bounds, Plans, Steer
from monitor.integrity.live.space import Space, spaces_of
from monitor.integrity.method import Budget, Protection
from monitor.integrity.model import Floats
from monitor.integrity.separation import Separations


def bounds_of(
    separations: Separations, budget: Budget, steer: Steer | None
) -> tuple[list[Space], list[Bounds]]:
    """Without `steer` the estimator is least squares."""
    plans = None if budget.memory is None else budget.memory.get(steer)
    if not isinstance(plans, Plans):
        plans = Plans()
        if budget.memory is not None:
            budget.memory[steer] = plans
    spaces = spaces_of(separations, budget)
    return spaces, plans.bounds(spaces, steer)


class LiveProtector:
    """Levels are one for each space: horizontal, then vertical."""

    def __init__(self, spaces: Sequence[Space], found: Sequence[Bounds]) -> None:
        bounds, plain = zip(*found, strict=True)
        self.separations, self.bounds = spaces[0].separations, bounds
        self.level_m = np.array([bound.level_m for bound in bounds])
        self.least_squares_level_m = np.array([bound.level_m for bound in plain])
        self.weights = self.separations.least_squares.copy()
        for space, bound in zip(spaces, bounds, strict=True):
            if bound.estimator.shift is not None:
                self.weights[space.axes] -= bound.estimator.shift

    def protect(self, measurements: Floats) -> Protection:
        separations = self.separations
        offset_m = self.weights @ measurements
        shift_m = separations.least_squares @ measurements - offset_m
        apart_m = separations.project(measurements[None, None])[:, 0] - shift_m[:, None]
        vertical_m = self.bounds[-1].threshold_m[1:] + ROUNDING_SLACK_M
        passed = np.abs(apart_m[-1]) <= vertical_m
        if len(self.bounds) > 1:
            passed &= np.hypot(apart_m[0], apart_m[1]) <= self.bounds[0].threshold_m[1:] + ROUNDING_SLACK_M
        return Protection(
            int(np.count_nonzero(passed)) < len(passed),  # written so that NaN alarms
            offset_m,
            self.level_m,
            self.least_squares_level_m,
            separations.accuracy_sigma_m(self.weights),
            np.maximum.reduce((vertical_m * separations.hypotheses.likely)[None], axis=1, initial=0.0),
        )
