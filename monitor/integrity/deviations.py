"""Multiples of sigma that depend on priors and budgets alone, and so are kept from epoch to epoch."""

from functools import lru_cache

import numpy as np

from monitor.integrity.hypotheses import Hypotheses
from monitor.integrity.model import Floats
from monitor.integrity.separation import Separations
from monitor.integrity.tails import lone_deviations, tail_inverse


def _read_only(values: Floats) -> Floats:
    values.flags.writeable = False
    return values


@lru_cache(maxsize=8)
def term_weights(hypotheses: Hypotheses) -> Floats:
    """The fault-free term comes first, with both of its tails."""
    return _read_only(np.concatenate([[2.0], hypotheses.priors]))


@lru_cache(maxsize=8)
def _threshold_factor(hypotheses: Hypotheses, false_alert: tuple[float, ...]) -> Floats:
    tests = max(len(hypotheses.faults), 1)
    share = np.array(false_alert) / (2 * tests * hypotheses.p_fault_free)
    return _read_only(tail_inverse(np.minimum(share, 0.5)))


def threshold_factor(separations: Separations, false_alert: Floats) -> Floats:
    """K: each two-sided test gets an equal share of the axis's false-alert budget."""
    return _threshold_factor(separations.hypotheses, tuple(false_alert.tolist()))


@lru_cache(maxsize=16)
def _own_deviations(hypotheses: Hypotheses, integrity: tuple[float, ...], share: float) -> Floats:
    return _read_only(lone_deviations(term_weights(hypotheses), share * np.array(integrity)))


def own_deviations(separations: Separations, integrity: Floats, share: float = 1.0) -> Floats:
    """(a, terms): the sigmas above its offset at which each term alone takes that share of the budget."""
    return _own_deviations(separations.hypotheses, tuple(integrity.tolist()), share)
