"""Jumps of the base against its stated place, which differences alone would take for the rover's."""

import math

import numpy as np

from monitor.gnss.base.arcs import LONGEST_GAP_S
from monitor.gnss.base.differences import BySatellite, BySignal, Differences
from monitor.gnss.base.steps import JUMP_SIGMAS, Step, fit_step, scatter
from monitor.gnss.constants import Floats

# One receiver's carrier also changes with the satellite's clock and the ionosphere.
_CARRIER_NOISE_M, _CARRIER_DRIFT_M_S = 0.03, 0.015
_LEAST_JUMP_M = 0.2
_CHI_SQUARE_LIMIT = 45.0  # of three axes, at 1e-9
# A larger jump is left to the checks of the base's place, which then see it afresh in every epoch.
_LARGEST_JUMP_M = 100.0


def _is_jump(step: Step) -> bool:
    shift_m = step.shift_m
    return (
        math.hypot(*shift_m.tolist()) > _LEAST_JUMP_M
        and float(shift_m @ np.linalg.solve(step.covariance_m2, shift_m)) > _CHI_SQUARE_LIMIT
    )


class Movement:
    """Sums the jumps, until they undo each other."""

    def __init__(self) -> None:
        self._before: Differences | None = None
        self.moved: tuple[Floats, Floats] | None = None  # east, north and up, and their variances

    @property
    def distance_m(self) -> float:
        return math.hypot(*self.moved[0].tolist()) if self.moved else 0.0

    @property
    def allowance_m(self) -> tuple[float, float]:
        """How far the base may have moved, horizontally and vertically."""
        if self.moved is None:
            return 0.0, 0.0
        (east_m, north_m, up_m), sigmas_m = self.moved[0].tolist(), np.sqrt(self.moved[1]).tolist()
        return (
            math.hypot(east_m, north_m) + JUMP_SIGMAS * max(sigmas_m[:2]),
            abs(up_m) + JUMP_SIGMAS * sigmas_m[2],
        )

    def see(self, now: Differences) -> bool:
        """For each new epoch of the base. Whether its ranges broke with the last in any way."""
        before, self._before = self._before, now
        if before is None or not 0 < now.base_gps_s - before.base_gps_s <= LONGEST_GAP_S:
            return False
        steps = [
            fit_step(now.pairing, now.satellite_table[:3], change_m, sigma_m)
            for change_m, sigma_m in _changes(before, now)
            if scatter(now.pairing, change_m, sigma_m) > _CHI_SQUARE_LIMIT
        ]
        jump = next((step for step in steps if step and _is_jump(step)), None)
        if jump is None:
            return not all(steps)
        if math.hypot(*jump.shift_m.tolist()) <= _LARGEST_JUMP_M:
            moved_m, variance_m2 = self.moved or (np.zeros(3), np.zeros(3))
            total = Step(moved_m + jump.shift_m, np.diag(variance_m2) + jump.covariance_m2, jump.jumped)
            self.moved = (total.shift_m, total.covariance_m2.diagonal()) if _is_jump(total) else None
        return True


def _changes(before: Differences, now: Differences) -> list[tuple[Floats, Floats]]:
    """Of the base's carriers and then of its codes, each with its sigmas."""
    by_signal, by_satellite = before.tables_for(now.pairing)
    earlier, later, then = BySignal(*by_signal), now.signals, BySatellite(*by_satellite)
    elapsed_s = now.satellites.base_gps_s - then.base_gps_s
    comparable = ((then.orbit_gps_s == now.satellites.orbit_gps_s) & (elapsed_s > 0))[:, None]
    unbroken = comparable & (earlier.base_arc == later.base_arc)
    return [
        (
            np.where(unbroken, later.base_carrier_m - earlier.base_carrier_m, np.nan),
            np.hypot(_CARRIER_NOISE_M, _CARRIER_DRIFT_M_S * elapsed_s)[:, None],
        ),
        (
            np.where(comparable, later.base_code_m - earlier.base_code_m, np.nan),
            np.sqrt(later.code_variance_m2),
        ),
    ]
