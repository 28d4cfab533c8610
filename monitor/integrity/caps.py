"""How far an estimator may move from least squares: the accuracy limit of Joerger 2016, section 3.1."""

from typing import NamedTuple

import numpy as np

from monitor.integrity.method import Budget
from monitor.integrity.model import Floats
from monitor.integrity.separation import Separations

_NO_CAP_M = 1e12


class AccuracyCaps(NamedTuple):
    """Two ellipsoids that hold the weights: one under the integrity sigmas, one under those of accuracy."""

    least_squares: Floats  # (a, n)
    metric: Floats  # (a, 2, n): a cap is met while `metric · weights² <= 1`

    @classmethod
    def of(cls, separations: Separations, budget: Budget, max_inflation: float = np.inf) -> "AccuracyCaps":
        inflated_m = separations.sigma_m * np.minimum(budget.max_inflation, max_inflation)
        caps_m = np.stack(np.broadcast_arrays(inflated_m, budget.max_accuracy_sigma_m), axis=1)
        ones = np.ones_like(separations.least_squares)
        variances = np.stack([ones, separations.accuracy_weighted(ones)], axis=1)
        return cls(separations.least_squares, variances / np.minimum(caps_m, _NO_CAP_M)[..., None] ** 2)

    def slack(self, shift: Floats) -> Floats:
        """(a, ..., 2) for shifts (a, ..., n): positive inside each cap."""
        flat = shift.reshape(len(shift), -1, shift.shape[-1])
        used = (self.least_squares[:, None] + flat) ** 2 @ self.metric.swapaxes(1, 2)
        return 1 - used.reshape(*shift.shape[:-1], 2)

    def slack_gradient(self, shift: Floats) -> Floats:
        """(a, 2, n) for shifts (a, n)."""
        return -2 * self.metric * (self.least_squares + shift)[:, None]

    def reach(self, direction: Floats) -> Floats:
        """(a,): the largest multiple of a shift (a, n) within both caps; 0 if least squares is outside."""
        room = self.slack(0 * direction)
        square = np.vecdot(self.metric, direction[:, None] ** 2) + 1e-100
        cross = np.vecdot(self.metric, (self.least_squares * direction)[:, None])
        roots = (np.sqrt(cross**2 + square * np.maximum(room, 0.0)) - cross) / square
        reach: Floats = np.where(room > 1e-12, roots * (1 - 1e-9), 0.0).min(axis=1)
        return reach
