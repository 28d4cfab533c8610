"""The published bound along a line `s = s0 - β d_j` through least squares: what IB ODO searches."""

from typing import NamedTuple

import numpy as np

from monitor.integrity.bound import ROUNDING_SLACK_M, threshold_factor
from monitor.integrity.caps import AccuracyCaps
from monitor.integrity.method import Budget
from monitor.integrity.model import Floats, Indices, norm
from monitor.integrity.separation import Separations
from monitor.integrity.tails import Tails, tail_inverse


class Line(NamedTuple):
    """One for each of `a` estimates. `T_i² = square - β (cross - β own_square)`."""

    separations: Separations
    direction: Floats  # (a, n): d_j
    square: Floats  # (a, 1, h)
    cross: Floats
    own_square: Floats
    at_rest: Tails  # (a, 1 + h): least squares

    @classmethod
    def along(cls, separations: Separations, budget: Budget, at_rest: Tails, faults: Indices) -> "Line":
        direction = separations.vectors[np.arange(len(faults)), faults]
        squared_factor = threshold_factor(separations, budget.false_alert)[:, None] ** 2
        weighted = squared_factor * separations.accuracy_weighted(direction)
        return cls(
            separations,
            direction,
            (squared_factor * separations.accuracy_variance)[:, None],
            2 * np.vecdot(separations.vectors, weighted[:, None])[:, None],
            np.vecdot(direction, weighted)[:, None, None],
            at_rest,
        )

    def reach(self, budget: Budget, level_m: Floats) -> Floats:
        """The β at which accuracy forbids more, or the fault-free term alone would exceed this level."""
        room_m2 = (level_m / tail_inverse(budget.integrity / 2)) ** 2 - self.separations.sigma_m**2
        beta: Floats = np.sqrt(np.maximum(room_m2, 0.0) / (np.vecdot(self.direction, self.direction) + 1e-12))
        if budget.limits_accuracy or np.isfinite(budget.max_inflation).any():
            beta = np.minimum(beta, AccuracyCaps.of(self.separations, budget).reach(-self.direction))
        return beta

    def weights(self, beta: Floats) -> Floats:
        """(a, points, n) for β of shape (a, points)."""
        return self.separations.least_squares[:, None] - beta[..., None] * self.direction[:, None]

    def tails(self, beta: Floats) -> Tails:
        separations, column, weights = self.separations, beta[..., None], self.weights(beta)
        offset_m, sigma_m = np.empty((2, *beta.shape, self.at_rest.sigma_m.shape[-1]))
        threshold_m = np.sqrt(np.abs(self.square - column * (self.cross - column * self.own_square)))
        offset_m[..., 1:] = threshold_m + (separations.tolerant_bias_m + ROUNDING_SLACK_M)[:, None]
        sigma_m[...] = self.at_rest.sigma_m[:, None]
        offset_m[..., 0], sigma_m[..., 0] = separations.bias_m(weights), norm(weights)
        return Tails(self.at_rest.weight[..., None, :], offset_m, sigma_m)
