"""Satellite states for epochs in quick succession, from short cubic arcs instead of the full model."""

import numpy as np

from monitor.gnss.constants import Floats
from monitor.gnss.orbits.states import Orbits, SatelliteStates

# A cubic through the states at both ends of this span is true to well below a millimetre.
_SPAN_S = 32.0
_LEAD_S = 1.0  # transmit times lie a little before their epoch
# An arc costs two full evaluations, so it pays only if several epochs use it.
_QUICK_SUCCESSION_S = _SPAN_S / 4
_POWERS = np.arange(4.0)


class OrbitArcs:
    def __init__(self, orbits: Orbits) -> None:
        self.orbits = orbits
        self._last_gps_s = self._start_gps_s = -np.inf
        self._coefficients = np.empty(0)  # (satellites, powers, value and rate of x, y, z and clock)

    def states(self, transmit_gps_s: Floats) -> SatelliteStates:
        earliest_s, latest_s = float(transmit_gps_s.min()), float(transmit_gps_s.max())
        quick = 0 <= earliest_s - self._last_gps_s <= _QUICK_SUCCESSION_S and latest_s - earliest_s < _LEAD_S
        self._last_gps_s = earliest_s
        if not quick:
            return self.orbits.states(transmit_gps_s)
        if not self._start_gps_s <= earliest_s <= latest_s <= self._start_gps_s + _SPAN_S:
            self._fit(round(earliest_s) - _LEAD_S)
        powers = (transmit_gps_s - self._start_gps_s)[:, None, None] ** _POWERS
        values = (powers @ self._coefficients)[:, 0]
        return SatelliteStates(values[:, :3], values[:, 4:7], values[:, 3], values[:, 7])

    def _fit(self, start_gps_s: float) -> None:
        (first, first_rate), (last, last_rate) = (
            (
                np.column_stack([end.position_m, end.clock_s]),
                np.column_stack([end.velocity_m_s, end.clock_drift]),
            )
            for end in (self.orbits.states(start_gps_s), self.orbits.states(start_gps_s + _SPAN_S))
        )
        mean_rate = (last - first) / _SPAN_S
        square = (3 * mean_rate - 2 * first_rate - last_rate) / _SPAN_S
        cube = (first_rate + last_rate - 2 * mean_rate) / _SPAN_S**2
        value = np.stack([first, first_rate, square, cube], axis=1)
        rate = np.stack([first_rate, 2 * square, 3 * cube, 0 * cube], axis=1)
        self._start_gps_s, self._coefficients = start_gps_s, np.concatenate([value, rate], axis=2)
