"""WGS 84 coordinates: Earth-fixed, geodetic and local east, north, up."""

import math
from typing import NamedTuple

import numpy as np

from monitor.gnss.constants import Floats
from monitor.wgs84 import ECCENTRICITY_SQUARED, geodetic, normal_radius_m


class Place(NamedTuple):
    latitude_deg: float
    longitude_deg: float
    height_m: float  # above the ellipsoid


def ecef_from_place(place: Place) -> Floats:
    latitude, longitude = math.radians(place.latitude_deg), math.radians(place.longitude_deg)
    radius_m = normal_radius_m(math.sin(latitude))
    from_axis_m = (radius_m + place.height_m) * math.cos(latitude)
    z_m = (radius_m * (1 - ECCENTRICITY_SQUARED) + place.height_m) * math.sin(latitude)
    return np.array([from_axis_m * math.cos(longitude), from_axis_m * math.sin(longitude), z_m])


def place_from_ecef(position_m: Floats) -> Place:
    return Place(*geodetic(*position_m.tolist()))


def local_axes(place: Place) -> Floats:
    """Rows east, north and up in Earth-fixed coordinates."""
    latitude, longitude = math.radians(place.latitude_deg), math.radians(place.longitude_deg)
    sin_lat, cos_lat = math.sin(latitude), math.cos(latitude)
    sin_lon, cos_lon = math.sin(longitude), math.cos(longitude)
    return np.array(
        [
            [-sin_lon, cos_lon, 0.0],
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        ]
    )


def offset_enu_m(origin: Place, other: Place) -> Floats:
    return local_axes(origin) @ (ecef_from_place(other) - ecef_from_place(origin))


def distances_m(origin: Place, other: Place) -> tuple[float, float]:
    """Horizontal and vertical distance, in the local frame of `origin`."""
    east_m, north_m, up_m = offset_enu_m(origin, other).tolist()
    return math.hypot(east_m, north_m), abs(up_m)


def azimuth_elevation_rad(sight_enu: Floats) -> tuple[Floats, Floats]:
    """Of unit lines of sight along the last axis. Azimuth runs clockwise from north, 0 to 2π."""
    azimuth_rad = np.arctan2(sight_enu[..., 0], sight_enu[..., 1]) % math.tau
    return azimuth_rad, np.arctan2(sight_enu[..., 2], np.hypot(sight_enu[..., 0], sight_enu[..., 1]))


def sight_from_angles(azimuth_rad: Floats, elevation_rad: Floats) -> Floats:
    """Unit lines of sight in east, north and up, along a new last axis."""
    level = np.cos(elevation_rad)
    return np.stack(
        [level * np.sin(azimuth_rad), level * np.cos(azimuth_rad), np.sin(elevation_rad)], axis=-1
    )
