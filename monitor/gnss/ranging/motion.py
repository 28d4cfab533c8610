"""Velocity and clock drift from Doppler. They serve the plausibility checks; no level bounds them."""

import math
from typing import NamedTuple

import numpy as np

from monitor.gnss.constants import SPEED_OF_LIGHT_M_S, Floats
from monitor.gnss.ranging.linearise import Linearisation
from monitor.integrity.model import Flags

# A range rate further than this from the fit is dropped. It is also taken as the worst error of the rest.
_MAX_MISFIT_M_S = 1.0
_MAX_RATE_M_S = 1e5
_RIDGE = 1e-9 * np.eye(4)


class Motion(NamedTuple):
    velocity_m_s: Floats  # Earth-fixed
    clock_drift_m_s: float
    error_m_s: float  # a generous allowance for either


def estimate_motion(geometry: Linearisation, used: Flags, least_rates: int) -> Motion | None:
    """None if fewer than `least_rates` of the used satellites have Doppler measurements that agree."""
    ranges, rows = geometry.transmissions.ranges, geometry.rows
    measured_m_s = -ranges.signals.doppler_hz[geometry.signal_index] * ranges.plan.wavelength_m[0][rows]
    kept = used & (np.abs(measured_m_s) < _MAX_RATE_M_S)  # a missing one is NaN
    if np.count_nonzero(kept) < least_rates:
        return None
    states = geometry.transmissions.states
    predicted_m_s = np.vecdot(states.velocity_m_s[rows], geometry.sight_ecef)
    rate_m_s = (measured_m_s - predicted_m_s + SPEED_OF_LIGHT_M_S * states.clock_drift[rows])[kept]
    design = np.ones((len(rate_m_s), 4))
    design[:, :3] = -geometry.sight_ecef[kept]
    while len(design) >= least_rates:
        covariance = np.linalg.inv(design.T @ design + _RIDGE)
        solution = covariance @ (rate_m_s @ design)
        misfit_m_s = np.abs(rate_m_s - design @ solution)
        worst = misfit_m_s.argmax()
        if misfit_m_s[worst] <= _MAX_MISFIT_M_S:
            return Motion(solution[:3], float(solution[3]), _MAX_MISFIT_M_S * math.sqrt(covariance.trace()))
        design, rate_m_s = np.delete(design, worst, axis=0), np.delete(rate_m_s, worst)
    return None
