"""The integrity bound as a smooth function of the estimator: Joerger 2016, appendix.

The paper's derivatives are extended here to nominal biases and accuracy sigmas. They serve a search only,
so the corners of norms and absolute values are rounded off.
"""

import math
from dataclasses import dataclass

import numpy as np

from monitor.integrity.bound import ROUNDING_SLACK_M, threshold_factor
from monitor.integrity.model import Floats, Indices, norm
from monitor.integrity.separation import Separations
from monitor.integrity.tails import Tails, tail

# The radius of the rounding, as a share of the least-squares sigma.
_CORNER = 1e-3


def _density(deviation: Floats) -> Floats:
    return np.exp(-0.5 * deviation * deviation) / math.sqrt(math.tau)


def _outer(left: Floats, right: Floats) -> Floats:
    return left[:, :, None] * right[:, None, :]


@dataclass(frozen=True, eq=False)
class SmoothBound:
    """The bound of `s0 + shift` on `a` axes, over `k` chosen hypotheses on each."""

    least_squares: Floats  # (a, n)
    variances: Floats  # (n,): of accuracy
    bias: Floats  # (n,)
    corner_m2: Floats  # (a, 1)
    factor: Floats  # (a, 1): K
    vectors: Floats  # (a, k, n): d_i
    at_rest: Tails  # (a, k): the fault terms without their thresholds

    @classmethod
    def of(cls, separations: Separations, false_alert: Floats, chosen: Indices) -> "SmoothBound":
        rows, bias = separations.least_squares.shape[1], separations.model.bias
        return cls(
            separations.least_squares,
            separations.accuracy_weighted(np.ones(rows)),
            np.zeros(rows) if bias is None else bias,
            (_CORNER * separations.sigma_m[:, None]) ** 2,
            threshold_factor(separations, false_alert)[:, None],
            np.take_along_axis(separations.vectors, chosen[..., None], axis=1),
            Tails(
                separations.hypotheses.priors[chosen],
                np.take_along_axis(separations.tolerant_bias_m, chosen, axis=1) + ROUNDING_SLACK_M,
                np.take_along_axis(separations.tolerant_sigma_m, chosen, axis=1),
            ),
        )

    def tails(self, shifts: Floats) -> Tails:
        """Equation A1 for shifts (a, points, n). The fault-free term comes first."""
        weights, weighted = self.least_squares[:, None] + shifts, shifts * self.variances
        variance = (
            (self.vectors**2 @ self.variances + self.corner_m2)[:, None]
            + 2 * weighted @ self.vectors.swapaxes(1, 2)
            + np.vecdot(shifts, weighted)[..., None]
        )
        table = np.empty((3, *shifts.shape[:2], 1 + variance.shape[-1]))
        table[..., 1:] = np.array(self.at_rest)[:, :, None]
        table[1, ..., 1:] += self.factor[:, None] * np.sqrt(np.abs(variance))
        table[0, ..., 0] = 2.0
        table[1, ..., 0] = np.sqrt(weights**2 + self.corner_m2[:, None]) @ self.bias
        table[2, ..., 0] = norm(weights)
        return Tails(*table)

    def _fault_free(self, shift: Floats, level_m: Floats) -> tuple[Floats, Floats, Floats]:
        """Equations A5 and A9."""
        weights = self.least_squares + shift
        sigma_m, size = norm(weights)[:, None], np.sqrt(weights**2 + self.corner_m2)
        deviation = (level_m - size @ self.bias)[:, None] / sigma_m
        growth = weights / sigma_m**2  # the gradient of ln σ
        fall = self.bias * weights / (size * sigma_m) + deviation * growth  # minus that of the deviation
        hessian = _outer(deviation * fall - growth, fall) - _outer(fall + deviation * growth, growth)
        bias_curvature = self.bias * self.corner_m2 / size**3
        np.einsum("aii->ai", hessian)[...] += (bias_curvature + deviation / sigma_m) / sigma_m
        density = 2 * _density(deviation)
        return 2 * tail(deviation[:, 0]), density * fall, density[..., None] * hessian

    def _faults(self, shift: Floats, level_m: Floats) -> tuple[Floats, Floats, Floats]:
        """Equations A10 and A11. Where a threshold exceeds the level, the negative curvature is dropped."""
        prior, bias_m, sigma_m = self.at_rest
        separation = self.vectors + shift[:, None]
        weighted = separation * self.variances
        spread_m = np.sqrt(np.vecdot(separation, weighted) + self.corner_m2)
        deviation = (level_m[:, None] - bias_m - self.factor * spread_m) / sigma_m
        gain = self.factor / (sigma_m * spread_m)
        first = prior * _density(deviation) * gain
        second = first * (np.maximum(deviation, 0.0) * gain - spread_m**-2)
        hessian = (weighted * second[..., None]).swapaxes(1, 2) @ weighted
        np.einsum("aii->ai", hessian)[...] += first.sum(axis=1)[:, None] * self.variances
        return np.vecdot(prior, tail(deviation)), (first[:, None] @ weighted)[:, 0], hessian

    def derivatives(self, shift: Floats, level_m: Floats) -> tuple[Floats, Floats, Floats]:
        """The risk (a,), its gradient (a, n) and its Hessian (a, n, n): equations A3 and A4."""
        fault_free, faults = self._fault_free(shift, level_m), self._faults(shift, level_m)
        return fault_free[0] + faults[0], fault_free[1] + faults[1], fault_free[2] + faults[2]
