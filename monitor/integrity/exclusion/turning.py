"""Levels that were designed for an earlier geometry, widened for the turn of the lines of sight since.

The turn adds `D x` to the measurements, for the true offset x. If that moves no estimate of the bound by more
than `k |x|`, the error e is within the designed levels plus `k (|offset| + |e|)`. Solving for e gives the
levels that are published.
"""

import math
from collections.abc import Callable

import numpy as np

from monitor.integrity.exclusion.candidates import Candidate
from monitor.integrity.method import Protection, Protector

# A candidate's k, horizontal and vertical. It must follow from the geometry alone.
Turn = Callable[[Candidate, Protector], tuple[float, float]]


def widened(protection: Protection, k: tuple[float, float]) -> Protection | None:
    """None if the turn is too large for any level."""
    alarm, offset_m, level_m, plain_m, *others = protection
    if not (size := math.hypot(*k)) < 1:
        return None
    farthest_m = (math.hypot(*offset_m.tolist()) + math.hypot(*level_m.tolist())) / (1 - size)
    added_m = np.array([k[0] * farthest_m, k[1] * farthest_m])
    return Protection(
        alarm, offset_m, level_m + added_m, None if plain_m is None else plain_m + added_m, *others
    )
