"""From an epoch's ranges to a position and its verdict, linearised where the receiver really is."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from drivers.records import KlobucharRecord
from monitor.engine.holds import Holds
from monitor.engine.levels import Levels
from monitor.engine.policy import fault_events, policy_from
from monitor.gnss.frames import Place, place_from_ecef
from monitor.gnss.ranging.former import Range
from monitor.gnss.ranging.linearise import Linearisation, Lineariser, Transmissions
from monitor.gnss.ranging.locate import locate, near_earth
from monitor.integrity.candidates import Candidate
from monitor.integrity.exclusion import Judge, Verdict
from monitor.integrity.model import Flags, Floats
from monitor.integrity.separation import NoSolutionError
from monitor.settings.monitoring import MonitoringSettings

# Within these distances of the reference the linear model is good to a centimetre or two. Height is the
# tighter one, since the troposphere thins with it.
_NEAR_HORIZONTAL_M, _NEAR_VERTICAL_M = 200.0, 15.0
_MAX_PASSES = 6
LEAST_SATELLITES = 4


@dataclass(frozen=True, eq=False)
class Solution:
    geometry: Linearisation
    satellites: list[str]  # one for each row of the geometry
    judge: Judge
    verdict: Verdict
    used: Flags

    @cached_property
    def position_m(self) -> Floats:
        return self.geometry.reference_m + self.verdict.offset_m @ self.geometry.axes

    @cached_property
    def place(self) -> Place:
        return place_from_ecef(self.position_m)

    @cached_property
    def levels(self) -> Levels | None:
        return Levels.from_axes(self.verdict.protection.level_m) if self.verdict.protection else None

    @property
    def used_satellites(self) -> tuple[str, ...]:
        return tuple(compress(self.satellites, self.used.tolist()))

    @property
    def excluded_satellites(self) -> tuple[str, ...]:
        return tuple(compress(self.satellites, (~self.used).tolist()))

    @property
    def converged(self) -> bool:
        east_m, north_m, up_m = self.verdict.offset_m.tolist()
        return math.hypot(east_m, north_m) <= _NEAR_HORIZONTAL_M and abs(up_m) <= _NEAR_VERTICAL_M

    def agrees(self, part: Candidate) -> bool | None:
        return self.judge.agrees(self.verdict, part, self.geometry.measurements)


class Solver:
    def __init__(self, settings: MonitoringSettings) -> None:
        self._settings = settings
        self._policy = policy_from(settings)
        self._lineariser = Lineariser(settings)
        self._last_position_m: Floats | None = None
        self.holds = Holds(settings.tracking.hold_s)

    def solve(
        self, ranges: list[Range], gps_s: float, klobuchar: KlobucharRecord | None, now_s: float
    ) -> Solution | None:
        """A consistent solution; else an inconsistent one, whose position means nothing; else None."""
        self.holds.begin_epoch(now_s)
        solution = None
        if len(ranges) >= LEAST_SATELLITES:
            solution = self._search(self._lineariser.transmissions(ranges, gps_s, klobuchar))
        if solution and solution.verdict.consistent:
            self._last_position_m = solution.position_m
        if solution and (solution.verdict.consistent or solution.verdict.starved):
            self.holds.update(now_s, solution.satellites, solution.verdict.excluded, solution.agrees)
        else:
            self.holds.interrupt()
        return solution

    def _search(self, sent: Transmissions) -> Solution | None:
        """Start from the last position; if that fails, from where most ranges agree."""
        last_m = self._last_position_m
        solution = None if last_m is None else self._follow(sent, last_m)
        if solution and solution.verdict.consistent:
            return solution
        rough_m = locate(sent.states.position_m, sent.range_m)
        if rough_m is None or (last_m is not None and math.dist(rough_m, last_m) <= _NEAR_HORIZONTAL_M):
            return solution
        return self._follow(sent, rough_m) or solution

    def _follow(self, sent: Transmissions, reference_m: Floats) -> Solution | None:
        """Only consistent solutions move the reference: a gross fault would drag it kilometres away."""
        for _ in range(_MAX_PASSES):
            solution = self._solve_at(sent, reference_m)
            if solution is None or not solution.verdict.consistent or solution.converged:
                return solution
            reference_m = solution.position_m
            if not near_earth(reference_m):
                break
        return None

    def _solve_at(self, sent: Transmissions, reference_m: Floats) -> Solution | None:
        geometry = self._lineariser.linearise(sent, reference_m)
        if geometry is None:
            return None
        satellites = [formed.satellite for formed in geometry.ranges]
        letters = "".join([satellite[0] for satellite in satellites])
        events, system_rows = fault_events(
            self._settings.systems, self._settings.risk.p_eop_all_systems, letters
        )
        try:
            judge = Judge(geometry.model, events, system_rows, self._policy)
            verdict = judge.judge(geometry.measurements, self.holds.candidate(satellites))
        except NoSolutionError:
            return None
        used = np.ones(len(satellites), dtype=bool)
        used[list(verdict.excluded.rows(system_rows))] = False
        return Solution(geometry, satellites, judge, verdict, used)
