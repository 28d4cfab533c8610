"""Both receivers over time: each rover epoch's differences against the base, with their window."""

from collections import deque
from itertools import compress
from typing import NamedTuple

from drivers.records import RawEpoch
from monitor.engine.solver import Solution
from monitor.gnss.base.differences import Differencer, Differences, RoverEpoch, Site
from monitor.gnss.base.locks import LONGEST_GAP_S, Locks, Tracked
from monitor.gnss.base.movement import Movement
from monitor.gnss.base.window import MATCHED_S, Anchor, Window
from monitor.gnss.constants import Floats
from monitor.settings.monitoring import MonitoringSettings

_KEPT_EVERY_S = 0.9


class View(NamedTuple):
    present: Differences
    anchors: list[Anchor]
    base_changed: bool  # its ranges broke with those of its last epoch


class Follower:
    def __init__(self, settings: MonitoringSettings) -> None:
        self._settings = settings
        self._locks, self._differencer = Locks(), Differencer(settings)
        self._tracked: Tracked | None = None
        # A base epoch that comes late is matched with the rover's of its own time.
        self._recent: deque[RoverEpoch] = deque(maxlen=round(LONGEST_GAP_S / _KEPT_EVERY_S))
        self._sampled: Tracked | None = None
        self._window = Window(settings)
        self.movement = Movement()

    def restart(self) -> None:
        self._window, self._sampled = Window(self._settings), None

    def track(self, epoch: RawEpoch, gps_s: float) -> None:
        """For every epoch of the rover, solved or not."""
        if self._tracked and gps_s <= self._tracked.gps_s:
            self._recent.clear()
            self.restart()
        self._tracked = self._locks.track(epoch, gps_s)

    def view(self, alone: Solution, reference_m: Floats, base: Tracked, site: Site) -> View | None:
        """None if the two share no signal."""
        rover = self._rover_epoch(alone, reference_m)
        present = self._differencer.difference(rover, base, site)
        if present is None:
            return None
        changed = False
        if base is not self._sampled and (sample := self._matched(present, base, site)):
            self._sampled, changed = base, self.movement.see(sample)
            self._window.add(sample)
        if not self._recent or rover.tracked.gps_s - self._recent[-1].tracked.gps_s >= _KEPT_EVERY_S:
            self._recent.append(rover)
        smoothed, anchors = self._window.view(present)
        return View(smoothed, anchors, changed)

    def _matched(self, present: Differences, base: Tracked, site: Site) -> Differences | None:
        if present.age_s <= MATCHED_S:
            return present
        rover = min(self._recent, key=lambda each: abs(each.tracked.gps_s - base.gps_s), default=None)
        if rover is None or abs(rover.tracked.gps_s - base.gps_s) > MATCHED_S:
            return None
        return self._differencer.difference(rover, base, site)

    def _rover_epoch(self, alone: Solution, reference_m: Floats) -> RoverEpoch:
        assert self._tracked is not None
        sent, above = alone.geometry.transmissions, alone.geometry.above_mask
        navigations = [formed.recipe.navigation for formed in compress(sent.ranges, above.tolist())]
        states = sent.states.position_m[above], sent.states.clock_s[above]
        return RoverEpoch(self._tracked, alone.satellites, navigations, *states, reference_m)
