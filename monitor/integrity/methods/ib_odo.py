"""IB ODO: the estimator `s = s0 - β d_j`, with β from a line search. Joerger 2016, sections 3.1 and 3.2.

The search only proposes weights, so its shortcuts can cost tightness but never integrity.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from monitor.integrity.bound import (
    ROUNDING_SLACK_M,
    BoundedEstimator,
    bound_least_squares,
    improved,
    threshold_factor,
)
from monitor.integrity.method import Assessment, Budget, Feature, Method
from monitor.integrity.model import Floats
from monitor.integrity.separation import Separations
from monitor.integrity.tails import Tails, tail_inverse


class Effort(NamedTuple):
    grid: Floats  # from 0 to 1; each round keeps the two cells beside the best point
    rounds: int
    shortlist: int | None  # how many hypotheses the search looks at


QUICK = Effort(np.linspace(0, 1, 8), 3, 40)
THOROUGH = Effort(np.linspace(0, 1, 17), 7, None)


@dataclass(frozen=True)
class _Lines:
    """The bound along several lines through least squares. Arrays are (axes, lines, 1, terms).

    `T_i² / K² = variance - 2 β covariance + β² own_variance`. The first term is the fault-free one.
    """

    separations: Separations
    directions: Floats  # (axes, lines, rows)
    factor: Floats
    variance: Floats
    covariance: Floats
    own_variance: Floats
    at_rest: Tails  # the terms without their thresholds

    def tails(self, beta: Floats) -> Tails:
        """For β of shape (axes, lines, points)."""
        separations, column = self.separations, beta[..., None]
        variance = self.variance + column * (column * self.own_variance - 2 * self.covariance)
        offset_m = self.factor * np.sqrt(np.abs(variance)) + self.at_rest.offset_m
        if separations.model.bias is None:
            offset_m[..., 0] = 0.0
        else:
            weights = separations.least_squares[:, None, None] - column * self.directions[:, :, None]
            offset_m[..., 0] = separations.bias_m(weights)
        sigma_m = self.at_rest.sigma_m.repeat(beta.shape[-1], axis=2)
        shift_variance = beta**2 * np.vecdot(self.directions, self.directions)[..., None]
        sigma_m[..., 0] = np.sqrt(sigma_m[..., 0] ** 2 + shift_variance)
        return Tails(self.at_rest.weight, offset_m, sigma_m)


def _two_directions(start: BoundedEstimator, level_m: Floats) -> Floats:
    """The paper's direction, of the steepest fault, and that of the fault which adds most risk."""
    separations = start.separations
    riskiest = start.tails.terms(level_m)[:, 1:].argmax(axis=1)
    steepest = (separations.slope * (separations.hypotheses.priors > 0)).argmax(axis=1)
    return separations.select(np.array([steepest, riskiest]).T)


def _largest_beta(start: BoundedEstimator, budget: Budget, directions: Floats) -> Floats:
    """(axes, lines): where accuracy forbids more, or the fault-free term alone would raise the level."""
    separations = start.separations
    sigma_m = np.minimum(
        separations.sigma_m * budget.max_inflation, start.level_m / tail_inverse(budget.integrity / 2)
    )
    room_m2 = np.maximum(sigma_m**2 - separations.sigma_m**2, 0.0)[:, None]
    beta: Floats = np.sqrt(room_m2 / (np.vecdot(directions, directions) + 1e-12))
    if np.isinf(budget.max_accuracy_sigma_m).all():
        return beta
    # The larger root of |s0 - β d|² = limit² under the accuracy sigmas.
    weighted = separations.accuracy_weighted(separations.least_squares)
    room_m2 = (budget.max_accuracy_sigma_m**2 - np.vecdot(separations.least_squares, weighted))[:, None]
    square = np.vecdot(directions, separations.accuracy_weighted(directions)) + 1e-12
    cross = np.vecdot(directions, weighted[:, None])
    root = (cross + np.sqrt(cross**2 + square * np.maximum(room_m2, 0.0))) / square
    return np.minimum(beta, np.where(room_m2 > 0, root * (1 - 1e-9), 0.0))


