"""IB ODO: the estimator `s = s0 - β d_j`, with β from a line search. Joerger 2016, sections 3.1 and 3.2.

This is the search in the published bound, for one geometry or a stack. The live one is in `steering.py`.
"""

from typing import NamedTuple

import numpy as np

from monitor.integrity.bound import (
    BoundedEstimator,
    bound_least_squares,
    improved,
    least_squares_tails,
    threshold_factor,
)
from monitor.integrity.method import Assessment, Budget, Feature, Method
from monitor.integrity.methods.joerger_2016.lines import Line
from monitor.integrity.methods.joerger_2016.steering import design
from monitor.integrity.model import Floats
from monitor.integrity.separation import Separations
from monitor.integrity.tails import Tails


class Effort(NamedTuple):
    grid: Floats  # from 0 to 1; each round keeps the two cells beside the best point
    rounds: int
    steepest_only: bool = False  # as in the paper
    within_budget: bool = False  # a risk need be the least only where it is within the budget


QUICK = Effort(np.linspace(0, 1, 7), 1)
THOROUGH = Effort(np.linspace(0, 1, 17), 7)
SURVEY = Effort(np.linspace(0, 1, 9), 6, within_budget=True)


def _value(tails: Tails, integrity: Floats, alert_limit_m: float | None) -> Floats:
    return tails.level_m(integrity) if alert_limit_m is None else tails.risk(np.array(alert_limit_m))


def _minimise(
    line: Line, reach: Floats, effort: Effort, integrity: Floats, alert_limit_m: float | None
) -> tuple[Floats, Floats]:
    each, low, high = np.arange(len(reach)), np.zeros_like(reach), reach
    for _ in range(effort.rounds):
        betas = low[:, None] + (high - low)[:, None] * effort.grid
        values = _value(line.tails(betas), integrity[:, None], alert_limit_m)
        best, cell = values.argmin(axis=1), (high - low) * effort.grid[1]
        beta = betas[each, best]
        low, high = np.maximum(beta - cell, 0.0), np.minimum(beta + cell, reach)
    return line.weights(beta[:, None])[:, 0], values[each, best]


def search(
    separations: Separations, budget: Budget, effort: Effort, alert_limit_m: float | None = None
) -> tuple[Floats, Floats]:
    """The weights with the least risk at the alert limit, and that risk; without a limit, the least level.

    With unequal priors the steepest fault is often too unlikely to matter, and the riskiest a saturated
    term. So the one that alone needs the highest level is tried as well.
    """
    integrity = budget.integrity
    start = least_squares_tails(separations, threshold_factor(separations, budget.false_alert))
    weights, value = separations.least_squares, _value(start, integrity, alert_limit_m)
    if not separations.hypotheses.faults:
        return weights, value
    level_m = value if alert_limit_m is None else np.full_like(value, alert_limit_m)
    ceiling_m = level_m if alert_limit_m is None or effort.within_budget else start.level_m(integrity)
    level_m, ceiling_m = (np.where(np.isfinite(each), each, 0.0) for each in (level_m, ceiling_m))
    merits = [separations.slope * (separations.priors > 0)]
    if not effort.steepest_only:
        merits += [start.terms(level_m)[:, 1:], start.own_levels_m(integrity)[:, 1:]]
    for faults in np.unique([merit.argmax(axis=1) for merit in merits], axis=0):
        line = Line.along(separations, budget, start, faults)
        found, found_value = _minimise(line, line.reach(budget, ceiling_m), effort, integrity, alert_limit_m)
        weights = np.where((found_value < value)[:, None], found, weights)
        value = np.minimum(found_value, value)
    return weights, value


def published(separations: Separations, budget: Budget, effort: Effort = THOROUGH) -> BoundedEstimator:
    start = bound_least_squares(separations, budget)
    if not np.isfinite(start.level_m).all():
        return start
    return improved(start, budget, *search(separations, budget, effort))


def least_risk(separations: Separations, budget: Budget, alert_limit_m: float) -> tuple[Floats, Floats]:
    return search(separations, budget, THOROUGH, alert_limit_m)


def assess(separations: Separations, budget: Budget, alert_limit_m: float, _: Floats) -> Assessment:
    return published(separations, budget).assessment(least_risk(separations, budget, alert_limit_m)[1])


METHOD = Method(
    "Integrity bound, estimator optimised along one direction", frozenset(Feature), assess, design
)
