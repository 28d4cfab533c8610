"""FS: a chi-square test of each hypothesis's separation in all states. Joerger 2012, section III-E."""

import numpy as np

from monitor.integrity.chi_square import ChiSquareRisk, detector
from monitor.integrity.method import Assessment, Budget, Feature, Method
from monitor.integrity.model import Floats, fit
from monitor.integrity.separation import Separations

_RANK_TOLERANCE = 1e-7


def full_state_separations(separations: Separations) -> list[Floats]:
    """S_Δ of equation 27 for each hypothesis, without the rows of states that it leaves undetermined."""
    design, hypotheses = separations.model.design, separations.hypotheses
    rows, states = design.shape
    kept = ~np.isin(np.arange(rows), list(hypotheses.excluded))
    least_squares = fit(design, kept).weights
    # Estimating a fault tolerates it; its columns are scaled like the others for the rank test.
    scale = np.abs(design).max()
    bases = (fault.basis(design / scale) * scale for fault in hypotheses.faults)
    fits = (fit(np.hstack([design, basis]), kept) for basis in bases)
    return [(least_squares - each.weights[:states])[each.observable[:states]] for each in fits]


def _risk(separations: Separations, budget: Budget) -> ChiSquareRisk:
    # The rank of P_Δ: the number of faulty satellites (equation 33) only while that is below the states'.
    tolerance = _RANK_TOLERANCE * separations.sigma_m.min()
    ranks = [np.linalg.matrix_rank(each, tol=tolerance) for each in full_state_separations(separations)]
    freedoms, tested_by = np.unique(np.array([*ranks, 1]), return_inverse=True)
    false_alert = float(budget.false_alert.sum()) / max(len(ranks), 1)  # equation 63
    detectors = tuple(detector(freedom, false_alert) for freedom in freedoms.tolist())
    return ChiSquareRisk.of(separations, detectors, tested_by[:-1])


def least_risk(
    separations: Separations, budget: Budget, alert_limit_m: float, enough: float = 0.0
) -> tuple[Floats, Floats]:
    """The weights and their risk at the alert limit. There is no search for `enough` to end."""
    return separations.least_squares, _risk(separations, budget).at_limit(alert_limit_m)


def assess(separations: Separations, budget: Budget, alert_limit_m: float, _: Floats) -> Assessment:
    return _risk(separations, budget).assessment(separations.least_squares, budget.integrity, alert_limit_m)


METHOD = Method(
    "Full-state solution separation, least squares",
    frozenset({Feature.BIAS, Feature.ACCURACY_LIMIT, Feature.EARTH_ORIENTATION}),
    assess,
)