def _lines(
    start: BoundedEstimator, budget: Budget, directions: Floats, reach: Floats, shortlist: int | None
) -> _Lines:
    separations, tails = start.separations, start.tails
    weighted = separations.accuracy_weighted(directions)
    own_variance = np.vecdot(directions, weighted)[..., None]
    factor = threshold_factor(separations, budget.false_alert)[:, None, None]
    # weight, offset, sigma, variance, covariance: one array, so that the shortlist is one gather.
    table = np.zeros((5, *directions.shape[:2], len(tails.weight)))
    table[0], table[2] = tails.weight, tails.sigma_m[:, None]
    table[1, ..., 1:] = separations.tolerant_bias_m[:, None] + ROUNDING_SLACK_M
    table[3, ..., 1:] = separations.accuracy_variance[:, None]
    table[4, ..., 1:] = separations.project(weighted)
    if shortlist is not None and shortlist < len(tails.weight):
        # The terms that would set the level on their own, at either end of the line.
        beta = np.minimum(reach, 1.0)[..., None]
        widest = table[3] + np.maximum(beta * (beta * own_variance - 2 * table[4]), 0.0)
        deviation = tail_inverse(np.minimum(budget.integrity[:, None] / 16 / (tails.weight + 1e-300), 1.0))
        importance = factor * np.sqrt(widest) + table[1] + (tails.sigma_m * deviation)[:, None]
        importance[..., 0] = np.inf
        chosen = np.argpartition(-importance, (0, shortlist), axis=-1)[..., :shortlist]
        line_starts = np.arange(reach.size).reshape(*reach.shape, 1) * len(tails.weight)
        table = table.reshape(5, -1).take(chosen + line_starts, axis=1)
    weight, offset_m, sigma_m, variance, covariance = table[:, :, :, None]
    at_rest = Tails(weight, offset_m, sigma_m)
    return _Lines(
        separations, directions, factor[..., None], variance, covariance, own_variance[..., None], at_rest
    )


def _search(
    start: BoundedEstimator, budget: Budget, effort: Effort, alert_limit_m: float | None = None
) -> tuple[Floats, Floats]:
    """The best weights and their level, or their risk if an alert limit is given."""
    level_m = start.level_m if alert_limit_m is None else np.full_like(start.level_m, alert_limit_m)
    directions = _two_directions(start, level_m)
    reach = _largest_beta(start, budget, directions)
    lines = _lines(start, budget, directions, reach, effort.shortlist)
    level_m, integrity = level_m[:, None, None], budget.integrity[:, None, None]
    low, high = np.zeros_like(reach), reach
    for _ in range(effort.rounds):
        tails = lines.tails(low[..., None] + (high - low)[..., None] * effort.grid)
        if alert_limit_m is not None:
            value = tails.risk(level_m)
        elif effort.shortlist is None:
            value = tails.level_m(integrity)
        else:
            # One Newton step from near the answer ranks the points as well as solving for each would.
            value = np.maximum(tails.newton_step(level_m, integrity)[1], 0.5 * level_m)
            level_m = np.minimum(value.min(axis=-1, keepdims=True), start.level_m[:, None, None])
        cell = (high - low) * effort.grid[1]
        beta = low + cell * value.argmin(axis=-1)
        low, high = np.maximum(beta - cell, 0.0), np.minimum(beta + cell, reach)
    least = value.min(axis=-1)
    best = np.arange(len(least)), least.argmin(axis=1)
    return start.separations.least_squares - beta[best][:, None] * directions[best], least[best]


def _can_improve(start: BoundedEstimator) -> bool:
    return bool(start.separations.hypotheses.faults) and bool(np.isfinite(start.level_m).all())


def design(separations: Separations, budget: Budget, effort: Effort = QUICK) -> BoundedEstimator:
    start = bound_least_squares(separations, budget)
    if not _can_improve(start):
        return start
    weights, level_m = _search(start, budget, effort)
    return improved(start, budget, weights, np.minimum(level_m, start.level_m))


def least_risk(separations: Separations, budget: Budget, alert_limit_m: float) -> tuple[Floats, Floats]:
    """The weights that minimise the bound at the alert limit, and that bound."""
    start = bound_least_squares(separations, budget)
    if not _can_improve(start):
        return start.weights, start.risk(alert_limit_m)
    return _search(start, budget, THOROUGH, alert_limit_m)


def assess(separations: Separations, budget: Budget, alert_limit_m: float, _: Floats) -> Assessment:
    return design(separations, budget, THOROUGH).assessment(least_risk(separations, budget, alert_limit_m)[1])


METHOD = Method(
    "Integrity bound, estimator optimised along one direction", frozenset(Feature), assess, design
)
