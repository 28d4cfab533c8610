"""IB LS: conventional solution separation on the least-squares estimate."""

from monitor.integrity.bound import bound_least_squares
from monitor.integrity.live.protector import LiveProtector, bounds_of
from monitor.integrity.method import Assessment, Budget, Feature, Method
from monitor.integrity.model import Floats
from monitor.integrity.separation import Separations


def assess(separations: Separations, budget: Budget, alert_limit_m: float, _: Floats) -> Assessment:
    estimator = bound_least_squares(separations, budget)
    return estimator.assessment(estimator.risk(alert_limit_m))


def design(separations: Separations, budget: Budget) -> LiveProtector:
    return LiveProtector(*bounds_of(separations, budget, None))


METHOD = Method("Integrity bound, least squares", frozenset(Feature), assess, design)
