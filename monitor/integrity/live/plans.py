"""Warm starts: a search's result serves again while the geometry stays near the one that it was made for.

A plan is only a proposal. Its bound is evaluated anew in every epoch, so it can raise a level but never
lower it. No clock and no measurement has a say, so a replay makes the same plans.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from monitor.integrity.live.discs import Allowance
from monitor.integrity.live.needs import Needs, Sizing
from monitor.integrity.live.space import Bound, Space
from monitor.integrity.model import Floats
from monitor.integrity.separation import Separations

# A plan is made anew once a satellite's row of the model, or a level, has changed by this share.
_ROW_CHANGE, _LEVEL_CHANGE = 0.1, 0.03


class Aim(NamedTuple):
    """The estimator `s0 - β d_j`."""

    fault: int
    beta: float
    level_m: float  # a rough one


Steer = Callable[[Space, Needs, Sizing], Aim | None]


class Bounds(NamedTuple):
    best: Bound
    plain: Bound  # of least squares


@dataclass
class _Course:
    """One estimator of a plan."""

    allowance: Allowance
    planned_m: float
    last_m: float

    @classmethod
    def of(cls, bound: Bound) -> "_Course":
        return cls(bound.allowance, bound.level_m, bound.level_m)

    def holds(self, bound: Bound) -> bool:
        self.last_m = bound.level_m
        return abs(bound.level_m / self.planned_m - 1) <= _LEVEL_CHANGE


class _Plan(NamedTuple):
    plain: _Course
    aimed: tuple[Aim, _Course] | None


def _shift(space: Space, aim: Aim) -> Floats:
    line = space.separations.vector(aim.fault, space.axes)
    return min(aim.beta, *space.reaches(line[:, None])) * line


def _lower(aimed: Bound, plain: Bound) -> Bounds:
    return Bounds(aimed if aimed.level_m < plain.level_m else plain, plain)


def _searched(space: Space, steer: Steer | None) -> tuple[Bounds, _Plan]:
    needs = Needs(space)
    sizing = needs.sized_up(space.least_squares)
    plain = needs.bound(sizing)
    aim = steer(space, needs, sizing) if steer and math.isfinite(sizing.level_m) else None
    if aim is None:
        return Bounds(plain, plain), _Plan(_Course.of(plain), None)
    aimed = needs.bound(needs.sized_up(space.shifted(_shift(space, aim)), 1.01 * aim.level_m))
    return _lower(aimed, plain), _Plan(_Course.of(plain), (aim, _Course.of(aimed)))


def _followed(space: Space, plan: _Plan) -> Bounds | None:
    course = plan.plain
    if course.allowance.false_alert != space.false_alert or len(course.allowance.shares) != len(
        space.term_weights
    ):
        return None
    plain = space.bound(space.least_squares, course.allowance, course.last_m)
    if not course.holds(plain):
        return None
    if plan.aimed is None:
        return Bounds(plain, plain)
    aim, aimed_course = plan.aimed
    aimed = space.bound(space.shifted(_shift(space, aim)), aimed_course.allowance, aimed_course.last_m)
    return _lower(aimed, plain) if aimed_course.holds(aimed) else None


class Plans:
    """Those of one set of satellites and one candidate for exclusion."""

    def __init__(self) -> None:
        self._rows: Floats = np.empty((0, 3))
        self._limits: Floats = np.empty(0)
        self._plans: dict[bool, _Plan] = {}

    def _forget_if_moved(self, separations: Separations) -> None:
        rows = separations.model.design[:, :3]
        if rows.shape == self._rows.shape:
            change = rows - self._rows
            if not np.count_nonzero(np.vecdot(change, change) > self._limits):
                return
        self._rows, self._limits, self._plans = rows, _ROW_CHANGE**2 * np.vecdot(rows, rows), {}

    def bounds(self, spaces: list[Space], steer: Steer | None) -> list[Bounds]:
        self._forget_if_moved(spaces[0].separations)
        found = []
        for space in spaces:
            plan = self._plans.get(space.in_plane)
            bounds = _followed(space, plan) if plan and math.isfinite(plan.plain.last_m) else None
            if bounds is None:
                bounds, self._plans[space.in_plane] = _searched(space, steer)
            found.append(bounds)
        return found
