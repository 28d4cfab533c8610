"""GLONASS orbits: the equations of motion of GLONASS ICD 5.1, A.3.1.2, solved once per ephemeris.

Picard iteration on Chebyshev nodes gives the path as a polynomial in time, so that an epoch costs one
evaluation in place of a Runge-Kutta run.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from monitor.gnss.constants import Floats
from monitor.gnss.orbits.ephemeris import GlonassEphemeris

SPAN_S = 3600.0  # the polynomial holds this far either side of the ephemeris's epoch

# PZ-90
_GM_M3_S2 = 3.986004418e14
_J2 = 1.08262575e-3
_EARTH_RADIUS_M = 6_378_136.0
_ROTATION_RAD_S = 7.292115e-5

_CENTRIFUGAL = _ROTATION_RAD_S**2 * np.array([1.0, 1.0, 0.0])
_CORIOLIS = 2 * _ROTATION_RAD_S * np.array([[0.0, -1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 0.0]])
_OBLATENESS = np.array([1.0, 1.0, 3.0])

_NODE_COUNT = 11
_ITERATIONS = 11
_POWERS = np.arange(_NODE_COUNT + 2.0)
_NODES = np.cos(np.pi * (np.arange(_NODE_COUNT) + 0.5) / _NODE_COUNT)


def _basis(fraction: Floats) -> Floats:
    """For times as fractions of the span, (n, 2, terms): each power, and its rate per second."""
    basis = np.zeros((len(fraction), 2, len(_POWERS)))
    basis[:, 0] = np.vander(fraction, len(_POWERS), increasing=True)
    basis[:, 1, 1:] = basis[:, 0, :-1] * (_POWERS[1:] / SPAN_S)
    return basis


_POSITION_AT_NODES, _VELOCITY_AT_NODES = _basis(_NODES).transpose(1, 0, 2).copy()
# From accelerations at the nodes to the path's coefficients of degree two and up.
_INTEGRATE_TWICE = (
    SPAN_S**2 * np.linalg.inv(_POSITION_AT_NODES[:, :-2]) / (_POWERS[2:] * _POWERS[1:-1])[:, None]
)


def _acceleration_m_s2(position_m: Floats, velocity_m_s: Floats) -> Floats:
    squares = position_m * position_m
    radius2 = squares.sum(axis=1, keepdims=True)
    bulge = 1.5 * _J2 * _EARTH_RADIUS_M**2 / radius2 * (_OBLATENESS - 5 * squares[:, 2:] / radius2)
    gravity = _GM_M3_S2 * radius2**-1.5 * (1 + bulge)
    acceleration: Floats = (_CENTRIFUGAL - gravity) * position_m + velocity_m_s @ _CORIOLIS
    return acceleration


@lru_cache(maxsize=128)
def _path(ephemeris: GlonassEphemeris) -> Floats:
    """Coefficients (terms, 3) of the position in powers of the time from tb over the span."""
    path = np.zeros((len(_POWERS), 3))
    path[0] = ephemeris.position_m
    path[1] = np.multiply(ephemeris.velocity_m_s, SPAN_S)
    lunisolar = np.array(ephemeris.acceleration_m_s2)
    for _ in range(_ITERATIONS):
        acceleration = _acceleration_m_s2(_POSITION_AT_NODES @ path, _VELOCITY_AT_NODES @ path)
        path[2:] = _INTEGRATE_TWICE @ (acceleration + lunisolar)
    return path


class GlonassOrbits:
    def __init__(self, ephemerides: Sequence[GlonassEphemeris]) -> None:
        self._toe_gps_s = np.array([ephemeris.toe_gps_s for ephemeris in ephemerides])
        self._paths = np.array([_path(ephemeris) for ephemeris in ephemerides])

    def motion(self, gps_s: Floats) -> tuple[Floats, Floats]:
        """Positions and velocities, each (n, 3). They are NaN beyond the span."""
        fraction = (gps_s - self._toe_gps_s) / SPAN_S
        fraction[np.abs(fraction) > 1] = np.nan
        motion = _basis(fraction) @ self._paths
        return motion[:, 0], motion[:, 1]
