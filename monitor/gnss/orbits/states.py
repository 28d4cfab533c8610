"""Where a set of satellites are and what their clocks read, all systems in one call."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from monitor.gnss.constants import Floats
from monitor.gnss.orbits.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from monitor.gnss.orbits.glonass import GlonassOrbits
from monitor.gnss.orbits.kepler import KeplerOrbits


class SatelliteStates(NamedTuple):
    """One row a satellite, in the Earth-fixed frame of the instant of transmission."""

    position_m: Floats
    velocity_m_s: Floats
    clock_s: Floats  # ahead of system time; with relativity, without group delay
    clock_drift: Floats


def _clock_terms(e: Ephemeris) -> tuple[float, float, float, float]:
    if isinstance(e, GlonassEphemeris):
        return e.toe_gps_s, e.clock_bias_s, e.clock_drift, 0.0
    return e.toc_gps_s, e.clock_bias_s, e.clock_drift, e.clock_drift_rate_per_s


class Orbits:
    """Times are one for each ephemeris, or one for all. GLONASS is NaN over an hour from its epoch."""

    def __init__(self, ephemerides: Sequence[Ephemeris]) -> None:
        clocks = np.array([_clock_terms(e) for e in ephemerides]).reshape(-1, 4).T.copy()
        self._toc_gps_s, self._bias_s, self._drift, self._drift_rate = clocks
        kepler = {row: e for row, e in enumerate(ephemerides) if isinstance(e, KeplerEphemeris)}
        glonass = {row: e for row, e in enumerate(ephemerides) if isinstance(e, GlonassEphemeris)}
        self._kepler_rows, self._glonass_rows = np.array(list(kepler)), np.array(list(glonass))
        self._kepler = KeplerOrbits(list(kepler.values())) if kepler else None
        self._glonass = GlonassOrbits(list(glonass.values())) if glonass else None

    def clock_s(self, gps_s: Floats | float) -> Floats:
        """The clock polynomial alone: enough to turn a signal's time into its transmit time."""
        age_s = gps_s - self._toc_gps_s
        clock_s: Floats = self._bias_s + (self._drift + self._drift_rate * age_s) * age_s
        return clock_s

    def states(self, transmit_gps_s: Floats | float) -> SatelliteStates:
        count = len(self._toc_gps_s)
        gps_s = np.full(count, transmit_gps_s, dtype=float)
        position_m, velocity_m_s = np.empty((count, 3)), np.empty((count, 3))
        clock_s = self.clock_s(gps_s)
        clock_drift = self._drift + 2 * self._drift_rate * (gps_s - self._toc_gps_s)
        if self._kepler:
            rows = self._kepler_rows
            position_m[rows], velocity_m_s[rows], relativity_s, its_rate = self._kepler.motion(gps_s[rows])
            clock_s[rows] += relativity_s
            clock_drift[rows] += its_rate
        if self._glonass:  # its broadcast clock has relativity in it
            rows = self._glonass_rows
            position_m[rows], velocity_m_s[rows] = self._glonass.motion(gps_s[rows])
        return SatelliteStates(position_m, velocity_m_s, clock_s, clock_drift)
