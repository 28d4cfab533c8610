"""From verdicts to figures, for each place and for the whole study."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from monitor.integrity.model import Floats
from monitor.study.availability.results import Results, Verdicts
from monitor.study.availability.scenario import Case

_COVERED = 0.999  # the share of time that coverage and the quoted level refer to
_LITTLE_GROWTH = 1.1


class Figure(NamedTuple):
    heading: str
    decimals: int


FIGURES: Mapping[str, Figure] = {
    "availability_percent": Figure("Available %", 2),
    "coverage_percent": Figure("99.9% coverage %", 2),
    "mean_level_m": Figure("99.9% level m", 1),
    "mean_sigma_inflation": Figure("Sigma inflation", 3),
    "searched_sigma_inflation": Figure("where searched", 3),
    "median_level_ratio": Figure("Level ratio", 3),
    "within_10_percent": Figure("Ratio <= 1.1 %", 1),
}


class Finding(NamedTuple):
    """One method in one case."""

    case: Case
    method: str
    figures: Mapping[str, float]  # those of FIGURES that apply
    availability_percent: Floats  # of each place
    level_m: Floats | None  # of each place, not exceeded 99.9% of the time

    @property
    def published(self) -> Mapping[str, float]:
        return self.case.published.get(self.method, {})


def _growth(level_m: Floats, reference_m: Floats, weight: Floats) -> dict[str, float]:
    """Over the geometries that have a level in the reference case."""
    known = np.isfinite(reference_m)
    if not known.any():
        return {}
    ratio, weight = level_m[known] / reference_m[known], np.broadcast_to(weight, known.shape)[known]
    return {
        "median_level_ratio": float(np.quantile(ratio, 0.5, weights=weight, method="inverted_cdf")),
        "within_10_percent": 100 * float(np.average(ratio <= _LITTLE_GROWTH, weights=weight)),
    }


def _inflation(inflation: Floats, weight: Floats) -> dict[str, float]:
    """Where no search was needed the estimator is least squares."""
    searched = ~np.isnan(inflation)
    if not searched.any():
        return {}
    weight = np.broadcast_to(weight, searched.shape)
    return {
        "mean_sigma_inflation": float(np.average(np.where(searched, inflation, 1.0), weights=weight)),
        "searched_sigma_inflation": float(np.average(inflation[searched], weights=weight[searched])),
    }


def _finding(case: Case, method: str, own: Verdicts, reference: Verdicts | None, weight: Floats) -> Finding:
    share = own["available"].mean(axis=0)
    figures = {"availability_percent": 100 * float(np.average(share, weights=weight))}
    if len(weight) > 1:
        figures["coverage_percent"] = 100 * float(np.average(share >= _COVERED, weights=weight))
    level_m = None
    if case.assumptions.levels:
        level_m = np.quantile(own["level_m"], _COVERED, axis=0, method="inverted_cdf").astype(float)
        figures["mean_level_m"] = float(np.average(level_m, weights=weight))
    figures |= _inflation(own["inflation"], weight)
    if reference is not None:
        figures |= _growth(own["level_m"], reference["level_m"], weight)
    return Finding(case, method, figures, 100 * share, level_m)


def findings(results: Results) -> Iterator[Finding]:
    """A place counts by the cosine of its latitude, as its cell's area does."""
    scenario = results.scenario
    weight = np.array([math.cos(math.radians(place.latitude_deg)) for place in scenario.sampling.places()])
    by_case = {case.name: results.verdicts(index) for index, case in enumerate(scenario.cases)}
    for case in scenario.cases:
        reference = by_case[case.reference] if case.reference else {}
        for method, verdicts in by_case[case.name].items():
            yield _finding(case, method, verdicts, reference.get(method), weight)
