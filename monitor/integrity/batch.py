"""IB LS and IB ODO on one axis for many geometries at once, as availability studies need them.

The mathematics is that of separation.py, bound.py and methods/ib_odo.py. There one geometry's axes are the
leading dimension and no vector is formed that can be avoided; here `g` geometries are.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from monitor.integrity.bound import ROUNDING_SLACK_M
from monitor.integrity.hypotheses import Hypotheses
from monitor.integrity.model import MIN_REDUNDANCY, Flags, Floats, Indices, LinearModel, norm
from monitor.integrity.separation import NEGLIGIBLE_WEIGHT, fit_blocks
from monitor.integrity.tails import Tails, tail_inverse

_GRID = np.linspace(0, 1, 9)
_ROUNDS = 6


class Models(NamedTuple):
    """Linear models with the same rows and states; each field is a LinearModel's with a leading axis."""

    design: Floats
    sigma_m: Floats
    accuracy_ratio: Floats
    bias: Floats

    def model(self, index: int) -> LinearModel:
        ratio, bias = self.accuracy_ratio[index], self.bias[index]
        return LinearModel(
            self.design[index],
            self.sigma_m[index],
            None if (ratio == 1).all() else ratio,
            bias if bias.any() else None,
        )


@dataclass(frozen=True, eq=False)
class BatchSeparations:
    """A hypothesis that a geometry cannot observe has no prior, no separation and no test there."""

    models: Models
    hypotheses: Hypotheses
    solvable: Flags  # (g,)
    redundancy: Indices  # (g,)
    least_squares: Floats  # (g, n): s0
    vectors: Floats  # (g, h, n): every d_i
    observable: Flags  # (g, h)

    def only(self, chosen: Flags | Indices) -> "BatchSeparations":
        return BatchSeparations(
            Models(*(array[chosen] for array in self.models)),
            self.hypotheses,
            self.solvable[chosen],
            self.redundancy[chosen],
            self.least_squares[chosen],
            self.vectors[chosen],
            self.observable[chosen],
        )

    @cached_property
    def priors(self) -> Floats:
        return self.hypotheses.priors * self.observable

    @cached_property
    def p_unobservable(self) -> Floats:
        return ~self.observable @ self.hypotheses.priors

    @cached_property
    def sigma_m(self) -> Floats:
        return norm(self.least_squares)

    @cached_property
    def slope(self) -> Floats:
        return norm(self.vectors)

    @cached_property
    def tolerant_sigma_m(self) -> Floats:
        return np.hypot(self.sigma_m[:, None], self.slope)

    @cached_property
    def accuracy_variance(self) -> Floats:
        variance: Floats = np.vecdot(self.vectors**2, self.models.accuracy_ratio[:, None] ** 2)
        return variance

    @cached_property
    def tolerant_bias_m(self) -> Floats:
        if not self.models.bias.any():
            return np.zeros_like(self.slope)
        return self.bias_m(self.least_squares[:, None] - self.vectors)

    def bias_m(self, weights: Floats) -> Floats:
        """For weights of shape (g, q, n)."""
        bias_m: Floats = np.vecdot(np.abs(weights), self.models.bias[:, None])
        return bias_m

    def accuracy_sigma_m(self, weights: Floats) -> Floats:
        """For weights of shape (g, q, n)."""
        return norm(weights * self.models.accuracy_ratio[:, None])

    def threshold_factor(self, false_alert: float) -> Floats:
        tests = np.maximum(self.observable.sum(axis=1), 1)
        return tail_inverse(np.minimum(false_alert / (2 * tests * self.hypotheses.p_fault_free), 0.5))


def separate_batch(models: Models, hypotheses: Hypotheses, axis: int) -> BatchSeparations:
    layout = hypotheses.layout
    blocks = fit_blocks(models.design, layout, layout.block_kept)
    least_squares = blocks.weights[:, 0, axis]
    tolerant = blocks.weights[:, layout.block, axis]
    observable = blocks.observable[:, layout.block, axis]
    negligible = NEGLIGIBLE_WEIGHT * norm(least_squares)[:, None]
    each = np.arange(len(layout.block))
    steps: list[tuple[Floats, Floats]] = []
    for rows, present in zip(layout.single_rows, layout.has_step, strict=True):
        direction = blocks.projector[:, layout.block, rows]
        for earlier, inverse_pivot in steps:
            direction -= earlier * (earlier[:, each, rows] * inverse_pivot)[..., None]
        pivot, weight = direction[:, each, rows], tolerant[:, each, rows]
        checked = pivot > MIN_REDUNDANCY
        observable &= checked | ~present | (np.abs(weight) <= negligible)
        steps.append((direction, (checked & present) / np.maximum(pivot, MIN_REDUNDANCY)))
        tolerant -= direction * (weight * steps[-1][1])[..., None]
    vectors = (least_squares[:, None] - tolerant) * observable[..., None]
    solvable, redundancy = blocks.observable[:, 0, axis], blocks.redundancy[:, 0]
    return BatchSeparations(models, hypotheses, solvable, redundancy, least_squares, vectors, observable)


