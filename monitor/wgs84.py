"""The WGS 84 ellipsoid, in plain numbers: settings need it too, and must load without numpy."""

import math

RADIUS_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)


def normal_radius_m(sin_latitude: float) -> float:
    return RADIUS_M / math.sqrt(1 - ECCENTRICITY_SQUARED * sin_latitude**2)


def geodetic(x_m: float, y_m: float, z_m: float) -> tuple[float, float, float]:
    """Latitude and longitude in degrees, and the height above the ellipsoid, of an Earth-fixed position."""
    from_axis_m = math.hypot(x_m, y_m)
    latitude = math.atan2(z_m, from_axis_m * (1 - ECCENTRICITY_SQUARED))
    for _ in range(4):  # each pass gains more than two digits
        sine = math.sin(latitude)
        latitude = math.atan2(z_m + ECCENTRICITY_SQUARED * normal_radius_m(sine) * sine, from_axis_m)
    sine = math.sin(latitude)
    height_m = from_axis_m * math.cos(latitude) + z_m * sine - RADIUS_M**2 / normal_radius_m(sine)
    return math.degrees(latitude), math.degrees(math.atan2(y_m, x_m)), height_m
