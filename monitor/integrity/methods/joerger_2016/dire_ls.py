"""DIRE LS: the direct risk of least squares with solution separation. Joerger 2016, section 2.2."""

from functools import partial

from monitor.integrity.methods.joerger_2016.direct import DirectRisk, direct_method, searched_risk
from monitor.integrity.model import Floats


def search(direct: DirectRisk, level_m: float, start: Floats, enough: float) -> tuple[Floats, float]:
    return start, direct.risk(start, level_m)


least_risk = partial(searched_risk, search)
METHOD = direct_method("Direct risk, least squares", search)
