"""One epoch's findings: its solution, and every reason not to use it."""

import logging
from typing import NamedTuple

from drivers.records import RawEpoch
from monitor.engine.checks.checklist import Checked, Checklist
from monitor.engine.levels import Levels, exceeded_limit
from monitor.engine.pace import Pace, tag_gps_s
from monitor.engine.report import reasons
from monitor.engine.report.alerts import Cause
from monitor.engine.report.reasons import Reason
from monitor.engine.solver import LEAST_SATELLITES, Solution, Solver
from monitor.engine.stored_state import StoredState
from monitor.gnss.navigation.store import NavigationStore
from monitor.gnss.ranging.former import RangeFormer, Ranging, by_satellite
from monitor.gnss.ranging.motion import Motion, estimate_motion
from monitor.gnss.systems import SYSTEMS
from monitor.settings.monitoring import MonitoringSettings

_log = logging.getLogger(__name__)

_GRAVEST_FIRST = ("fault", "no_fix", "unmonitored", "limit_exceeded")
_WAITING_FOR_EPHEMERIS = frozenset({"no_ephemeris", "ephemeris_expired"})
# More Doppler measurements must agree where the ranges do not.
_LEAST_RATES, _LEAST_RATES_IN_FAULT = 5, 8


class Findings(NamedTuple):
    ranging: Ranging
    reasons: list[Reason]  # the first decides the state
    solution: Solution | None = None
    motion: Motion | None = None
    checked: Checked = Checked([])

    @property
    def positioned(self) -> Solution | None:
        """The solution, if its position means something."""
        return self.solution if self.solution and self.solution.verdict.consistent else None

    @property
    def levels(self) -> Levels | None:
        """None unless they hold."""
        holding = not self.reasons or self.reasons[0].state == "limit_exceeded"
        return self.solution.levels if self.solution and holding else None


def _nothing_usable(epoch: RawEpoch, reason: Reason) -> Findings:
    tracked = by_satellite(epoch)
    return Findings(Ranging([], dict.fromkeys(tracked, reason.code), tracked), [reason])


def _why_no_fix(ranging: Ranging) -> Reason:
    waiting = sum(code in _WAITING_FOR_EPHEMERIS for code in ranging.refused.values())
    if waiting and waiting + len(ranging.ranges) >= LEAST_SATELLITES:
        return reasons.NO_EPHEMERIS.filled(count=waiting)
    return reasons.TOO_FEW_SATELLITES.filled(count=len(ranging.ranges))


class Examiner:
    def __init__(self, settings: MonitoringSettings, navigation: NavigationStore) -> None:
        self._settings, self._navigation = settings, navigation
        self._former = RangeFormer(settings, navigation)
        self._solver = Solver(settings)
        self._logged_error = ""
        self.pace = Pace()
        self.checklist = Checklist(settings, navigation)
        self.stored = StoredState(self.checklist, self._solver.holds)

    @property
    def urgent(self) -> object:
        """Changes when something is set or cleared that a restart must not forget."""
        return self.checklist.urgent, self._solver.holds.revision

    def reset(self) -> None:
        self.checklist.reset()
        self.stored.clear_others()
        self._solver.holds.clear()

    def examine(self, epoch: RawEpoch, solve: bool, objection: Reason | None) -> Findings:
        """Without `solve`, only smoothing and the checks that need no position see the epoch."""
        gps_s = tag_gps_s(epoch)
        self.pace.advance(epoch.tow_s)
        try:
            findings = self._solve(epoch, gps_s, solve)
        except Exception as error:  # one epoch's error must not end the monitoring
            findings = self._failed(epoch, error)
        ranging, own, solution, motion, checked = findings
        try:
            checked = self.checklist.check(epoch, gps_s, self.pace, ranging, solution, motion)
        except Exception as error:
            ranging, own, solution, motion, checked = self._failed(epoch, error)
        found = [objection, *checked.reasons, *own] if objection else checked.reasons + own
        found.sort(key=lambda reason: _GRAVEST_FIRST.index(reason.state))
        return Findings(ranging, found, solution, motion if findings.positioned else None, checked)

    def exclusions(self, findings: Findings) -> list[Cause]:
        causes = []
        for name in self._solver.holds.names:
            members = tuple(sorted(seen for seen in findings.ranging.tracked if seen.startswith(name)))
            subject = f"All of {SYSTEMS[name].name}" if name in SYSTEMS else name
            causes.append(
                Cause("exclusion", f"{subject} disagrees with the rest and is excluded.", name, members)
            )
        return causes

    def _failed(self, epoch: RawEpoch, error: Exception) -> Findings:
        if repr(error) != self._logged_error:
            self._logged_error = repr(error)
            _log.exception("The epoch at week %s, %s s failed", epoch.week, epoch.tow_s)
        return _nothing_usable(epoch, reasons.INTERNAL_ERROR)

    def _solve(self, epoch: RawEpoch, gps_s: float | None, solve: bool) -> Findings:
        if gps_s is None:
            return _nothing_usable(epoch, reasons.NO_TIME)
        ranging = self._former.form(epoch, gps_s)
        if not solve:
            return Findings(ranging, [])
        solution = self._solver.solve(ranging.ranges, gps_s, self._navigation.klobuchar, self.pace.now_s)
        if solution is None:
            return Findings(ranging, [_why_no_fix(ranging)])
        least_rates = _LEAST_RATES if solution.verdict.consistent else _LEAST_RATES_IN_FAULT
        motion = estimate_motion(solution.geometry, solution.used, least_rates)
        objection = self._objection(solution)
        return Findings(ranging, [objection] if objection else [], solution, motion)

    def _objection(self, solution: Solution) -> Reason | None:
        verdict = solution.verdict
        if verdict.systems_disagree:
            return reasons.SYSTEMS_DISAGREE
        if not verdict.consistent:
            return reasons.HELD_OUT if verdict.starved else reasons.INCONSISTENT
        if verdict.protection is None:
            reason = (
                reasons.TOO_MANY_COMBINATIONS
                if solution.judge.too_many_combinations
                else reasons.LOW_REDUNDANCY
            )
            return reason.filled(count=len(solution.used_satellites))
        return exceeded_limit(verdict.protection, self._settings.limits)
