"""What the decoders and the RINEX converter hand to the store."""

from collections.abc import Mapping
from typing import Literal

from msgspec import Struct

from drivers.records import KlobucharRecord
from monitor.gnss.navigation.accuracy import NO_ACCURACY_M
from monitor.gnss.orbits.ephemeris import Ephemeris

Message = Literal["LNAV", "CNAV", "L5 CNAV", "I/NAV", "F/NAV", "D1/D2", "B-CNAV1", "B-CNAV2", "FDMA"]
CNAV_CARRIERS: Mapping[Message, str] = {"CNAV": "2", "L5 CNAV": "5"}  # the band that each comes on

Bands = frozenset[str]  # RINEX band digits
NO_BANDS: Bands = frozenset()
ALL_BANDS: Bands = frozenset("12567")


class DataSet(Struct, frozen=True):
    """A complete and consistent set of one message's parameters."""

    ephemeris: Ephemeris | None  # CNAV may give its group delays alone
    accuracy_m: float
    delays_s: Mapping[str, float]  # group delay terms under the names of their specification

    @property
    def is_partial(self) -> bool:
        """Whether the orbit is merely still to come, and not withdrawn."""
        return self.ephemeris is None and self.accuracy_m < NO_ACCURACY_M


class Bulletin(Struct, frozen=True):
    """What one message said of its satellite at one time.

    Bad news may come alone, so that it acts at once. Good news comes only with a whole data set, so that
    a satellite that recovers is never used with the ephemeris from before.
    """

    message: Message
    sent_gps_s: float
    healthy: Bands = NO_BANDS  # a band that the message does not speak of is in neither set
    unhealthy: Bands = NO_BANDS
    data: DataSet | None = None


class SystemData(Struct, frozen=True):
    """What GPS says that holds for all satellites."""

    klobuchar: KlobucharRecord
    leap_s: int


News = Bulletin | SystemData


def announce(
    message: Message, sent_gps_s: float, covered: Bands, unhealthy: Bands, data: DataSet | None
) -> Bulletin | None:
    """The bulletin of a message that speaks for the `covered` bands, if it has anything to say yet."""
    if data is not None:
        return Bulletin(message, sent_gps_s, covered - unhealthy, unhealthy, data)
    return warning(message, sent_gps_s, unhealthy) if unhealthy else None


def warning(message: Message, sent_gps_s: float, unhealthy: Bands = ALL_BANDS) -> Bulletin:
    return Bulletin(message, sent_gps_s, NO_BANDS, unhealthy)


def flagged(flags: Mapping[str, float]) -> Bands:
    """The bands whose flag is set."""
    return frozenset([band for band, flag in flags.items() if flag])
