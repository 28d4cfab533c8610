"""The Bayesian level that holds for all but a stated share of fault-free measurements: Chan 2014, section 5.

That share lies outside a contour in the parity space, and the level is the largest one on the contour.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Literal

import numpy as np
from scipy.special import chdtrc, chdtri

from monitor.integrity.method import Budget
from monitor.integrity.methods.chan_2014.posterior import Mixture, given
from monitor.integrity.methods.common.parity import FaultSpaces, fault_lines
from monitor.integrity.model import Floats, norm
from monitor.integrity.separation import Separations
from monitor.integrity.tails import tail, tail_inverse

Contour = Literal["sphere", "polytope"]

# The vertices multiply about threefold with each dimension.
MAX_POLYTOPE_DIMENSION = 10
_STARTING_LINES = 6
# How many points climb on, at each step of the search on the sphere.
_CLIMBERS = (12, 12, 4, 4, 4, 2, 2)
_VERTICES_AT_ONCE = 64
# Beyond this size the continuity risk is too small to matter.
_LARGEST_SIZE = 20.0


class ContourError(ValueError):
    """The polytope cannot be used for this geometry."""


@dataclass(frozen=True, eq=False)
class _Contour:
    separations: Separations
    integrity: Floats
    fault_tolerant: bool

    @cached_property
    def spaces(self) -> FaultSpaces:
        return FaultSpaces.of(self.separations)

    def mixture(self, points: Floats) -> Mixture:
        return given(self.separations, points, self.spaces)

    def offsets_and_levels_m(self, mixture: Mixture) -> tuple[Floats, Floats]:
        if self.fault_tolerant:
            return mixture.shortest_interval_m(self.integrity)
        offset_m = np.zeros(len(mixture.mean_m))
        return offset_m, mixture.around(offset_m).level_m(self.integrity)


class _Sphere(_Contour):
    """The worst point is sought by climbing from the steepest fault lines and from between their pairs."""

    def size(self, false_alert: float) -> float:
        return math.sqrt(chdtri(max(self.separations.redundancy, 1), false_alert))

    def outside(self, size: float) -> float:
        return float(chdtrc(max(self.separations.redundancy, 1), size**2))

    @cached_property
    def _starts(self) -> Floats:
        lines = fault_lines(self.separations)
        lines = lines[np.argsort(-self.separations.slope[0] * (self.separations.hypotheses.priors > 0))]
        lines = lines[:_STARTING_LINES]
        pairs = [first + sign * second for first, second in combinations(lines, 2) for sign in (1, -1)]
        starts: Floats = np.array([*lines, *pairs]).reshape(-1, lines.shape[1])
        starts = starts[norm(starts) > 1e-6]
        return starts if len(starts) else np.zeros((1, lines.shape[1]))

    def _uphill(self, points: Floats, mixture: Mixture, offset_m: Floats, level_m: Floats) -> Floats:
        """The gradient of equation 31 with respect to the measurements."""
        weight, mean_m, sigma_m = (field[:, 1:] for field in mixture)
        above = (level_m[:, None] - mean_m + offset_m[:, None]) / sigma_m
        below = 2 * level_m[:, None] / sigma_m - above
        by_mean = (
            weight * (np.exp(-0.5 * above**2) - np.exp(-0.5 * below**2)) / (sigma_m * math.sqrt(math.tau))
        )
        by_odds = weight * (1 - weight) * (tail(above) + tail(below))
        through_odds = self.spaces.explained_gradient(points, by_odds)
        gradient: Floats = through_odds - by_mean @ self.separations.vectors[0]
        return gradient

    def level_m(self, size: float) -> float:
        directions, worst_m = self._starts, 0.0
        for climbers in _CLIMBERS:
            points = size * directions / np.maximum(norm(directions), 1e-300)[:, None]
            mixture = self.mixture(points)
            offset_m, level_m = self.offsets_and_levels_m(mixture)
            worst_m = max(worst_m, float(level_m.max()))
            directions = self._uphill(points, mixture, offset_m, level_m)[np.argsort(-level_m)[:climbers]]
        return worst_m


class _Polytope(_Contour):
    """`|u_i·p| <= k` for each fault line. The paper takes the bound for convex, and tries only vertices."""

    @cached_property
    def _lines(self) -> Floats:
        if (self.spaces.rank > 1).any():
            raise ContourError("the polytope is defined only for faults on one satellite at a time")
        lines: Floats = fault_lines(self.separations)[self.spaces.rank == 1]
        return lines

    def size(self, false_alert: float) -> float:
        return float(tail_inverse(np.array(false_alert / (2 * max(len(self._lines), 1)))))

    def outside(self, size: float) -> float:
        """Equation 35."""
        return min(2 * len(self._lines) * float(tail(np.array(size))), 1.0)

    @cached_property
    def _vertices(self) -> Floats:
        """For k = 1, and one of each opposite pair. They are the faces of the hull of the ±u_i."""
        from scipy.spatial import ConvexHull, QhullError

        _, sizes, rows = np.linalg.svd(self._lines, full_matrices=False)
        basis = rows[sizes > 1e-6]
        if len(basis) > MAX_POLYTOPE_DIMENSION:
            raise ContourError(
                f"the polytope is limited to {MAX_POLYTOPE_DIMENSION} redundant satellites, not {len(basis)}"
            )
        if len(basis) < 2:
            return np.atleast_2d(basis.sum(axis=0))
        try:
            faces = ConvexHull(np.vstack([self._lines, -self._lines]) @ basis.T).equations
        except QhullError:
            raise ContourError("the polytope of these fault lines is too degenerate to build") from None
        faces = faces[faces[:, 0] > -1e-9]
        vertices: Floats = (faces[:, :-1] / -faces[:, -1:]) @ basis
        return vertices

    def level_m(self, size: float) -> float:
        """Solves the likeliest vertices, drops those already within their level, and repeats."""
        mixture, worst_m = self.mixture(size * self._vertices), 0.0
        reach_m = mixture.sigma_m * tail_inverse(
            np.minimum(self.integrity / (2 * mixture.weight + 1e-300), 1)
        )
        upper_m, lower_m = (mixture.mean_m + reach_m).max(axis=1), (mixture.mean_m - reach_m).min(axis=1)
        centre_m = (upper_m + lower_m) / 2 * self.fault_tolerant
        pending = np.argsort(-np.maximum(upper_m - centre_m, centre_m - lower_m))
        count = _VERTICES_AT_ONCE
        while len(pending):
            solved = self.offsets_and_levels_m(Mixture(*(field[pending[:count]] for field in mixture)))[1]
            worst_m, pending, count = max(worst_m, float(solved.max())), pending[count:], 8 * count
            rest = Mixture(*(field[pending] for field in mixture)).around(centre_m[pending])
            pending = pending[rest.risk(np.array([worst_m])) > self.integrity]
        return worst_m


_CONTOURS: dict[Contour, type[_Sphere] | type[_Polytope]] = {"sphere": _Sphere, "polytope": _Polytope}


def predicted_level_m(
    separations: Separations, budget: Budget, contour: Contour = "sphere", fault_tolerant: bool = True
) -> float:
    """The paper's VPL, of the fault-tolerant estimate or of least squares, on one axis."""
    shape = _CONTOURS[contour](separations, budget.integrity, fault_tolerant)
    return shape.level_m(shape.size(float(budget.false_alert[0])))


def continuity_risk(
    separations: Separations, budget: Budget, alert_limit_m: float, contour: Contour = "sphere"
) -> float:
    """The probability outside the largest contour on which the detector of equation 34 stays silent."""
    from scipy.optimize import brentq

    shape = _CONTOURS[contour](separations, budget.integrity, True)
    if shape.level_m(0.0) >= alert_limit_m:
        return 1.0
    if shape.level_m(_LARGEST_SIZE) <= alert_limit_m:
        return shape.outside(_LARGEST_SIZE)
    return shape.outside(
        brentq(lambda size: shape.level_m(size) - alert_limit_m, 0, _LARGEST_SIZE, xtol=2e-3)
    )
