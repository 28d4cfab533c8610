"""From measured ranges to errors: the receiver's clock is taken out, then what changes only slowly.

Each step absorbs a part of the errors, and each scales the rest back up by as much.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.gnss.constants import Floats
from monitor.integrity.model import Flags, Indices
from monitor.study.calibration.samples import SAMPLE_INTERVAL_S, Samples

_MIN_RANGES_ON_A_CLOCK = 3
_TREND_S = 3600.0
_MIN_INDEPENDENT_IN_TREND = 4
_LONGEST_CORRELATION_S = _TREND_S
_SIDEREAL_DAY_S = 86_164


class Errors(NamedTuple):
    samples: Samples
    error_m: Floats


def independent_count(samples: Samples, correlation_s: float) -> int:
    """Reflections repeat when the satellites do, so the same time on another day adds nothing."""
    since_start_s = samples["gps_s"] - samples["gps_s"].min(initial=np.inf)
    slots = (since_start_s % _SIDEREAL_DAY_S + SAMPLE_INTERVAL_S / 2) // SAMPLE_INTERVAL_S
    distinct = _labels(samples["satellite"], slots).max(initial=-1) + 1
    return int(distinct * SAMPLE_INTERVAL_S / correlation_s)


def _labels(*keys: NDArray[Any]) -> Indices:
    """Numbers from 0 for the distinct combinations of the keys."""
    labels = np.zeros(len(keys[0]), dtype=np.intp)
    for key in keys:
        values, codes = np.unique(key, return_inverse=True)
        labels = np.unique(labels * len(values) + codes, return_inverse=True)[1]
    return labels


def _sums(labels: Indices, values: Floats) -> Floats:
    """For each row, the sum over the rows of its label."""
    return np.bincount(labels, values)[labels].astype(float)


def _correlation_s(samples: Samples, values: Floats) -> float:
    """The autocorrelation along each satellite's track, integrated out to its first zero on both sides."""
    slots = np.floor((samples["gps_s"] + 0.5) / SAMPLE_INTERVAL_S).astype(np.intp)
    keys = _labels(samples["satellite"], samples["clock"]) * 2**40 + slots
    order = np.argsort(keys)
    keys, values = keys[order], values[order]
    total = 1.0
    for lag in range(1, round(_LONGEST_CORRELATION_S / SAMPLE_INTERVAL_S)):
        later = np.minimum(keys.searchsorted(keys + lag), len(keys) - 1)
        paired = keys[later] == keys + lag
        if (product := values[paired] @ values[later[paired]]) <= 0:
            break
        total += 2 * product / (values @ values)
    return total * SAMPLE_INTERVAL_S


def range_errors(samples: Samples, offset_m: Floats, code_sigma_m: Floats) -> Errors:
    """The whole error of each range, for an antenna at that offset from the samples' reference."""
    clocks = _labels(samples["gps_s"], samples["clock"])
    excess_m = samples["excess_m"] + samples["sight"] @ offset_m
    weights = 1 / (samples["other_variance_m2"] + code_sigma_m**2)
    weight_sums = _sums(clocks, weights)
    kept: Flags = np.bincount(clocks)[clocks] >= _MIN_RANGES_ON_A_CLOCK
    residual_m = (excess_m - _sums(clocks, weights * excess_m) / weight_sums)[kept]
    error_m = residual_m / np.sqrt(1 - (weights / weight_sums)[kept])
    return Errors(samples[kept], error_m)


def local_errors(whole: Errors, code_sigma_m: Floats, least_correlation_s: float) -> tuple[Errors, float]:
    """Noise and multipath: what a straight line through each hour of a satellite's errors leaves.

    Also gives the time over which they are correlated.
    Orbits, satellite clocks and the ionosphere drift over hours. What is left of them counts as local.
    """
    samples = whole.samples
    since_start_s = samples["gps_s"] - samples["gps_s"][:1]
    hours = _labels(samples["satellite"], samples["clock"], since_start_s // _TREND_S)
    counts = np.bincount(hours)[hours]
    time_s = since_start_s - _sums(hours, since_start_s) / counts
    slope_m_s = _sums(hours, time_s * whole.error_m) / np.maximum(_sums(hours, time_s**2), 1)
    left_m = whole.error_m - _sums(hours, whole.error_m) / counts - slope_m_s * time_s
    correlation_s = max(_correlation_s(samples, left_m / code_sigma_m), least_correlation_s)
    independent = counts * SAMPLE_INTERVAL_S / correlation_s
    kept = independent >= _MIN_INDEPENDENT_IN_TREND
    return Errors(samples[kept], left_m[kept] / np.sqrt(1 - 2 / independent[kept])), correlation_s
