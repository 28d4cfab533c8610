"""GPS time and UTC.

A time named `gps_s` is seconds since 1980-01-06 on the GPS scale. It has no week boundary, and a float
resolves it to 0.25 µs, in which a satellite moves a millimetre.
"""

from datetime import UTC, datetime, timedelta

DAY_S = 86_400
WEEK_S = 7 * DAY_S
GPS_EPOCH = datetime(1980, 1, 6, tzinfo=UTC)

# (year, month, GPS minus UTC from the first of that month), from IERS Bulletin C; newest first.
_LEAP_DATES = ((2017, 1, 18), (2015, 7, 17), (2012, 7, 16), (2009, 1, 15), (2006, 1, 14), (1999, 1, 13))


def calendar_seconds(moment: datetime) -> float:
    """Seconds from the GPS epoch to a calendar reading, on whichever scale it was read."""
    return (moment.replace(tzinfo=UTC) - GPS_EPOCH).total_seconds()


_LEAP_STARTS = tuple(
    (calendar_seconds(datetime(year, month, 1)) + leap_s, leap_s) for year, month, leap_s in _LEAP_DATES
)


def gps_seconds(week: int, tow_s: float) -> float:
    return week * WEEK_S + tow_s


def tabled_leap_seconds(gps_s: float) -> int:
    """GPS minus UTC, for sources that do not state it. Right from 1999 until the next leap second."""
    return next((leap_s for start_s, leap_s in _LEAP_STARTS if gps_s >= start_s), _LEAP_STARTS[-1][1])


def gps_from_utc(moment: datetime) -> float:
    utc_s = (moment - GPS_EPOCH).total_seconds()
    return utc_s + tabled_leap_seconds(utc_s + tabled_leap_seconds(utc_s))


def utc_from_gps(gps_s: float, leap_s: int | None = None) -> datetime:
    """The UTC instant, to the millisecond."""
    if leap_s is None:
        leap_s = tabled_leap_seconds(gps_s)
    return GPS_EPOCH + timedelta(milliseconds=round((gps_s - leap_s) * 1000))


def utc_text(moment: datetime) -> str:
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def wrapped(difference: float, period: float) -> float:
    """The equivalent of `difference` that lies within half a period of zero."""
    return (difference + period / 2) % period - period / 2
