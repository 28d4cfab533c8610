"""The Gaussian overbound of fault-free range errors."""

import math
from typing import NamedTuple

import numpy as np

from monitor.gnss.atmosphere import Ionosphere, troposphere_obliquity
from monitor.gnss.constants import Floats
from monitor.settings.sections.ranges import ErrorSettings

# The code sigmas are those of a range smoothed for this long.
SETTLED_SMOOTHING_S = 100.0
_IONOSPHERE_ZONES_DEG = np.array([20.0, 55.0])


class RangeQuality(NamedTuple):
    """What the model needs to know of each range, besides its direction."""

    orbit_sigma_m: Floats  # orbit, clock and group delay
    noise_gain: Floats
    smoothing_age_s: Floats
    ionosphere_scale: Floats


class RangeSigmas(NamedTuple):
    integrity_m: Floats  # of what is independent between satellites
    accuracy_m: Floats
    shared_ionosphere_m: Floats  # each range's part of one error that is common to all


def weak_signal_factor(errors: ErrorSettings, cn0_dbhz: float | None) -> float:
    """Thermal code noise goes with the inverse root of C/N0."""
    if cn0_dbhz is None or cn0_dbhz >= errors.code_cn0_knee_dbhz:
        return 1.0
    return math.pow(10, (errors.code_cn0_knee_dbhz - cn0_dbhz) / 20)


def young_smoothing_factor(errors: ErrorSettings, age_s: Floats) -> Floats:
    return 1 + (errors.code_unsmoothed_factor - 1) * np.maximum(1 - age_s / SETTLED_SMOOTHING_S, 0.0)


def airborne_code_sigma_m(elevation_deg: Floats) -> Floats:
    """Multipath and receiver noise of one band on an aircraft, as in RTCA DO-229."""
    sigma_m: Floats = np.hypot(
        0.13 + 0.53 * np.exp(-elevation_deg / 10), 0.15 + 0.43 * np.exp(-elevation_deg / 6.9)
    )
    return sigma_m


def code_sigma_m(errors: ErrorSettings, elevation_rad: Floats) -> Floats:
    """Of one strong, settled band."""
    elevation_deg = np.degrees(elevation_rad)
    if errors.code_model == "airborne":
        return airborne_code_sigma_m(elevation_deg)
    sigma_m: Floats = errors.code_horizon_m * np.exp(elevation_deg / -errors.code_elevation_scale_deg)
    return errors.code_floor_m + sigma_m


def ionosphere_sigma_m(errors: ErrorSettings, ionosphere: Ionosphere, broadcast: bool) -> Floats:
    """What the Klobuchar correction leaves on L1, as in RTCA DO-229."""
    zone = _IONOSPHERE_ZONES_DEG.searchsorted(np.abs(ionosphere.geomagnetic_latitude_deg))
    zenith_m = np.array(errors.ionosphere_sigma_m)[zone] * (
        1 if broadcast else errors.ionosphere_default_factor
    )
    sigma_m: Floats = np.maximum(ionosphere.delay_m / 5, ionosphere.obliquity * zenith_m)
    return sigma_m


def range_sigmas(
    errors: ErrorSettings, quality: RangeQuality, elevation_rad: Floats, l1_ionosphere_sigma_m: Floats
) -> RangeSigmas:
    code_m = code_sigma_m(errors, elevation_rad) * quality.noise_gain
    code_m *= young_smoothing_factor(errors, quality.smoothing_age_s)
    troposphere_m = errors.troposphere_sigma_m * troposphere_obliquity(elevation_rad)
    ionosphere_m = l1_ionosphere_sigma_m * quality.ionosphere_scale
    local_m2 = code_m**2 + troposphere_m**2 + (1 - errors.ionosphere_shared) * ionosphere_m**2
    return RangeSigmas(
        np.sqrt(local_m2 + quality.orbit_sigma_m**2),
        np.sqrt(local_m2 + (errors.accuracy_ratio * quality.orbit_sigma_m) ** 2),
        math.sqrt(errors.ionosphere_shared) * ionosphere_m,
    )
