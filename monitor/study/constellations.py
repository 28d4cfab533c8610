"""Orbits from almanacs, and the design constellations of the literature."""

import math
from collections.abc import Mapping, Sequence

from drivers.files.almanac import AlmanacEntry
from monitor.gnss.orbits.ephemeris import KeplerEphemeris
from monitor.gnss.timescales import WEEK_S, gps_seconds

ROLLOVER_S = 1024 * WEEK_S

# The epoch of RTCA DO-229's standard constellation, 1 July 1993; the Galileo designs share it.
_WEEK, _TIME_OF_WEEK_S = 703, 344_063.0

# Mean anomalies in degrees, plane by plane.
_GPS_SLOTS = (
    (268.126, 161.786, 11.676, 41.806),
    (80.956, 173.336, 309.976, 204.376),
    (111.876, 11.796, 339.666, 241.556),
    (135.226, 265.446, 35.156, 167.356),
    (197.046, 302.596, 333.686, 66.066),
    (238.886, 345.226, 105.206, 135.346),
)


def _walker_slots(satellites: int, planes: int, first_deg: float = 0.0) -> list[list[float]]:
    """A Walker pattern with phasing 1."""
    slots = range(satellites // planes)
    return [
        [first_deg + 360 * (slot * planes + plane) / satellites for slot in slots] for plane in range(planes)
    ]


def _circular(
    letter: str, radius_m: float, inclination_deg: float, node_deg: float, planes: Sequence[Sequence[float]]
) -> tuple[AlmanacEntry, ...]:
    slots = [
        (node_deg + 360 * index / len(planes), slot) for index, plane in enumerate(planes) for slot in plane
    ]
    return tuple(
        AlmanacEntry(
            satellite=f"{letter}{number:02d}",
            healthy=True,
            week=_WEEK,
            time_of_week_s=_TIME_OF_WEEK_S,
            sqrt_a=math.sqrt(radius_m),
            eccentricity=0.0,
            inclination_rad=math.radians(inclination_deg),
            node_rad=math.radians(plane_node_deg % 360),
            node_rate_rad_s=0.0,
            perigee_rad=0.0,
            mean_anomaly_rad=math.radians(anomaly_deg % 360),
        )
        for number, (plane_node_deg, anomaly_deg) in enumerate(slots, 1)
    )


DESIGNS: Mapping[str, tuple[AlmanacEntry, ...]] = {
    "gps-24": _circular("G", 26_559_800.0, 55.0, 272.847, _GPS_SLOTS),
    "galileo-24": _circular("E", 29_599_801.0, 56.0, -4.3286, _walker_slots(24, 3, 221.454)),
    "galileo-27": _circular("E", 29_992_170.0, 56.0, 0.0, _walker_slots(27, 3)),
}


def epoch_gps_s(entry: AlmanacEntry, near_gps_s: float | None = None) -> float:
    """A week below 1024 may have lost its upper bits: it is taken as the one nearest to `near_gps_s`."""
    written_s = gps_seconds(entry.week, entry.time_of_week_s)
    if near_gps_s is None or written_s >= ROLLOVER_S:
        return written_s
    return written_s + round((near_gps_s - written_s) / ROLLOVER_S) * ROLLOVER_S


def orbit_of(entry: AlmanacEntry, near_gps_s: float) -> KeplerEphemeris:
    """IS-GPS-200 20.3.3.5.2.1: an almanac is an ephemeris without its corrections."""
    toe_gps_s = epoch_gps_s(entry, near_gps_s)
    return KeplerEphemeris(
        satellite=entry.satellite,
        toe_gps_s=toe_gps_s,
        toc_gps_s=toe_gps_s,
        sqrt_a=entry.sqrt_a,
        eccentricity=entry.eccentricity,
        inclination_rad=entry.inclination_rad,
        node_rad=entry.node_rad,
        node_rate_rad_s=entry.node_rate_rad_s,
        perigee_rad=entry.perigee_rad,
        mean_anomaly_rad=entry.mean_anomaly_rad,
    )
