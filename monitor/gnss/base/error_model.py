"""The Gaussian overbound of what differences against a base leave, and of its correlation in time."""

from typing import NamedTuple

import numpy as np

from monitor.gnss.atmosphere import troposphere_obliquity
from monitor.gnss.base.pairing import Pairing
from monitor.gnss.constants import Floats
from monitor.gnss.ranging.error_model import code_sigma_m, weak_signal_factor
from monitor.settings.monitoring import MonitoringSettings
from monitor.settings.sections.base import BaseSettings

_EARTH_OVER_SHELL = 6378.0 / (6378.0 + 350.0)  # the ionosphere as a thin shell
# The wet delay's gradient beside a weather front, and a third of the delay's change with height.
_TROPOSPHERE_PER_BASELINE, _TROPOSPHERE_PER_RISE = 2e-6, 1e-4
_CARRIER_ELEVATION_SCALE_RAD = np.radians(15.0)

# The chips of GLONASS are twice as long, and so are its noise and multipath.
_GLONASS_CODE_FACTOR = 2.0
# GPS satellites delay their civil and encrypted codes by up to 3 ns against each other.
_UNLIKE_CODES_SIGMA_M = 0.5

# Over three epochs, a slower process gives differences at most 4/3 of the variance that a quicker one does,
# at worst with two close epochs against a far one. Smoothing also carries a little of the carrier's errors
# into the code. However two errors are correlated, 9/8 of one variance and 9 of the other bound their sum.
SLOWER_FACTOR, SMOOTHING_FACTOR = 4 / 3 * 9 / 8, 9.0
# What a slower process has in common at all epochs.
_CONSTANT_SHARE = 0.75


class ReceiverSigmas(NamedTuple):
    """Noise and multipath of one receiver in one epoch; (satellites, bands)."""

    code_m: Floats
    carrier_m: Floats


def receiver_sigmas(
    settings: MonitoringSettings, elevation_rad: Floats, cn0_dbhz: Floats, glonass: Floats
) -> ReceiverSigmas:
    errors, base = settings.errors, settings.base
    weakness = weak_signal_factor(errors, np.maximum(cn0_dbhz, 0.0))
    code_m = code_sigma_m(errors, elevation_rad) * (errors.code_unsmoothed_factor * base.code_factor)
    code_m *= 1 + (_GLONASS_CODE_FACTOR - 1) * glonass
    carrier_m = base.carrier_floor_m + base.carrier_horizon_m * np.exp(
        elevation_rad / -_CARRIER_ELEVATION_SCALE_RAD
    )
    # However weak, a carrier that holds its lock has only millimetres of noise.
    return ReceiverSigmas(code_m[:, None] * weakness, carrier_m[:, None] * np.ones_like(weakness))


def spatial_sigmas_m(
    base: BaseSettings, elevation_rad: Floats, baseline_m: float, rise_m: float
) -> tuple[Floats, Floats]:
    """By how much the troposphere, and the ionosphere on L1, differ between the two antennas."""
    zenith_m = (
        base.troposphere_sigma_m + _TROPOSPHERE_PER_BASELINE * baseline_m + _TROPOSPHERE_PER_RISE * rise_m
    )
    shell_obliquity = (1 - (_EARTH_OVER_SHELL * np.cos(elevation_rad)) ** 2) ** -0.5
    return (
        zenith_m * troposphere_obliquity(elevation_rad),
        base.ionosphere_m_per_km * baseline_m / 1000 * shell_obliquity,
    )


def code_bias_variance_m2(base: BaseSettings, pairing: Pairing) -> Floats:
    """Of what two receivers make differently of one signal, for as long as it is in view."""
    variance_m2: Floats = base.glonass_bias_sigma_m**2 * pairing.glonass[:, None] + base.code_bias_sigma_m**2
    return variance_m2 + _UNLIKE_CODES_SIGMA_M**2 * pairing.unlike


def divergence_share(settings: MonitoringSettings) -> float:
    """The variance that the ionosphere's change adds to a smoothed code, as a share of its own."""
    smoothing_s = settings.tracking.smoothing_s
    return 4 * smoothing_s / (smoothing_s + settings.base.atmosphere_shortest_correlation_s)


def atmosphere_correlation(base: BaseSettings, lag_s: Floats) -> Floats:
    """No weights see more variance in a process that is slower than the setting says."""
    correlation = SLOWER_FACTOR * np.exp(lag_s / -base.atmosphere_shortest_correlation_s)
    return correlation + _CONSTANT_SHARE if len(lag_s) > 1 else correlation
