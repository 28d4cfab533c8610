"""Percentiles of any number of distances, in bounded memory."""

import math
from collections import Counter

_BINS_PER_E_FOLD = 2000  # so a percentile is within 0.025% of the true one
_LEAST_M = 1e-4


class Distribution:
    def __init__(self) -> None:
        self.count = 0
        self.maximum = 0.0
        self._bins: Counter[int] = Counter()

    def add(self, value_m: float) -> None:
        self.count += 1
        self.maximum = max(self.maximum, value_m)
        self._bins[round(math.log(max(value_m, _LEAST_M)) * _BINS_PER_E_FOLD)] += 1

    def __add__(self, other: "Distribution") -> "Distribution":
        both = Distribution()
        both.count, both.maximum = self.count + other.count, max(self.maximum, other.maximum)
        both._bins = self._bins + other._bins
        return both

    def percentile(self, percent: float) -> float:
        """The least value with that share of all values at or below it; NaN if there are none."""
        remaining = self.count * percent / 100
        for index in sorted(self._bins):
            remaining -= self._bins[index]
            if remaining <= 0:
                return min(math.exp(index / _BINS_PER_E_FOLD), self.maximum)
        return math.nan
