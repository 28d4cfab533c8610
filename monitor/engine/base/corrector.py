"""Which solution an epoch publishes once there is a base: with carrier, with code, or alone.

Where time, distance or geometry rule the base out, the solution alone keeps the whole risk. Otherwise the
choice looks at measurements, and so the three share what their unmonitored faults leave of it.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drivers.records import RawEpoch
from monitor.engine.base import troubles
from monitor.engine.base.corrected import Corrected
from monitor.engine.base.follower import Follower, View
from monitor.engine.base.place_check import PlaceCheck
from monitor.engine.base.station import Station
from monitor.engine.levels import Levels
from monitor.engine.referee import Referee, Ruling
from monitor.engine.report.alerts import Cause
from monitor.engine.report.messages import Corrections
from monitor.engine.solver import Solution
from monitor.gnss.base.movement import Movement
from monitor.gnss.base.rows import rows_of
from monitor.gnss.frames import Place, offset_enu_m
from monitor.gnss.navigation.store import NavigationStore
from monitor.settings.monitoring import MonitoringSettings

FIRST_SHARE, CODE_SHARE, ALONE_SHARE = 0.8, 0.1, 0.1
_MOST_UNMONITORED = 0.9  # of the risk, for both solutions together
# Within this distance of the reference the differences are linear to millimetres.
_NEAR_M = 100.0


class Choice(NamedTuple):
    alone: Solution | None  # with only its share of the risk, if it is to be published in spite of the base
    corrected: Corrected | None = None
    warnings: tuple[Cause, ...] = ()


def _alone_for(alone: Solution | None, trouble: Cause | None) -> Choice:
    return Choice(alone, None, (trouble,) if trouble else ())


def _spending(alone: Solution, part: float) -> Solution:
    judge = alone.judge.spending(part)
    verdict = judge.judge(alone.geometry.measurements, alone.verdict.excluded)
    return replace(alone, judge=judge, verdict=verdict, used=judge.kept(verdict.excluded))


class Corrector:
    def __init__(self, settings: MonitoringSettings, navigation: NavigationStore) -> None:
        self._settings = settings
        self.station = Station(settings.base)
        self._follower, self._place_check = Follower(settings), PlaceCheck(settings, navigation)
        # A satellite that is held out for its carrier may still serve with its code.
        self._first, self._code = Referee(settings), Referee(settings)
        self._known: tuple[int, str | None] = 0, None  # the station's changes and name
        self._placeless_since_s: float | None = None
        self._shift_m = np.zeros(3)  # from the position alone to that with the base, when last seen

    def reset(self) -> None:
        """The operator vouches for the signals, and for the base's place."""
        self._follower.movement = Movement()
        self._follower.restart()
        self._place_check.hurry()
        for referee in (self._first, self._code):
            referee.holds.clear()

    def track(self, epoch: RawEpoch, gps_s: float) -> None:
        """For every epoch of the receiver, solved or not."""
        self.station.note_time(gps_s)
        self._follower.track(epoch, gps_s)

    def choose(self, alone: Solution | None, gps_s: float, now_s: float) -> Choice:
        station, base = self.station, self._settings.base
        epoch, site = station.nearest(gps_s), station.site
        if epoch is None:
            return _alone_for(alone, station.why_none(gps_s))
        if site is None:
            since_s = self._placeless_since_s = min(now_s, self._placeless_since_s or now_s)
            return _alone_for(alone, troubles.NO_PLACE if now_s - since_s > base.max_age_s else None)
        if alone is None or not alone.verdict.consistent:
            return Choice(alone)
        baseline_m = math.dist(alone.position_m.tolist(), site.position_m.tolist())
        if baseline_m > base.max_baseline_m:
            return _alone_for(alone, troubles.too_far(baseline_m, base.max_baseline_m))
        self._notice_changes()
        view = self._follower.view(alone, alone.position_m + self._shift_m, epoch.tracked, site)
        if view is None:
            return _alone_for(alone, troubles.NO_SHARED_SATELLITE)
        if view.base_changed:
            self._place_check.hurry()
        return self._among_three(alone, view, self._place_check.misplaced_m(epoch, site, now_s), now_s)

    def _notice_changes(self) -> None:
        station = self.station
        if station.changes != self._known[0]:
            self._follower.restart()
            self._place_check.hurry()
            self._shift_m = np.zeros(3)
            if station.name != self._known[1]:
                self.reset()
        self._known = station.changes, station.name

    def _among_three(self, alone: Solution, view: View, misplaced_m: float | None, now_s: float) -> Choice:
        if not self._settings.base.carrier:
            view = view._replace(anchors=[])
        rows = rows_of(self._settings, view.present, view.anchors)
        judge = self._first.judge_of(rows.model, rows.satellites) if rows else None
        # A solution that cannot have a level takes no risk.
        unmonitored = alone.judge.unmonitored_part if alone.judge.unmonitored_part < 1 else 0.0
        if rows is None or judge is None or unmonitored + judge.unmonitored_part > _MOST_UNMONITORED:
            return _alone_for(alone, troubles.too_few(len(rows.satellites) if rows else 0))
        rest = 1 - unmonitored - judge.unmonitored_part
        if misplaced_m is not None:
            return _alone_for(_spending(alone, ALONE_SHARE * rest), troubles.misplaced(misplaced_m))
        self._first.begin_epoch(now_s)
        part = rest * (FIRST_SHARE if view.anchors else FIRST_SHARE + CODE_SHARE)
        ruling = self._first.rule(judge.spending(part), rows.satellites, rows.measurements)
        corrected = self._corrected(self._first, self._first.conclude(now_s, ruling), view)
        if corrected is None and view.anchors and not self._first.holds.disputed:
            corrected = self._with_code(view, CODE_SHARE * rest, judge.unmonitored_part, now_s)
        trouble = self._doubt(alone, corrected) if corrected else troubles.INCONSISTENT
        if corrected is None or trouble:
            return _alone_for(_spending(alone, ALONE_SHARE * rest), trouble)
        self._shift_m = corrected.position_m - alone.position_m
        moved_m = self._follower.movement.distance_m
        warnings = (troubles.moved(moved_m),) if moved_m else ()
        if alone.levels and corrected.levels.horizontal_m > alone.levels.horizontal_m:
            spent = _spending(alone, ALONE_SHARE * rest)
            if spent.levels and sum(spent.levels) < sum(corrected.levels):
                return Choice(spent, None, warnings)
        return Choice(alone, corrected, warnings)

    def _with_code(self, view: View, part: float, paid: float, now_s: float) -> Corrected | None:
        """What code leaves unmonitored includes what carrier does, which is `paid`."""
        rows = rows_of(self._settings, view.present)
        judge = self._code.judge_of(rows.model, rows.satellites) if rows else None
        if rows is None or judge is None:
            return None
        self._code.begin_epoch(now_s)
        part -= max(judge.unmonitored_part - paid, 0.0)
        ruling = self._code.rule(judge.spending(part), rows.satellites, rows.measurements)
        return self._corrected(self._code, self._code.conclude(now_s, ruling), view._replace(anchors=[]))

    def _corrected(self, referee: Referee, ruling: Ruling | None, view: View) -> Corrected | None:
        if ruling is None or ruling.verdict.protection is None:
            return None
        present = view.present
        lags_s = [present.rover_gps_s - anchor.differences.rover_gps_s for anchor in view.anchors]
        corrections = Corrections(
            "carrier" if lags_s else "code",
            self.station.name,
            round(present.baseline_m, 1),
            round(float(present.satellites.age_s.max()), 1),
            round(max(lags_s, default=0.0), 1),
        )
        uncertainty_m, moved_m = self._settings.base.uncertainty_m, self._follower.movement.allowance_m
        allowance_m = uncertainty_m + moved_m[0], uncertainty_m + moved_m[1]
        return Corrected(present.rover, ruling, corrections, allowance_m, referee.holds.names)

    def _doubt(self, alone: Solution, corrected: Corrected) -> Cause | None:
        """Our position against the one without a base, and against a fixed antenna's place."""
        apart_m = (corrected.reference.axes @ (corrected.position_m - alone.position_m)).tolist()
        both = Levels(*map(sum, zip(corrected.levels, alone.levels or (math.inf, math.inf), strict=True)))
        if both.exceeded_by(apart_m, 0.0) or math.hypot(*corrected.verdict.offset_m.tolist()) > _NEAR_M:
            return troubles.positions_differ(math.hypot(*apart_m))
        checks = self._settings.checks
        if checks.fixed_at:
            offset_m = offset_enu_m(Place(*checks.fixed_at), corrected.place).tolist()
            if corrected.levels.exceeded_by(offset_m, checks.fixed_at_tolerance_m):
                return troubles.off_fixed_place(math.hypot(*offset_m))
        return None
