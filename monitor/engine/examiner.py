"""One epoch's findings: its solution, and every reason not to use it."""

import logging
from typing import NamedTuple

from drivers.records import RawEpoch
from monitor.engine.checks.jumps import ClockJumps, PositionJumps
from monitor.engine.checks.plausibility import left_fixed_position
from monitor.engine.checks.time_tags import TagCheck
from monitor.engine.levels import Levels, exceeded_limit
from monitor.engine.pace import Pace, tag_gps_s
from monitor.engine.report import reasons
from monitor.engine.report.alerts import Cause
from monitor.engine.report.reasons import Reason
from monitor.engine.solver import LEAST_SATELLITES, Solution, Solver
from monitor.gnss.navigation.store import NavigationStore
from monitor.gnss.ranging.former import RangeFormer, Ranging, by_satellite
from monitor.gnss.ranging.motion import Motion, estimate_motion
from monitor.gnss.systems import SYSTEMS
from monitor.settings.monitoring import MonitoringSettings

_log = logging.getLogger(__name__)

_GRAVEST_FIRST = ("fault", "no_fix", "unmonitored", "limit_exceeded")
_WAITING_FOR_EPHEMERIS = frozenset({"no_ephemeris", "ephemeris_expired"})
# A stray lock on one band is common; so many at once are not.
_SUSPICIOUS_SPLITS = 3
# More Doppler measurements must agree where the ranges do not.
_LEAST_RATES, _LEAST_RATES_IN_FAULT = 5, 8


class Findings(NamedTuple):
    ranging: Ranging
    reasons: list[Reason]  # the first decides the state
    solution: Solution | None = None
    motion: Motion | None = None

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


def _split_bands(ranging: Ranging) -> list[Reason]:
    count = list(ranging.refused.values()).count("bands_disagree")
    return [reasons.BANDS_DISAGREE.filled(count=count)] if count >= _SUSPICIOUS_SPLITS else []


class Examiner:
    def __init__(self, settings: MonitoringSettings, navigation: NavigationStore) -> None:
        self._settings, self._navigation = settings, navigation
        self._former = RangeFormer(settings, navigation)
        self._solver = Solver(settings)
        self._logged_error = ""
        self.pace = Pace()
        self.reset_jumps()

    def reset_jumps(self) -> None:
        checks = self._settings.checks
        self._tags = TagCheck()
        self._jumps: list[PositionJumps | ClockJumps] = []
        if checks.position_jump:
            self._jumps.append(PositionJumps(checks.max_acceleration_m_s2))
        if checks.time_jump:
            self._jumps.append(ClockJumps())

    def note_time_leap(self, leap_s: float) -> None:
        if self._settings.checks.time_jump:
            self._tags.note_leap(leap_s)

    def examine(self, epoch: RawEpoch, solve: bool) -> Findings:
        """Without `solve`, only smoothing and the time check see the epoch."""
        try:
            findings = self._examine(epoch, solve)
        except Exception as error:  # one epoch's error must not end the monitoring
            if repr(error) != self._logged_error:
                self._logged_error = repr(error)
                _log.exception("The epoch at week %s, %s s failed", epoch.week, epoch.tow_s)
            findings = _nothing_usable(epoch, reasons.INTERNAL_ERROR)
        jumps = [reason for check in self._jumps for reason in check.standing]
        standing = [*self._tags.standing, *jumps, *findings.reasons]
        return findings._replace(
            reasons=sorted(standing, key=lambda reason: _GRAVEST_FIRST.index(reason.state))
        )

    def exclusions(self, findings: Findings) -> list[Cause]:
        causes = []
        for name in self._solver.holds.names:
            members = tuple(sorted(seen for seen in findings.ranging.tracked if seen.startswith(name)))
            subject = f"All of {SYSTEMS[name].name}" if name in SYSTEMS else name
            causes.append(
                Cause("exclusion", f"{subject} disagrees with the rest and is excluded.", name, members)
            )
        return causes

    def _examine(self, epoch: RawEpoch, solve: bool) -> Findings:
        gps_s = tag_gps_s(epoch)
        if self._settings.checks.time_jump:
            self._tags.check(epoch, gps_s, self.pace.interval_s)
        self.pace.advance(epoch.tow_s)
        if gps_s is None:
            return _nothing_usable(epoch, reasons.NO_TIME)
        ranging = self._former.form(epoch, gps_s)
        if not solve:
            return Findings(ranging, [])
        solution = self._solver.solve(ranging.ranges, gps_s, self._navigation.klobuchar, self.pace.now_s)
        if solution is None:
            return Findings(ranging, [*_split_bands(ranging), _why_no_fix(ranging)])
        consistent = solution.verdict.consistent
        if consistent:
            self._tags.trust(gps_s)
        motion = estimate_motion(
            solution.geometry, solution.used, _LEAST_RATES if consistent else _LEAST_RATES_IN_FAULT
        )
        for check in self._jumps:
            check.update(solution, motion, self.pace.interval_s)
        objection = self._objection(solution)
        found = [*_split_bands(ranging), *([objection] if objection else [])]
        return Findings(ranging, found, solution, motion if consistent else None)

    def _objection(self, solution: Solution) -> Reason | None:
        verdict, levels = solution.verdict, solution.levels
        if not verdict.consistent:
            return reasons.HELD_OUT if verdict.starved else reasons.INCONSISTENT
        if verdict.protection is None or levels is None:
            reason = (
                reasons.TOO_MANY_COMBINATIONS
                if solution.judge.too_many_combinations
                else reasons.LOW_REDUNDANCY
            )
            return reason.filled(count=len(solution.used_satellites))
        moved = left_fixed_position(self._settings.checks, solution.place, levels)
        return moved or exceeded_limit(verdict.protection, self._settings.limits)