def _tails(batch: BatchSeparations, weights: Floats, threshold_m: Floats) -> Tails:
    """The bound for weights (g, q, n) and their thresholds (g, q, h). The fault-free term comes first."""
    weight = np.concatenate([np.full((len(weights), 1), 2.0), batch.priors], axis=1)[:, None]
    offset_m, sigma_m = np.empty((2, *threshold_m.shape[:2], weight.shape[-1]))
    offset_m[..., 0], sigma_m[..., 0] = batch.bias_m(weights), norm(weights)
    offset_m[..., 1:] = threshold_m + (batch.tolerant_bias_m + ROUNDING_SLACK_M)[:, None]
    sigma_m[..., 1:] = batch.tolerant_sigma_m[:, None]
    return Tails(weight, offset_m, sigma_m)


def least_squares_tails(batch: BatchSeparations, factor: Floats) -> Tails:
    """IB LS with thresholds of `factor` (g,) times each separation's sigma. Its arrays are (g, 1 + h)."""
    threshold_m = factor[:, None] * np.sqrt(batch.accuracy_variance)
    return Tails(
        *(array[:, 0] for array in _tails(batch, batch.least_squares[:, None], threshold_m[:, None]))
    )


class Goal(NamedTuple):
    """What the line search minimises: the risk at the alert limit, or without a limit the level."""

    integrity: Floats  # (g,), after the unmonitored prior is paid
    false_alert: float
    alert_limit_m: float | None = None
    max_accuracy_sigma_m: float = np.inf

    def value(self, tails: Tails) -> Floats:
        """For tails of shape (g, 1 + h) or (g, q, 1 + h)."""
        if self.alert_limit_m is None:
            return tails.level_m(self.integrity.reshape(-1, *[1] * (tails.sigma_m.ndim - 2)))
        return tails.risk(np.array(self.alert_limit_m))


def _line_search(
    batch: BatchSeparations, goal: Goal, direction: Floats, level_m: Floats
) -> tuple[Floats, Floats]:
    each, factor = np.arange(len(direction)), batch.threshold_factor(goal.false_alert)[:, None, None]
    weighted = direction * batch.models.accuracy_ratio**2
    covariance = np.vecdot(batch.vectors, weighted[:, None])[:, None]
    own_variance = np.vecdot(direction, weighted)[:, None, None]
    # Beyond this the fault-free term alone spends the budget.
    room_m2 = (level_m / tail_inverse(goal.integrity / 2)) ** 2 - batch.sigma_m**2
    reach = np.sqrt(np.maximum(room_m2, 0.0) / (np.vecdot(direction, direction) + 1e-12))
    low, high = np.zeros_like(reach), reach
    for _ in range(_ROUNDS):
        beta = (low[:, None] + (high - low)[:, None] * _GRID)[..., None]
        weights = batch.least_squares[:, None] - beta * direction[:, None]
        variance = batch.accuracy_variance[:, None] + beta * (beta * own_variance - 2 * covariance)
        value = goal.value(_tails(batch, weights, factor * np.sqrt(np.abs(variance))))
        value[batch.accuracy_sigma_m(weights) > goal.max_accuracy_sigma_m] = np.inf
        best, cell = value.argmin(axis=1), (high - low) * _GRID[1]
        low, high = np.maximum(beta[each, best, 0] - cell, 0.0), np.minimum(beta[each, best, 0] + cell, reach)
    return weights[each, best], value[each, best]


def optimise_one_direction(batch: BatchSeparations, goal: Goal, steepest_only: bool) -> tuple[Floats, Floats]:
    """IB ODO: the weights (g, n), and their risk or level.

    The paper searches along the steepest fault only; the monitor along those of `promising_faults`.
    A risk is the least there is only if it is within the budget, since the search goes no farther.
    """
    start = least_squares_tails(batch, batch.threshold_factor(goal.false_alert))
    weights, value = batch.least_squares, goal.value(start)
    if not batch.hypotheses.faults:
        return weights, value
    if goal.alert_limit_m is None:
        level_m = np.where(np.isfinite(value), value, 0.0)
    else:
        level_m = np.full_like(value, goal.alert_limit_m)
    choices = [batch.slope * (batch.priors > 0)]
    if not steepest_only:
        choices += [start.terms(level_m)[:, 1:], start.own_levels_m(goal.integrity)[:, 1:]]
    for merit in choices:
        direction = batch.vectors[np.arange(len(merit)), merit.argmax(axis=1)]
        found, found_value = _line_search(batch, goal, direction, level_m)
        weights = np.where((found_value < value)[:, None], found, weights)
        value = np.minimum(found_value, value)
    return weights, value
