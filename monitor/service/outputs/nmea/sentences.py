"""A report as NMEA 0183 version 4.11 sentences.

Unless the report is usable the position is left out as well as marked invalid, since not every listener
reads the mark.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from pynmeagps import GET, NMEAMessage

from monitor.engine.report.messages import Report, Satellite, Velocity
from monitor.gnss.frames import sight_from_angles

_KNOT_M_S = 1852 / 3600
_LEAST_SPEED_FOR_COURSE_M_S = 0.2  # below it a course is mostly Doppler noise
_STEPS_PER_MINUTE = 100_000
_LONGEST_MINUTE_M = 1900.0  # of arc, up to 100 km above the ellipsoid
_ROUNDING_M = math.sqrt(2) * _LONGEST_MINUTE_M / _STEPS_PER_MINUTE / 2
# System letter: NMEA's system ID, and what NMEA adds to the satellite's number.
_SYSTEMS = {"G": (1, 0), "R": (2, 64), "E": (3, 0), "C": (4, 0), "J": (5, 0)}


def _sentence(kind: str, *fields: str) -> bytes:
    return bytes(NMEAMessage("GN", kind, GET, payload=list(fields)).serialize())


def _angle(angle_deg: float, digits: int, hemispheres: str) -> tuple[str, str]:
    # Rounded before it is split: pynmeagps rounds afterwards, and can write 60 minutes.
    degrees, steps = divmod(round(abs(angle_deg) * 60 * _STEPS_PER_MINUTE), 60 * _STEPS_PER_MINUTE)
    return f"{degrees:0{digits}}{steps / _STEPS_PER_MINUTE:08.5f}", hemispheres[angle_deg < 0]


def _clock_and_date(time: str | None) -> tuple[str, str]:
    """From 2020-11-02T15:00:45.000Z to 150045.000 and 021120."""
    return ("", "") if time is None else (time[11:23].replace(":", ""), time[8:10] + time[5:7] + time[2:4])


def _speed_and_course(velocity: Velocity | None) -> tuple[str, str]:
    if velocity is None:
        return "", ""
    speed_m_s = math.hypot(velocity.east_m_s, velocity.north_m_s)
    course_deg = round(math.degrees(math.atan2(velocity.east_m_s, velocity.north_m_s)) % 360, 1) % 360
    moving = speed_m_s >= _LEAST_SPEED_FOR_COURSE_M_S
    return f"{speed_m_s / _KNOT_M_S:.2f}", f"{course_deg:.1f}" if moving else ""


def _horizontal_dilution(satellites: Iterable[Satellite]) -> str:
    """HDOP with one clock. Autopilots ask for it; it says nothing of integrity."""
    angles = [(each.azimuth_deg, each.elevation_deg) for each in satellites if each.used]
    azimuth, elevation = np.radians(np.array(angles, dtype=float).reshape(-1, 2)).T
    design = np.column_stack([sight_from_angles(azimuth, elevation), np.ones(len(angles))])
    try:
        variances = np.linalg.inv(design.T @ design).diagonal()
    except np.linalg.LinAlgError:
        return ""
    horizontal = variances[0] + variances[1]
    return f"{math.sqrt(horizontal):.1f}" if 0 < horizontal < 99**2 else ""


def _rounded_up(length_m: float, digits: int = 1) -> str:
    return f"{math.ceil(length_m * 10**digits) / 10**digits:.{digits}f}"


def _failed_satellite(excluded: tuple[str, ...]) -> tuple[str, str]:
    """GBS has room for one."""
    if not excluded:
        return "", ""
    system_id, offset = _SYSTEMS[excluded[0][0]]
    return f"{int(excluded[0][1:]) + offset:02}", str(system_id)


def invalid_sentences(time: str | None = None) -> bytes:
    clock, date = _clock_and_date(time)
    return (
        _sentence("GGA", clock, "", "", "", "", "0", "00", "", "", "", "", "", "", "")
        + _sentence("RMC", clock, "V", "", "", "", "", "", "", date, "", "", "N", "U")
        + _sentence("GBS", clock, "", "", "", "", "", "", "", "", "")
        + _sentence("GST", clock, "", "", "", "", "", "", "")
    )


def report_sentences(
    report: Report, satellites: Iterable[Satellite], sigma_enu_m: Sequence[float] | None = None
) -> bytes:
    position, protection = report.position, report.protection
    if not report.usable or position is None or protection is None:
        return invalid_sentences(report.time)
    clock, date = _clock_and_date(report.time)
    place = (*_angle(position.latitude_deg, 2, "NS"), *_angle(position.longitude_deg, 3, "EW"))
    base = report.corrections
    quality = ("2" if base else "1", f"{len(report.used):02}", _horizontal_dilution(satellites))
    # We have no geoid. With a separation of zero, altitude plus separation is still the ellipsoidal height.
    height = (f"{position.height_m:.1f}", "M", "0.0", "M")
    # The horizontal level bounds the north and the east error alike. Both cover the rounding of the position.
    horizontal = _rounded_up(protection.horizontal_m + _ROUNDING_M)
    vertical = _rounded_up(protection.vertical_m + abs(float(height[0]) - position.height_m))
    east, north, up = (_rounded_up(sigma_m, 2) for sigma_m in sigma_enu_m) if sigma_enu_m else ("", "", "")
    age, mode = (f"{min(max(base.age_s, 0), 99.9):.1f}", "D") if base else ("", "A")
    number, system_id = _failed_satellite(report.excluded)
    return (
        _sentence("GGA", clock, *place, *quality, *height, age, "")
        + _sentence("RMC", clock, "A", *place, *_speed_and_course(report.velocity), date, "", "", mode, "S")
        + _sentence("GBS", clock, horizontal, horizontal, vertical, number, "", "", "", system_id, "")
        + _sentence("GST", clock, "", "", "", "", north, east, up)
    )
