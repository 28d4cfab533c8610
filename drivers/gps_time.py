"""What a driver must know of GPS time to date a record: seconds since 1980-01-06, and leap seconds."""

from datetime import datetime

DAY_S = 86_400
WEEK_S = 7 * DAY_S
GPS_EPOCH = datetime(1980, 1, 6)
BEIDOU_BEHIND_GPS_S = 14

# (year, month, GPS minus UTC from the first of that month), from IERS Bulletin C; newest first.
_LEAP_DATES = ((2017, 1, 18), (2015, 7, 17), (2012, 7, 16), (2009, 1, 15), (2006, 1, 14), (1999, 1, 13))
_LEAP_STARTS = tuple(
    ((datetime(year, month, 1) - GPS_EPOCH).total_seconds() + leap_s, leap_s)
    for year, month, leap_s in _LEAP_DATES
)


def tabled_leap_seconds(gps_s: float) -> int:
    """GPS minus UTC, for sources that do not state it. Right from 1999 until the next leap second."""
    return next((leap_s for start_s, leap_s in _LEAP_STARTS if gps_s >= start_s), _LEAP_STARTS[-1][1])


def nearest(value: float, near: float, period: float) -> float:
    """`value` plus the whole number of periods that brings it closest to `near`."""
    return value + period * round((near - value) / period)
