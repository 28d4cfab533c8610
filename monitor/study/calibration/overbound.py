"""The narrowest Gaussian whose tails lie above those of a sample."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import chdtri, ndtri

from monitor.gnss.constants import Floats

CONFIDENCE = 0.99
# Near zero any two curves cross by chance, and small errors are of no account to a bound.
_CORE_SHARE = 0.5


@lru_cache(maxsize=64)
def tail_quantiles(count: int) -> Floats:
    """The sizes to expect of the largest, second largest, ... of `count` unit Gaussian errors."""
    quantiles: Floats = -ndtri(np.arange(1, count + 1) / (count + 1) / 2)
    return quantiles


def overbound_sigma(errors: Floats, fault_share: float) -> float:
    """The least σ with P(|error| ≥ x) ≤ 2 Q(x / σ) in the sample, from its median outward.

    The largest errors, up to `fault_share` of all, are left to the prior of a satellite fault.
    """
    count = len(errors)
    tail = slice(int(fault_share * count), math.ceil(_CORE_SHARE * count))
    return float((np.sort(np.abs(errors))[::-1][tail] / tail_quantiles(count)[tail]).max())


def sampling_inflation(independent: int) -> float:
    """By how much the true sigma may be above that of so many independent samples."""
    return math.sqrt(independent / chdtri(independent, CONFIDENCE))
