"""The base's own ranges against its stated place."""

import math

import numpy as np
from msgspec.structs import replace

from monitor.engine.base.station import BaseEpoch
from monitor.engine.solver import Solver
from monitor.gnss.base.differences import Site
from monitor.gnss.constants import Floats
from monitor.gnss.navigation.store import NavigationStore
from monitor.gnss.ranging.former import RangeFormer
from monitor.settings.monitoring import MonitoringSettings

# A fix of the base costs as much as one of the rover, and a base seldom moves.
_EVERY_S, _RETRY_S = 30.0, 5.0
_SIGMAS = 5.0


class PlaceCheck:
    def __init__(self, settings: MonitoringSettings, navigation: NavigationStore) -> None:
        self._settings, self._navigation = replace(settings, method="ib-ls"), navigation
        self._former, self._solver = RangeFormer(settings, navigation), Solver(self._settings)
        self._fix: tuple[Floats, Floats] | None = None  # where the base is, and its sigmas
        self._due_s = -math.inf

    def hurry(self) -> None:
        """The base has changed, so its last fix no longer counts."""
        self._fix, self._due_s = None, -math.inf

    def misplaced_m(self, epoch: BaseEpoch, site: Site, now_s: float) -> float | None:
        """How far the base is from its stated place, if that is more than its errors explain."""
        if now_s >= self._due_s:
            fix = self._locate(epoch, now_s)
            self._fix, self._due_s = fix or self._fix, now_s + (_EVERY_S if fix else _RETRY_S)
        if self._fix is None:
            return None
        offset_m = site.axes @ (self._fix[0] - site.position_m)
        explained = np.abs(offset_m) <= _SIGMAS * self._fix[1] + self._settings.base.uncertainty_m
        return None if explained.all() else math.hypot(*offset_m.tolist())

    def _locate(self, epoch: BaseEpoch, now_s: float) -> tuple[Floats, Floats] | None:
        gps_s = epoch.tracked.gps_s
        ranges = self._former.form(epoch.raw, gps_s).ranges
        solution = self._solver.solve(ranges, gps_s, self._navigation.klobuchar, now_s)
        protection = solution.verdict.protection if solution else None
        if solution is None or protection is None or protection.accuracy_sigma_m is None:
            return None
        return solution.position_m, protection.accuracy_sigma_m
