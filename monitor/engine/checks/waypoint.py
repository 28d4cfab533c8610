"""A protected epoch in a few numbers, from which a check can go on after a gap or a restart."""

from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from monitor.engine.solver import Solution
from monitor.gnss.constants import Floats
from monitor.gnss.ranging.motion import Motion

# Bounded, so that no number in a damaged file can overflow the arithmetic.
Number = Annotated[float, Meta(ge=-1e12, le=1e12)]
Vector = tuple[Number, Number, Number]


def vector(values: Floats) -> Vector:
    x, y, z = values.tolist()
    return x, y, z


class Waypoint(Struct, frozen=True, gc=False):
    gps_s: Number
    position_m: Vector  # Earth-fixed
    levels_m: tuple[Number, Number]
    velocity_m_s: Vector | None = None
    clock_drift_m_s: Number = 0.0
    motion_error_m_s: Number = 0.0

    @staticmethod
    def of(gps_s: float | None, solution: Solution | None, motion: Motion | None) -> "Waypoint | None":
        if solution is None or solution.levels is None or gps_s is None:
            return None
        place = gps_s, vector(solution.position_m), (solution.levels[0], solution.levels[1])
        if motion is None:
            return Waypoint(*place)
        return Waypoint(*place, vector(motion.velocity_m_s), motion.clock_drift_m_s, motion.error_m_s)

    def motion(self) -> Motion | None:
        if self.velocity_m_s is None:
            return None
        return Motion(np.array(self.velocity_m_s), self.clock_drift_m_s, self.motion_error_m_s)
