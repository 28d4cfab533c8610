"""Which methods a study can use, and for which cases. None ignores what a case asks."""

from collections.abc import Iterator

from drivers.errors import UsageError
from monitor.integrity.method import Feature
from monitor.integrity.methods import MODULES, method_named
from monitor.study.availability.scenario import Case

# A baseline that only studies need, and the method whose features it shares.
_VARIANTS = {"mhss-equal": "mhss"}
METHOD_NAMES = (*MODULES, *_VARIANTS)


def _unsupported(case: Case, method: str) -> Iterator[str]:
    models = [constellation.model for constellation in case.constellations]
    used = {
        Feature.BIAS: any(model.bias_m for model in models),
        Feature.ACCURACY_SIGMA: any(m.accuracy_orbit_sigma_m not in (None, m.orbit_sigma_m) for m in models),
        Feature.ACCURACY_LIMIT: case.assumptions.accuracy_sigma_limit_m is not None,
        Feature.EARTH_ORIENTATION: any(model.p_eop for model in models),
    }
    supported = method_named(method).supports
    yield from (feature.value for feature in used if used[feature] and feature not in supported)
    if case.assumptions.p_eop_subset and method != "rb":
        yield "p_eop_subset"
    if any(model.accuracy_bias_m for model in models) and method != "mhss":
        yield "accuracy_bias_m"


def check_supported(case: Case) -> None:
    for method in case.assumptions.methods:
        for lacking in _unsupported(case, _VARIANTS.get(method, method)):
            raise UsageError(f"{method} does not support {lacking}, which case {case.name} has")


def caveats(case: Case) -> Iterator[str]:
    """Why some of a case's figures are not bounds."""
    asked = case.assumptions
    wide = asked.max_faults > 1 or any(
        each.model.p_system or each.model.p_eop for each in case.constellations
    )
    if wide and {"dire-odo", "dire-mdo"} & set(asked.methods):
        yield (
            "As in Joerger 2012, dire-odo and dire-mdo take a fault on several satellites only in the "
            "direction that is worst for least squares, so their figures are not bounds."
        )
    if not asked.count_unmonitored:
        yield "Combinations of more than max_faults faults are not counted, so these figures are not bounds."
