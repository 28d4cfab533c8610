"""The store's answers, each kept for the span of time that it holds for."""

import math
from collections.abc import Callable

from monitor.gnss.navigation.choice.selection import Navigation
from monitor.gnss.navigation.choice.timeline import Window
from monitor.gnss.navigation.plausibility import is_plausible_time


class Answers:
    def __init__(self, select: Callable[[str, Window], Navigation | str]) -> None:
        self._select = select
        self._known: dict[str, tuple[float, float, Navigation | str]] = {}  # from, until, answer
        self._start_s, self._end_s = -math.inf, math.inf  # in which all of them hold
        self._revision = 0

    def lookup(self, satellite: str, gps_s: float) -> Navigation | str:
        known = self._known.get(satellite)
        if known and known[0] <= gps_s < known[1]:
            return known[2]
        if is_plausible_time(gps_s):
            when = Window(gps_s)
            answer, start_s, end_s = self._select(satellite, when), when.start_s, when.end_s
        else:
            answer, start_s, end_s = "no_ephemeris", 0.0, 0.0
        if known and known[2] == answer:
            answer = known[2]
        elif known:
            self._revision += 1
        self._known[satellite] = (start_s, end_s, answer)
        self._start_s, self._end_s = max(self._start_s, start_s), min(self._end_s, end_s)
        return answer

    def revision(self, gps_s: float) -> int:
        if not self._start_s <= gps_s < self._end_s:
            for satellite, (start_s, end_s, _) in self._known.items():
                if not start_s <= gps_s < end_s:
                    self.lookup(satellite, gps_s)
            self._start_s = max((known[0] for known in self._known.values()), default=-math.inf)
            self._end_s = min((known[1] for known in self._known.values()), default=math.inf)
        return self._revision

    def invalidate(self, *satellites: str) -> None:
        for satellite in satellites:
            if known := self._known.get(satellite):
                self._known[satellite] = (0.0, 0.0, known[2])
                self._start_s = self._end_s = 0.0
