"""The code sigma by elevation and C/N0 that overbounds the measured errors in every group of them."""

import math
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from monitor.gnss.constants import Floats
from monitor.gnss.ranging.error_model import code_sigma_m, weak_signal_factor
from monitor.integrity.model import Indices
from monitor.settings.sections.ranges import ErrorSettings
from monitor.study.calibration.overbound import overbound_sigma, sampling_inflation
from monitor.study.calibration.residuals import Errors, independent_count
from monitor.study.calibration.samples import Samples

# The groups hold set shares of the samples, and are narrowest where the errors change fastest.
_PERCENTILES = (0, 10, 22, 38, 56, 76, 100)
_KNEES_DBHZ = (38.0, 41.0, 44.0, 47.0)
_SCALES_DEG = (10.0, 15.0, 25.0, 40.0)
_HORIZON_TO_FLOOR = (0.0, 0.5, 1.0, 2.0, 3.0, 5.0)
_WIDENING_STEP = 1.02
_MIN_IN_GROUP = 30  # a smaller group says little; its errors still count in the others


class Group(NamedTuple):
    by: str  # "elevation", "C/N0" or "system"
    rows: Indices
    inflation: float = 1.0  # for the size of the sample


def weaker_cn0_dbhz(samples: Samples) -> Floats:
    return np.array(samples["cn0_dbhz"].min(axis=1), dtype=float)


def _groups(samples: Samples) -> Iterator[Group]:
    for by, values in (("elevation", samples["elevation_rad"]), ("C/N0", weaker_cn0_dbhz(samples))):
        order = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
        for low, high in pairwise(_PERCENTILES):
            yield Group(by, order[len(order) * low // 100 : len(order) * high // 100])
    # A quiet system must not hide a noisy one.
    letters = samples["satellite"].astype("U1")
    for letter in np.unique(letters):
        yield Group("system", np.flatnonzero(letters == letter))


def inflated_groups(samples: Samples, correlation_s: float) -> list[Group]:
    counted = ((group, independent_count(samples[group.rows], correlation_s)) for group in _groups(samples))
    return [
        group._replace(inflation=sampling_inflation(count))
        for group, count in counted
        if count >= _MIN_IN_GROUP
    ]


def gain(samples: Samples, model: ErrorSettings) -> Floats:
    """From the code sigma of one strong, settled band to that of each range, as the monitor has it."""
    levels_dbhz, index = np.unique(samples["cn0_dbhz"], return_inverse=True)
    weak = np.array([weak_signal_factor(model, cn0_dbhz) for cn0_dbhz in levels_dbhz.tolist()])[index]
    gains: Floats = np.linalg.norm(samples["coefficients"] * weak, axis=1) * samples["young_factor"]
    return gains


def range_code_sigma_m(samples: Samples, model: ErrorSettings) -> Floats:
    return code_sigma_m(model, samples["elevation_rad"]) * gain(samples, model)


def whole_sigma_m(samples: Samples, code_m: Floats) -> Floats:
    sigma_m: Floats = np.sqrt(samples["other_variance_m2"] + code_m**2)
    return sigma_m


def needed_factor(normalised: Floats, group: Group, fault_share: float) -> float:
    """By how much the sigmas that normalised these errors must grow to overbound the group."""
    return overbound_sigma(normalised[group.rows], fault_share) * group.inflation


def _scaled(model: ErrorSettings, factor: float) -> ErrorSettings:
    def rounded_up(sigma_m: float) -> float:
        return math.ceil(sigma_m * factor * 1000) / 1000

    return replace(
        model, code_floor_m=rounded_up(model.code_floor_m), code_horizon_m=rounded_up(model.code_horizon_m)
    )


def fit_local(local: Errors, groups: list[Group], start: ErrorSettings, fault_share: float) -> ErrorSettings:
    """Of all shapes, each scaled until it overbounds every group, the one that is smallest on average."""
    # The knee never falls: a log with few weak signals is no evidence that they are good.
    knees = {start.code_cn0_knee_dbhz, *(knee for knee in _KNEES_DBHZ if knee > start.code_cn0_knee_dbhz)}
    elevation_rad = local.samples["elevation_rad"].copy()
    fits: list[tuple[float, ErrorSettings]] = []
    for knee_dbhz in sorted(knees):
        model = replace(start, code_model="ground", code_floor_m=1.0, code_cn0_knee_dbhz=knee_dbhz)
        gains = gain(local.samples, model)
        for scale_deg, ratio in product(_SCALES_DEG, _HORIZON_TO_FLOOR):
            shape = replace(model, code_horizon_m=ratio, code_elevation_scale_deg=scale_deg)
            sigma_m = code_sigma_m(shape, elevation_rad) * gains
            normalised = local.error_m / sigma_m
            factor = max(needed_factor(normalised, group, fault_share) for group in groups)
            fits.append((factor * math.exp(np.log(sigma_m).mean()), _scaled(shape, factor)))
    return min(fits, key=lambda fit: fit[0])[1]


def widened(whole: Errors, model: ErrorSettings, fault_share: float) -> ErrorSettings:
    """The model with its code sigma grown, if need be, until it also overbounds the whole range errors.

    This catches what the removal of slow errors hid, such as a steady reflection. It is a check on the
    orbit and ionosphere sigmas, which rest on years of data, and no estimate of them: so no inflation.
    """
    groups = [group for group in _groups(whole.samples) if len(group.rows) >= _MIN_IN_GROUP]
    code_m = range_code_sigma_m(whole.samples, model)

    def falls_short(factor: float) -> bool:
        normalised = whole.error_m / whole_sigma_m(whole.samples, factor * code_m)
        return any(needed_factor(normalised, group, fault_share) > 1 for group in groups)

    factor = 1.0
    while falls_short(factor):
        factor *= _WIDENING_STEP
    return model if factor == 1 else _scaled(model, factor)
