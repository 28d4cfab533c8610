"""DIRE ODO: the direct risk, minimised along one fault line. Joerger 2016, section 3.1."""

from functools import partial

import numpy as np

from monitor.integrity.methods.joerger_2016.direct import DirectRisk, direct_method, searched_risk
from monitor.integrity.model import Floats

# Each round keeps the two cells beside the best point.
_GRID = np.linspace(0, 1, 7)
_MAX_ROUNDS = 7
# The search ends when both neighbours of the best point are this close to its risk.
_FLAT = 1.01
# Removing more than this multiple of a separation only steepens its fault the other way.
_LARGEST_BETA = 1.5


def _along(direct: DirectRisk, level_m: float, direction: Floats, enough: float) -> tuple[Floats, float]:
    low, high = 0.0, min(_LARGEST_BETA, float(direct.caps.reach(direction[None])[0]))
    for _ in range(_MAX_ROUNDS):
        betas = low + (high - low) * _GRID
        risks = direct.risks(betas[:, None] * direction, level_m)
        best = int(risks.argmin())
        around = slice(max(best - 1, 0), best + 2)
        if risks[best] <= enough or risks[around].max() <= _FLAT * risks[best]:
            break
        low, high = betas[around][[0, -1]]
    return betas[best] * direction, float(risks[best])


def search(direct: DirectRisk, level_m: float, start: Floats, enough: float) -> tuple[Floats, float]:
    """Along the steepest fault, as in the paper, and along the one that adds most risk."""
    separations = direct.separations
    best = start, direct.risk(start, level_m)
    if best[1] <= enough or not separations.hypotheses.faults:
        return best
    steepest, riskiest = separations.slope[0].argmax(), direct.fault_terms(0 * start, level_m).argmax()
    for index in dict.fromkeys([steepest, riskiest]):
        if best[1] > enough:
            found = _along(direct, level_m, -separations.vectors[0, index], enough)
            best = found if found[1] < best[1] else best
    return best


least_risk = partial(searched_risk, search)
METHOD = direct_method("Direct risk, estimator optimised along one direction", search)
