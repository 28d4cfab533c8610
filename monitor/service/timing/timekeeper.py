"""The daemon's verdict on when an epoch came."""

from typing import NamedTuple

from monitor.engine.pace import tag_gps_s
from monitor.engine.report.reasons import Reason
from monitor.service.backlog import WaitingEpoch
from monitor.service.timing.host_time import HostClock, HostTime
from monitor.service.timing.lateness import Lateness, LinkTimer
from monitor.service.timing.leaps import LeapWatch
from monitor.service.timing.validity import LINK_SHARE

LINK_LATE = Reason(
    "link_late",
    "unmonitored",
    "The link is late by {late_s:.1f} s: the data are held up on their way from the receiver. "
    "Check the network, the baud rate and the load of this computer.",
)
LINK_LATE_BY_HOST = LINK_LATE._replace(
    text="The link is late by {late_s:.1f} s, by this computer's synchronised clock. "
    'Check the network and the baud rate; for a log, set receiver.host_clock = "never".'
)
LINK_DRAINING = LINK_LATE._replace(
    text="The link was late by {late_s:.1f} s or more and is still catching up: "
    "data come faster than real time. For a log that is fed fast, add --not-live."
)
LINK_UNSETTLED = Reason(
    "link_unsettled",
    "unmonitored",
    "Timing the link for a few epochs, to be sure that its data are not late.",
    alarming=False,
)


class Timing(NamedTuple):
    late_s: float = 0.0  # on arrival
    objection: Reason | None = None
    leap_s: float | None = None
    host_time: HostTime | None = None
    lateness: Lateness | None = None


class Timekeeper:
    """Epochs that are not `live` claim nothing about the present, so they cannot be late."""

    def __init__(self, host_clock: HostClock, *, live: bool) -> None:
        self._host_clock = host_clock
        self._live = live
        self._leaps = LeapWatch()
        self._link = LinkTimer()
        self._connection = 0
        self._settled = False

    def reset(self) -> None:
        """The operator vouches for the receiver's time, which may have stepped."""
        self._link, self._leaps = LinkTimer(), LeapWatch()

    def confirm(self, timing: Timing) -> None:
        """That epoch had a position and no fault."""
        if timing.lateness:
            self._link.confirm(timing.lateness)

    def judge(self, waiting: WaitingEpoch, now_s: float, valid_for_s: float) -> Timing:
        gps_s = tag_gps_s(waiting.epoch)
        if gps_s is None:
            return Timing()
        leap_s = self._leaps.leap_s(gps_s, waiting.arrival_s)
        if not self._live:
            return Timing(leap_s=leap_s)
        if waiting.connection != self._connection:
            self._connection = waiting.connection
            self._link.restart()
        limit_s = LINK_SHARE * valid_for_s
        lateness = self._link.measure(gps_s, waiting.arrival_s, limit_s)
        host_time = self._host_clock.at_arrival(gps_s, now_s - waiting.arrival_s)
        by_host_s = host_time.gps_s - host_time.error_s - gps_s if host_time else 0.0
        # Tags also leap when a link gives up its backlog, or a delay that it had from the start.
        if not self._settled or (host_time and gps_s <= host_time.gps_s + limit_s):
            leap_s = None
        self._settled = lateness.settled
        objection = _objection(lateness, by_host_s, limit_s)
        return Timing(max(lateness.late_s, by_host_s), objection, leap_s, host_time, lateness)


def _objection(lateness: Lateness, by_host_s: float, limit_s: float) -> Reason | None:
    if lateness.late_s > limit_s:
        return LINK_LATE.filled(late_s=max(lateness.late_s, by_host_s))
    if by_host_s > limit_s:
        return LINK_LATE_BY_HOST.filled(late_s=by_host_s)
    if lateness.settled:
        return None
    return LINK_DRAINING.filled(late_s=lateness.gained_s) if lateness.gained_s > limit_s else LINK_UNSETTLED
