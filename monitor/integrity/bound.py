"""The integrity bound (IB) of a linear estimator with the tests that match it: Joerger 2016, section 3.2.

Fault terms have one tail. The other is covered by the fault-free term, whose weight is 1 and not P_H0.
"""

from dataclasses import dataclass

import numpy as np

from monitor.integrity.deviations import own_deviations, term_weights, threshold_factor
from monitor.integrity.method import Assessment, Budget, Protection
from monitor.integrity.model import Floats, norm
from monitor.integrity.separation import Separations
from monitor.integrity.tails import Tails

# Added to every threshold, and so to the bound, so that a test without variance does not alarm on rounding.
ROUNDING_SLACK_M = 1e-4
# The effective monitor threshold covers faults at least this likely.
_MONITOR_THRESHOLD_PRIOR = 1e-5
_FEW_TERMS = 100
_NEGLIGIBLE_SHARE = 1e-3


def thresholds_m(separations: Separations, false_alert: Floats, weights: Floats) -> Floats:
    """(a, h): T_i = K |s - s_i| under the accuracy sigmas; equation 19."""
    variance = separations.accuracy_variance
    if weights is not separations.least_squares:
        shift = separations.least_squares - weights
        weighted = separations.accuracy_weighted(shift)
        covariance = separations.project(weighted[:, None])[:, 0]
        variance = np.maximum(variance - 2 * covariance + np.vecdot(shift, weighted)[:, None], 0.0)
    return threshold_factor(separations, false_alert)[:, None] * np.sqrt(variance) + ROUNDING_SLACK_M


def _fault_free_first(fault_free: Floats, faults: Floats) -> Floats:
    return np.concatenate([fault_free[..., None], faults], axis=-1)


def bound_tails(separations: Separations, weights: Floats, threshold_m: Floats) -> Tails:
    """Equation 20 with nominal biases. The fault-free term comes first."""
    return Tails(
        term_weights(separations.hypotheses),
        _fault_free_first(separations.bias_m(weights), threshold_m + separations.tolerant_bias_m),
        _fault_free_first(norm(weights), separations.tolerant_sigma_m),
    )


def own_levels_m(separations: Separations, tails: Tails, integrity: Floats, share: float = 1.0) -> Floats:
    """`Tails.own_levels_m` for a share of the budget, without its costly inverses."""
    return tails.offset_m + tails.sigma_m * own_deviations(separations, integrity, share)


def _level_m(separations: Separations, tails: Tails, integrity: Floats, guess_m: Floats) -> Floats:
    """Most of many terms lie so far below the level that one small sum bounds them all."""
    if len(tails.weight) > _FEW_TERMS:
        floor_m, share_each = 0.97 * guess_m, _NEGLIGIBLE_SHARE / len(tails.weight)
        above = own_levels_m(separations, tails, integrity, share_each) > floor_m[:, None]
        near = np.logical_or.reduce(above)
        near[0] = True
        level_m = tails.only(near.nonzero()[0]).level_m((1 - _NEGLIGIBLE_SHARE) * integrity, guess_m)
        if (level_m >= floor_m).all():
            return level_m
    return tails.level_m(integrity, guess_m)


@dataclass(frozen=True, eq=False)
class BoundedEstimator:
    """Weights, thresholds and levels that belong together; each has one row for each axis."""

    separations: Separations
    weights: Floats
    threshold_m: Floats
    tails: Tails
    level_m: Floats
    least_squares_level_m: Floats

    def protect(self, measurements: Floats) -> Protection:
        separations, hypotheses = self.separations, self.separations.hypotheses
        offset_m = self.weights @ measurements
        shift_m = separations.least_squares @ measurements - offset_m
        statistic_m = separations.project(measurements[None, None])[:, 0] - shift_m[:, None]
        likely = hypotheses.priors >= _MONITOR_THRESHOLD_PRIOR * hypotheses.p_fault_free
        return Protection(
            not (np.abs(statistic_m) <= self.threshold_m).all(),  # written so that NaN alarms
            offset_m,
            self.level_m,
            self.least_squares_level_m,
            np.sqrt(np.vecdot(self.weights, separations.accuracy_weighted(self.weights))),
            (self.threshold_m * likely).max(axis=1, initial=0.0),
        )

    def risk(self, alert_limit_m: float) -> Floats:
        return self.tails.risk(np.full(len(self.weights), alert_limit_m))

    def assessment(self, risk: Floats) -> Assessment:
        return Assessment(float(risk[0]), float(self.level_m[0]), self.weights[0])


def bound_least_squares(separations: Separations, budget: Budget) -> BoundedEstimator:
    weights = separations.least_squares
    threshold_m = thresholds_m(separations, budget.false_alert, weights)
    tails = bound_tails(separations, weights, threshold_m)
    guess_m = 1.01 * own_levels_m(separations, tails, budget.integrity).max(axis=1)
    level_m = _level_m(separations, tails, budget.integrity, guess_m)
    return BoundedEstimator(separations, weights, threshold_m, tails, level_m, level_m)


def improved(
    current: BoundedEstimator, budget: Budget, weights: Floats, guess_m: Floats | None = None
) -> BoundedEstimator:
    """`current`, with `weights` on the axes where their level is lower.

    However the weights were found, their bound is evaluated here in full. They must differ from least
    squares by a vector of the parity space, and must not depend on the measurements.
    """
    separations = current.separations
    threshold_m = thresholds_m(separations, budget.false_alert, weights)
    tails = bound_tails(separations, weights, threshold_m)
    level_m = _level_m(separations, tails, budget.integrity, current.level_m if guess_m is None else guess_m)
    better = level_m < current.level_m
    if not better.all():
        weights = np.where(better[:, None], weights, current.weights)
        threshold_m = np.where(better[:, None], threshold_m, current.threshold_m)
        level_m = np.where(better, level_m, current.level_m)
        tails = bound_tails(separations, weights, threshold_m)
    return BoundedEstimator(separations, weights, threshold_m, tails, level_m, current.least_squares_level_m)
