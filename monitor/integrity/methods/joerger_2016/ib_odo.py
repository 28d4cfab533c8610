"""IB ODO: the estimator `s = s0 - β d_j`, with β from a line search. Joerger 2016, sections 3.1 and 3.2.

The search only proposes weights, so its shortcuts can cost tightness but never integrity.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from monitor.integrity.bound import BoundedEstimator, bound_least_squares, improved
from monitor.integrity.method import Assessment, Budget, Feature, Method
from monitor.integrity.methods.joerger_2016.lines import Lines, lines_from
from monitor.integrity.methods.joerger_2016.rough_tails import rough_newton_step, single
from monitor.integrity.model import Floats
from monitor.integrity.separation import Separations
from monitor.integrity.tails import Tails


class Effort(NamedTuple):
    grid: Floats  # from 0 to 1; each round keeps the two cells beside the best point
    rounds: int
    exact: bool  # else the search sees a shortlist of the hypotheses, through rough levels


QUICK = Effort(np.linspace(0, 1, 8), 2, exact=False)
# With so few terms the calls cost more than the arithmetic, and one fine round is quicker.
_FEW_TERMS, _QUICK_FOR_FEW = 60, Effort(np.linspace(0, 1, 33), 1, exact=False)
THOROUGH = Effort(np.linspace(0, 1, 17), 7, exact=True)

# After a Newton step smaller than this share, a level is good enough to rank.
_SETTLED = 0.03
_MAX_ROUGH_STEPS = 6

Objective = Callable[[Tails, Floats | None], Floats]  # given the previous round's values


def _minimise(lines: Lines, effort: Effort, objective: Objective) -> tuple[Floats, Floats]:
    """Each axis's best weights on any line, and their value."""
    low, span, value = np.zeros_like(lines.reach), lines.reach, None
    for _ in range(effort.rounds):
        value = objective(lines.tails(low + span * effort.grid), value)
        cell = span * effort.grid[1]
        beta = low + cell * value.argmin(axis=-1, keepdims=True)
        low = np.maximum(beta - cell, 0.0)
        span = np.minimum(beta + cell, lines.reach) - low
    assert value is not None
    least = value.min(axis=-1)
    best = np.arange(len(least)), least.argmin(axis=1)
    return lines.separations.least_squares - beta[best] * lines.directions[best], least[best]


def _rough_levels(lines: Lines, integrity: Floats, ceiling_m: Floats) -> Objective:
    """Newton's method from below underestimates, so it can stop once the lowest point has settled."""

    def levels_m(tails: Tails, previous_m: Floats | None) -> Floats:
        floor_m = (tails.offset_m + lines.margin_m).max(axis=-1)
        level_m: Floats = np.maximum(
            floor_m, 1.01 * floor_m if previous_m is None else previous_m.min(-1, keepdims=True)
        )
        for _ in range(_MAX_ROUGH_STEPS):
            before_m = level_m
            level_m = np.minimum(np.maximum(rough_newton_step(tails, level_m, integrity), floor_m), ceiling_m)
            change = (level_m / before_m).reshape(len(level_m), -1)
            lowest = level_m.reshape(change.shape).argmin(axis=1).tolist()
            if all(abs(change.item(point) - 1) < _SETTLED for point in enumerate(lowest)):
                break
        return level_m

    return levels_m


def _can_improve(start: BoundedEstimator) -> bool:
    return bool(start.separations.hypotheses.faults) and bool(np.isfinite(start.level_m).all())


def design(separations: Separations, budget: Budget, effort: Effort = QUICK) -> BoundedEstimator:
    start = bound_least_squares(separations, budget)
    if not _can_improve(start):
        return start
    if not effort.exact and separations.slope.size <= _FEW_TERMS:
        effort = _QUICK_FOR_FEW
    lines = lines_from(start, budget, start.level_m, shortlist=not effort.exact)
    integrity = budget.integrity[:, None, None]
    if effort.exact:
        weights, level_m = _minimise(lines, effort, lambda tails, _: tails.level_m(integrity))
    else:
        lines, ceiling_m = lines.in_single_precision(), single(2 * start.level_m[:, None, None])
        weights, level_m = _minimise(lines, effort, _rough_levels(lines, single(integrity), ceiling_m))
    return improved(start, budget, weights, np.minimum(level_m, start.level_m))


def least_risk(separations: Separations, budget: Budget, alert_limit_m: float) -> tuple[Floats, Floats]:
    """The weights that minimise the bound at the alert limit, and that bound."""
    start = bound_least_squares(separations, budget)
    if not _can_improve(start):
        return start.weights, start.risk(alert_limit_m)
    limit_m = np.full_like(start.level_m, alert_limit_m)
    lines = lines_from(start, budget, limit_m, shortlist=False)
    return _minimise(lines, THOROUGH, lambda tails, _: tails.risk(limit_m[:, None, None]))


def assess(separations: Separations, budget: Budget, alert_limit_m: float, _: Floats) -> Assessment:
    return design(separations, budget, THOROUGH).assessment(least_risk(separations, budget, alert_limit_m)[1])


METHOD = Method(
    "Integrity bound, estimator optimised along one direction", frozenset(Feature), assess, design
)
