"""Where the true position may be, given the measurements: Chan 2014, sections 2 to 4."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_ndtr, logsumexp

from monitor.integrity.bound import with_fault_free
from monitor.integrity.methods.common.parity import FaultSpaces
from monitor.integrity.model import Floats
from monitor.integrity.separation import Separations
from monitor.integrity.tails import Tails

_SIDES = np.array([1.0, -1.0])[:, None]
# The centre comes first, so that it wins a tie.
_ZOOM = np.array(sorted(np.linspace(-1, 1, 17), key=abs))
_FIRST_POINTS = 65


def log_odds(separations: Separations, explained: Floats) -> Floats:
    """ln(P_i e^(q²/2) / P_H0): each fault at its likeliest size against no fault; equations 20 to 23."""
    hypotheses = separations.hypotheses
    with np.errstate(divide="ignore"):
        return np.log(hypotheses.priors / hypotheses.p_fault_free) + explained / 2


class Mixture(NamedTuple):
    """Equation 7 around least squares, with bounds for weights. Arrays are (batch, modes), no fault first."""

    weight: Floats
    mean_m: Floats  # Δ_i
    sigma_m: Floats

    @classmethod
    def of(cls, separations: Separations, weight: Floats, measurements: Floats) -> "Mixture":
        """For measurements (k, n). The batch is the axes if k is 1; else there must be one axis."""
        separation_m = separations.project(measurements[None])
        mean_m = -separation_m.reshape(len(separation_m) * len(measurements), separation_m.shape[-1])
        sigma_m = with_fault_free(separations.tolerant_sigma_m, separations.sigma_m)
        return cls(*np.broadcast_arrays(with_fault_free(weight, 1.0), with_fault_free(mean_m), sigma_m))

    def around(self, offset_m: Floats) -> Tails:
        """Equation 31, for one offset from least squares in each row."""
        distance_m = self.mean_m - offset_m[:, None]
        return Tails(np.tile(self.weight, 2), np.hstack([distance_m, -distance_m]), np.tile(self.sigma_m, 2))

    def shortest_interval_m(self, budget: Floats, rounds: int = 2) -> tuple[Floats, Floats]:
        """Its centre, which is the fault-tolerant estimate for the least level, and its half width.

        The two ends share the budget. The interval is shortest when their densities are equal, as in
        equation 33, so each round shares it in proportion to how slowly each tail falls.
        """
        sides = Tails(self.weight[:, None], _SIDES * self.mean_m[:, None], self.sigma_m[:, None])
        shares = budget[:, None] * np.full((len(self.mean_m), 2), 0.5)
        ends_m = best_m = sides.level_m(shares)
        for _ in range(rounds - 1):
            slowness_m = np.maximum(sides.newton_step(ends_m, shares / np.e)[1] - ends_m, 1e-9)
            shares = budget[:, None] * np.clip(slowness_m / slowness_m.sum(axis=1, keepdims=True), 0.01, 0.99)
            ends_m = sides.level_m(shares, ends_m)
            best_m = np.where((ends_m.sum(axis=1) < best_m.sum(axis=1))[:, None], ends_m, best_m)
        return (best_m[:, 0] - best_m[:, 1]) / 2, best_m.mean(axis=1)

    def least_risk(self, alert_limit_m: float) -> tuple[float, float]:
        """Equation 32 for the first row: the fault-tolerant offset, and its risk."""
        counts = self.weight[0] > 0
        weight, mean_m, sigma_m = (field[0, counts] for field in self)

        def best(offsets_m: Floats) -> tuple[float, float]:
            deviation = (_SIDES * (mean_m - offsets_m[:, None, None]) - alert_limit_m) / sigma_m
            logarithms = logsumexp(log_ndtr(deviation) + np.log(weight), axis=(1, 2))
            return float(offsets_m[logarithms.argmin()]), float(np.exp(logarithms.min()))

        # Far-apart estimates make several valleys, each narrower than a grid's cell.
        grid_m, cell_m = np.linspace(mean_m.min(), mean_m.max(), _FIRST_POINTS, retstep=True)
        offset_m, risk = best(np.concatenate([mean_m[np.argsort(-weight)[:_FIRST_POINTS]], grid_m]))
        reach_m = float(cell_m)
        while reach_m > 1e-7 * sigma_m[0]:
            offset_m, risk = best(offset_m + reach_m * _ZOOM)
            reach_m /= 8
        return offset_m, risk


def given(separations: Separations, measurements: Floats, spaces: FaultSpaces | None = None) -> Mixture:
    """The paper's mixture, with the posterior bounds of equation 24."""
    explained = (spaces or FaultSpaces.of(separations)).explained(measurements)
    return Mixture.of(separations, expit(log_odds(separations, explained)), measurements)
