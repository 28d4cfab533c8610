"""The receiver's own fix from an NMEA GGA sentence."""

import re
from typing import Literal

from drivers.records import ReceiverFix

_TIME = re.compile(r"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d+)?)")
_ANGLE = re.compile(r"(\d{1,3})([0-5]\d(?:\.\d+)?)")
_LENGTH = re.compile(r"[-+]?\d{1,6}(?:\.\d*)?")
# The quality indicators of a satellite fix. Others: none, dead reckoning, manual input, simulation.
_RTK_BY_QUALITY: dict[str, Literal["float", "fixed"] | None] = {
    "1": None,
    "2": None,
    "3": None,
    "4": "fixed",
    "5": "float",
}


def parse_gga(sentence: bytes) -> ReceiverFix | None:
    """None while the receiver does not know the time. Raises ValueError if the sentence is malformed."""
    fields = sentence.decode("ascii").partition("*")[0].split(",")
    time, latitude, north, longitude, east, quality, _, _, altitude, _, separation = fields[1:12]
    if not time:
        return None
    hours, minutes, seconds = _matched(_TIME, time).groups()
    utc_day_s = int(hours) * 3600 + int(minutes) * 60 + float(seconds)
    # Without the geoid separation the altitude is tens of metres from any height above the ellipsoid.
    if quality not in _RTK_BY_QUALITY or not (latitude and longitude and altitude and separation):
        return ReceiverFix("GGA", None, utc_day_s)
    return ReceiverFix(
        "GGA",
        gps_tow_s=None,
        utc_day_s=utc_day_s,
        latitude_deg=_degrees(latitude, north, ("N", "S"), 90),
        longitude_deg=_degrees(longitude, east, ("E", "W"), 180),
        height_m=float(_matched(_LENGTH, altitude)[0]) + float(_matched(_LENGTH, separation)[0]),
        rtk=_RTK_BY_QUALITY[quality],
    )


def _matched(pattern: re.Pattern[str], text: str) -> re.Match[str]:
    match = pattern.fullmatch(text)
    if match is None:
        raise ValueError(f"malformed field {text!r}")
    return match


def _degrees(text: str, hemisphere: str, hemispheres: tuple[str, str], limit_deg: int) -> float:
    degrees, minutes = _matched(_ANGLE, text).groups()
    angle_deg = int(degrees) + float(minutes) / 60
    if angle_deg > limit_deg:
        raise ValueError("the position is not on the globe")
    return -angle_deg if hemispheres.index(hemisphere) else angle_deg
