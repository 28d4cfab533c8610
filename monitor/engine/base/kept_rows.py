"""One design of estimator and tests for several epochs against a base, as `kept_design` does without one.

The lines of sight have turned since the design, which adds `D x` to the measurements, for the true offset x.
Estimate i then moves by `s_i D x`. With k the largest size of `s_i D`, the error e is within the designed
levels plus `k (|offset| + |e|)`. Here k is found exactly: a bound by |D| would keep no carrier row for long.
"""

import math
from typing import NamedTuple

import numpy as np

from monitor.engine.base.follower import View
from monitor.engine.referee import Referee
from monitor.gnss.base.rows import Rows, rows_of
from monitor.gnss.base.turning import turned
from monitor.integrity.exclusion import Judge, Verdict
from monitor.integrity.exclusion.candidates import Candidate
from monitor.integrity.live.protector import LiveProtector
from monitor.integrity.model import Floats
from monitor.settings.monitoring import MonitoringSettings

_LARGEST_K = 0.005
# Between slower epochs no design would last, so none is widened.
_QUICK_S = 1.5


class _TurnedJudge(Judge):
    def __init__(self, judge: Judge) -> None:
        vars(self).update(vars(judge))  # all that it has worked out, and will, is shared
        self._spent: dict[float, Judge] = {}
        self._turn: Floats | None = None
        self.k: dict[Candidate, tuple[float, float]] = {}  # horizontal and vertical, as last found

    def turn_to(self, turn: Floats) -> None:
        self._turn = turn

    def spending(self, part: float) -> Judge:
        """Unlike a plain judge's, the designs for the last part are kept."""
        if part not in self._spent:
            self._spent = {part: super().spending(part)}
        spent = self._spent[part]
        assert isinstance(spent, _TurnedJudge)
        spent._turn = self._turn
        return spent

    def _try(self, candidate: Candidate, measurements: Floats) -> Verdict:
        verdict = super()._try(candidate, measurements)
        if verdict.protection is None or self._turn is None:
            return verdict
        protector, level_m = self._protectors[candidate], verdict.protection.level_m
        assert isinstance(protector, LiveProtector)
        separations, turn = protector.separations, self._turn
        tolerant = (separations.least_squares @ turn.T)[..., None] - separations.project(turn[None])
        moves = np.concatenate(
            [tolerant * (separations.priors > 0), (protector.weights @ turn.T)[..., None]], axis=2
        )
        east, north, up = np.einsum("axh,axh->ah", moves, moves)
        k = self.k[candidate] = math.sqrt((east + north).max()), math.sqrt(up.max())
        if not math.hypot(*k) < 1:
            return verdict._replace(protection=None)
        farthest_m = (math.hypot(*verdict.offset_m.tolist()) + math.hypot(*level_m.tolist())) / (
            1 - math.hypot(*k)
        )
        added_m, plain_m = np.multiply(k, farthest_m), verdict.protection.least_squares_level_m
        plain_m = None if plain_m is None else plain_m + added_m
        protection = verdict.protection._replace(level_m=level_m + added_m, least_squares_level_m=plain_m)
        return verdict._replace(protection=protection)


class Judged(NamedTuple):
    rows: Rows
    judge: Judge | None  # None if they give no position


class KeptRows:
    def __init__(self, settings: MonitoringSettings, referee: Referee) -> None:
        self._settings, self._referee = settings, referee
        plain = settings.errors.bias_m == 0 and not settings.limits.vertical_accuracy_sigma_m
        self._allowed = plain and settings.method in ("ib-ls", "ib-odo")
        self._kept: tuple[Rows, _TurnedJudge] | None = None
        self._gps_s = -math.inf

    def judged(self, view: View) -> Judged | None:
        """None if no signal is usable."""
        now, elapsed_s = view.present, view.present.rover_gps_s - self._gps_s
        keep, self._gps_s = self._allowed and 0 < elapsed_s <= _QUICK_S, now.rover_gps_s
        if keep and self._kept:
            rows, judge = self._kept
            near = all(max(k) <= _LARGEST_K for k in judge.k.values())
            if near and (later := turned(self._settings, rows, now, view.anchors)):
                judge.turn_to(later.turn)
                return Judged(rows._replace(measurements=later.measurements), judge)
        self._kept, fresh = None, rows_of(self._settings, now, view.anchors, to_keep=keep)
        if fresh is None:
            return None
        plain = self._referee.judge_of(fresh.model, fresh.satellites, fresh.prior_floors)
        if not (keep and plain):
            return Judged(fresh, plain)
        self._kept = fresh, _TurnedJudge(plain)
        return Judged(*self._kept)
