"""A station's antenna, from the marker and the offset in a RINEX header."""

import math
from collections.abc import Sequence

import numpy as np

from drivers.records import StationPlace

_POLAR_RATIO_SQUARED = (1 - 1 / 298.257223563) ** 2  # WGS 84
_LONGEST_OFFSET_M = 1000.0
_ON_EARTH_M = (6.34e6, 6.4e6)


def antenna_place(marker: str, marker_m: Sequence[float], offset_m: Sequence[float]) -> StationPlace | None:
    """The offset is up, east and north. Writers that do not know the position put zeros."""
    if len(marker_m) != 3 or not _ON_EARTH_M[0] < math.hypot(*marker_m) < _ON_EARTH_M[1]:
        return None
    if math.hypot(*offset_m) > _LONGEST_OFFSET_M:
        return None
    position_m = np.array(marker_m)
    up = position_m / (1, 1, _POLAR_RATIO_SQUARED)
    up /= np.linalg.norm(up)
    longitude_rad = np.arctan2(up[1], up[0])
    east = np.array([-np.sin(longitude_rad), np.cos(longitude_rad), 0])
    x_m, y_m, z_m = position_m + np.array([*offset_m, 0, 0, 0][:3]) @ (up, east, np.cross(up, east))
    return StationPlace(
        marker if marker and marker != "Unknown" else None, (float(x_m), float(y_m), float(z_m))
    )
