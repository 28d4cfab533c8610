"""When each part of each navigation message reaches the receiver."""

import math
from collections.abc import Iterator, Sequence

from drivers.records import NavFrame
from monitor.gnss.timescales import WEEK_S
from monitor.simulate.constellations import Satellite
from monitor.simulate.navigation_messages import FRAME_S, IONOSPHERE_SUBFRAME, Frame, message_of
from monitor.simulate.scenario import Scenario

_ALMANAC_PAGES, _IONOSPHERE_PAGE = 25, 18


class Broadcast:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._sent_until_gps_s = math.floor(scenario.start_gps_s)
        self._burst_is_due = scenario.ephemeris_burst

    def frames(self, tracked: Sequence[Satellite], elapsed_s: float, gps_s: float) -> Iterator[NavFrame]:
        """The parts completed since the last call. A burst repeats the whole frame before this one."""
        now_s = math.floor(gps_s)
        since_s, self._sent_until_gps_s = max(self._sent_until_gps_s, now_s - 2 * FRAME_S), now_s
        burst = self._burst_is_due and bool(tracked)
        self._burst_is_due &= not burst
        flag = self._scenario.unhealthy
        for satellite in tracked:
            unhealthy = flag is not None and flag.satellite == satellite.name and elapsed_s >= flag.at_s
            if burst:
                since_s = now_s - (now_s - satellite.behind_gps_s) % FRAME_S - FRAME_S
            for second in range(since_s + 1, now_s + 1):
                if frame := self._completed(satellite, second, unhealthy, burst):
                    yield frame

    def _completed(self, satellite: Satellite, gps_s: int, unhealthy: bool, burst: bool) -> NavFrame | None:
        message, system = message_of(satellite), satellite.name[0]
        in_frame_s = (gps_s - satellite.behind_gps_s) % FRAME_S
        if (number := message.parts.get(in_frame_s)) is None:
            return None
        week, start_s = divmod(gps_s - in_frame_s - satellite.behind_gps_s, WEEK_S)
        page = start_s // FRAME_S % _ALMANAC_PAGES + 1
        if (system, number) == ("G", IONOSPHERE_SUBFRAME) and page != _IONOSPHERE_PAGE and not burst:
            return None
        frame = Frame(satellite, satellite.ephemeris(gps_s - in_frame_s), unhealthy, week, start_s)
        words = message.encode(frame, number)
        if system == "E":
            words += (0,) * (self._scenario.galileo_page_words - len(words))
        return NavFrame(satellite.name, message.signal, words, satellite.channel)
