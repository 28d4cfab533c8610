"""One design of estimator and tests for several epochs against a base, as `kept_design` does without one.

The lines of sight have turned since the design, which adds `D x` to the measurements, for the true offset x.
Estimate i then moves by `s_i D x`, so the judge widens its levels by k, the largest size of `s_i D`. Here k
is found exactly: a bound by |D| would keep no carrier row for long.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from monitor.engine.base.follower import View
from monitor.engine.kept_design import QUICK_S
from monitor.engine.referee import Referee
from monitor.gnss.base.rows import Rows, rows_of
from monitor.gnss.base.turning import turned
from monitor.integrity.exclusion import Judge
from monitor.integrity.exclusion.candidates import Candidate
from monitor.integrity.live.protector import LiveProtector
from monitor.integrity.method import Protector
from monitor.integrity.model import Floats
from monitor.settings.monitoring import MonitoringSettings

_LARGEST_K = 0.005


class _Design:
    def __init__(self, rows: Rows, judge: Judge) -> None:
        self.rows, self.judge = rows, judge
        self._last_k: dict[Candidate, tuple[float, float]] = {}

    @property
    def near(self) -> bool:
        return all(max(k) <= _LARGEST_K for k in self._last_k.values())

    def k(self, turn: Floats, candidate: Candidate, protector: Protector) -> tuple[float, float]:
        assert isinstance(protector, LiveProtector)
        separations = protector.separations
        tolerant = (separations.least_squares @ turn.T)[..., None] - separations.project(turn[None])
        moves = np.concatenate(
            [tolerant * (separations.priors > 0), (protector.weights @ turn.T)[..., None]], axis=2
        )
        east, north, up = np.einsum("axh,axh->ah", moves, moves)
        self._last_k[candidate] = math.sqrt((east + north).max()), math.sqrt(up.max())
        return self._last_k[candidate]


class Judged(NamedTuple):
    rows: Rows
    judge: Judge | None  # None if they give no position


class KeptRows:
    def __init__(self, settings: MonitoringSettings, referee: Referee) -> None:
        self._settings, self._referee = settings, referee
        plain = settings.errors.bias_m == 0 and not settings.limits.vertical_accuracy_sigma_m
        self._allowed = plain and settings.method in ("ib-ls", "ib-odo")
        self._kept: _Design | None = None
        self._gps_s = -math.inf

    def judged(self, view: View) -> Judged | None:
        """None if no signal is usable."""
        now, elapsed_s = view.present, view.present.rover_gps_s - self._gps_s
        keep, self._gps_s = self._allowed and 0 < elapsed_s <= QUICK_S, now.rover_gps_s
        kept = self._kept
        if keep and kept and kept.near and (later := turned(self._settings, kept.rows, now, view.anchors)):
            judge = kept.judge.turned(partial(kept.k, later.turn))
            return Judged(kept.rows._replace(measurements=later.measurements), judge)
        self._kept, fresh = None, rows_of(self._settings, now, view.anchors, to_keep=keep)
        if fresh is None:
            return None
        plain = self._referee.judge_of(fresh.model, fresh.satellites, fresh.prior_floors)
        if keep and plain:
            self._kept = _Design(fresh, plain)
        return Judged(fresh, plain)
