"""Bayes: a fault-tolerant estimate and a level that follow the measurements. Chan 2014.

`assess` gives the paper's figures. The paper bounds each posterior with a fault of one size, but spreads the
position as if all sizes were equally likely, which is no proof for a fault of any given size. The live
monitor therefore weighs a fault by `min(1, (σ_i / σ_0) P_i e^(q²/2) / P_H0)`; docs/methods.md has the proof.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from monitor.integrity.method import Assessment, Budget, Feature, Method, Protection
from monitor.integrity.methods.chan_2014.continuity import ContourError, continuity_risk, predicted_level_m
from monitor.integrity.methods.chan_2014.posterior import Mixture, given, log_odds
from monitor.integrity.methods.common.caveat import QualifiedAssessment
from monitor.integrity.methods.common.parity import FaultSpaces
from monitor.integrity.model import Floats
from monitor.integrity.separation import Separations

_POSTERIOR = (
    "The level and risk are the paper's posterior figures for these residuals alone. "
    "It is the predicted levels that compare with those of the other methods."
)
_DETECTION = "The risk, given these residuals, is above the budget: the Bayesian detector declares a fault."


@dataclass(frozen=True, eq=False)
class FaultTolerantEstimator:
    separations: Separations
    spaces: FaultSpaces
    thresholds: Floats  # (h,): on q², the faces of the continuity polytope
    integrity: Floats
    largest_offset_m: Floats

    def protect(self, measurements: Floats) -> Protection:
        separations = self.separations
        least_squares_m = separations.least_squares @ measurements
        if not np.isfinite(measurements).all():
            return Protection(True, least_squares_m, np.full_like(least_squares_m, np.inf))
        explained = self.spaces.explained(measurements[None])[0]
        widening = np.log(separations.tolerant_sigma_m / separations.sigma_m[:, None])
        weight = np.exp(np.minimum(log_odds(separations, explained) + widening, 0.0))
        mixture = Mixture.of(separations, weight, measurements[None])
        centre_m, half_width_m = mixture.shortest_interval_m(self.integrity, rounds=1)
        offset_m = np.clip(centre_m, -self.largest_offset_m, self.largest_offset_m)
        level_m = mixture.around(offset_m).level_m(self.integrity, half_width_m + np.abs(centre_m - offset_m))
        unmoved_m = mixture.around(0 * offset_m).level_m(self.integrity, half_width_m + np.abs(centre_m))
        alarm = not (explained <= self.thresholds).all()
        estimate_m = least_squares_m + np.where(level_m < unmoved_m, offset_m, 0.0)
        return Protection(alarm, estimate_m, np.minimum(level_m, unmoved_m), unmoved_m)


def design(separations: Separations, budget: Budget) -> FaultTolerantEstimator:
    hypotheses, spaces = separations.hypotheses, FaultSpaces.of(separations)
    share = budget.false_alert.sum() / max(len(hypotheses.faults), 1)
    by_rank = chdtri(np.maximum(np.arange(separations.redundancy + 1), 1), share)
    return FaultTolerantEstimator(
        separations,
        spaces,
        by_rank.take(spaces.rank, mode="clip"),
        # Where its weight is 1, a fault may use the whole budget on either side.
        budget.integrity / (hypotheses.p_fault_free + 2 * hypotheses.priors.sum()),
        # The offset is independent of the least-squares error, so their squares add.
        separations.sigma_m * np.sqrt(np.square(budget.max_inflation) - 1),
    )


def _continuity(
    separations: Separations, budget: Budget, alert_limit_m: float
) -> tuple[dict[str, float], list[str]]:
    figures: dict[str, float] = {}
    caveats = []
    for contour in ("sphere", "polytope"):
        try:
            level_m = predicted_level_m(separations, budget, contour)
            risk = continuity_risk(separations, budget, alert_limit_m, contour)
        except ContourError as error:
            level_m = risk = math.nan
            caveats.append(f"There are no figures by polytope: {error}.")
        figures |= {f"predicted_level_{contour}_m": level_m, f"continuity_risk_{contour}": risk}
    return figures, caveats


def assess(
    separations: Separations, budget: Budget, alert_limit_m: float, measurements: Floats
) -> Assessment:
    mixture = given(separations, measurements[None])
    offset_m, risk = mixture.least_risk(alert_limit_m)
    least_squares = mixture.around(np.zeros(1))
    level_m = min(
        mixture.shortest_interval_m(budget.integrity, rounds=4)[1][0],
        mixture.around(np.array([offset_m])).level_m(budget.integrity)[0],
        least_squares.level_m(budget.integrity)[0],
    )
    figures, caveats = _continuity(separations, budget, alert_limit_m)
    extras = {
        "offset_m": offset_m,
        "risk_least_squares": min(float(least_squares.risk(np.array([alert_limit_m]))[0]), 1.0),
        **figures,
    }
    detection = [_DETECTION] if risk >= budget.integrity[0] else []  # equation 34
    return QualifiedAssessment(risk, float(level_m), None, extras, (_POSTERIOR, *detection, *caveats))


METHOD = Method(
    "Bayesian bound given the residuals, fault-tolerant estimate",
    frozenset({Feature.EARTH_ORIENTATION}),
    assess,
    design,
)
