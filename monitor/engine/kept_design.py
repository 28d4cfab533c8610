"""One design of estimator and tests for several epochs, since the sky hardly turns in a second.

The design is made for sigmas a little wider than the model's, and serves while they still overbound it.
The lines of sight have turned meanwhile, which adds `D x` to the whitened measurements: D is the change of
the design's position columns, and x the true offset. An estimate of sigma `s` moves by at most `s |D| |x|`.
With `k = s |D|` for the widest of all fault-tolerant estimates, the error e is therefore within the designed
levels plus `k (|offset| + |e|)`, and solving for e gives the levels that are published.

Whether a design is kept follows from the geometry alone, so the choice takes no share of the risk.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from monitor.engine.referee import Referee
from monitor.gnss.ranging.linearise import Linearisation
from monitor.integrity.exclusion import Judge, Verdict
from monitor.integrity.exclusion.candidates import ALL_IN_VIEW, Candidate
from monitor.integrity.model import Floats, LinearModel
from monitor.settings.monitoring import MonitoringSettings

# What keeping a design may add to a level: by wider sigmas, by sigmas that have fallen since, and by k.
_WIDER = 1.003
_LEAST_MEAN_SIGMA, _LEAST_SIGMA = 0.993, 0.985
_LARGEST_K = 0.006
# Between slower epochs no design would last, so none is widened.
_QUICK_S = 1.5


class _TurnedJudge(Judge):
    """Judges with an earlier design, and widens its levels for a turn of size |D|."""

    def __init__(self, judge: Judge, turn: float = 0.0) -> None:
        self._widest_m: dict[Candidate, tuple[float, float]] = {}
        vars(self).update(vars(judge))  # all that it has worked out, and will, is shared
        self._turn = turn

    @cached_property
    def widest_sigma_m(self) -> float:
        """In three dimensions, with nothing excluded. Where no level can be given, of the position."""
        if self.unmonitored_part >= 1:
            return math.hypot(*self._separations_of(ALL_IN_VIEW).sigma_m.tolist())
        return math.hypot(*self._widest_sigmas_m(ALL_IN_VIEW))

    def _widest_sigmas_m(self, candidate: Candidate) -> tuple[float, float]:
        """Horizontal and vertical, among the estimates whose errors enter the bound."""
        if candidate not in self._widest_m:
            separations = self._separations_of(candidate)
            variance = separations.variance * (separations.priors > 0) + separations.sigma_m[:, None] ** 2
            fault_free = (self._policy.max_inflation * separations.sigma_m) ** 2
            east, north, up = np.concatenate([variance, fault_free[:, None]], axis=1)
            self._widest_m[candidate] = math.sqrt((east + north).max()), math.sqrt(up.max())
        return self._widest_m[candidate]

    def _try(self, candidate: Candidate, measurements: Floats) -> Verdict:
        verdict = super()._try(candidate, measurements)
        if (protection := verdict.protection) is None or not self._turn:
            return verdict
        sigmas_m, level_m = self._widest_sigmas_m(candidate), protection.level_m
        k = self._turn * math.hypot(*sigmas_m)
        if not k < 1:
            return verdict._replace(protection=None)
        farthest_m = (math.hypot(*verdict.offset_m.tolist()) + math.hypot(*level_m.tolist())) / (1 - k)
        added_m, plain_m = np.multiply(sigmas_m, self._turn * farthest_m), protection.least_squares_level_m
        plain_m = None if plain_m is None else plain_m + added_m
        return verdict._replace(
            protection=protection._replace(level_m=level_m + added_m, least_squares_level_m=plain_m)
        )


class _Design(NamedTuple):
    rows: object  # whatever gives rows and columns their meaning
    model: LinearModel
    judge: _TurnedJudge


def _widened(geometry: Linearisation) -> LinearModel:
    """Each range's own sigma and its part of the shared ionosphere error."""
    design, sigma_m, count = geometry.model.design.copy(), geometry.model.sigma_m.copy(), len(geometry.rows)
    design[:count, : design.shape[1] - geometry.shares_ionosphere] /= _WIDER
    sigma_m[:count] *= _WIDER
    return LinearModel(design, sigma_m)


def _turn(kept: LinearModel, geometry: Linearisation) -> float:
    """|D|, or infinity if the kept sigmas no longer overbound, or have become too wide."""
    count = len(geometry.rows)
    ratio = geometry.model.sigma_m[:count] / kept.sigma_m[:count]
    change = geometry.model.design[:count] * ratio[:, None] - kept.design[:count]
    sizes, ratios = np.vecdot(change.T, change.T).tolist(), ratio.tolist()
    # With shared parts a + d: (a + d)(a + d)' <= (1 + t) a a' + (1 + 1/t) |d|² I, for t = _WIDER² - 1.
    shared = 0.0
    if geometry.shares_ionosphere:
        moved = change[:, -1] + kept.design[:count, -1] * (1 - 1 / _WIDER)
        shared = moved.dot(moved) / (1 - _WIDER**-2)
    holds = max(ratios) ** 2 + shared <= 1
    tight = min(ratios) >= _LEAST_SIGMA and sum(ratios) >= _LEAST_MEAN_SIGMA * count
    return math.sqrt(sum(sizes[:3])) if holds and tight else math.inf


def _can_keep(settings: MonitoringSettings) -> bool:
    """The proof is for the integrity bound, with no biases and no faults that the lines of sight shape."""
    errors, systems = settings.errors, settings.systems.by_letter().values()
    rotations = settings.risk.p_eop_all_systems or any(system.p_eop for system in systems)
    plain = errors.bias_m == 0 and errors.accuracy_ratio == 1 and not rotations
    return plain and settings.method in ("ib-ls", "ib-odo") and not settings.limits.vertical_accuracy_sigma_m


class KeptDesign:
    def __init__(self, settings: MonitoringSettings, referee: Referee) -> None:
        self._referee, self._allowed = referee, _can_keep(settings)
        self._design: _Design | None = None
        self._gps_s, self._quick = -math.inf, False

    def judge_of(self, geometry: Linearisation) -> tuple[Linearisation, Judge | None]:
        """The geometry comes back with the model that the judge has."""
        if (gps_s := geometry.transmissions.gps_s) != self._gps_s:
            self._gps_s, self._quick = gps_s, 0 < gps_s - self._gps_s <= _QUICK_S
        satellites, floors = geometry.satellites, geometry.prior_floors
        if not (self._allowed and self._quick):
            return geometry, self._referee.judge_of(geometry.model, satellites, floors)
        delayed = geometry.transmissions.ranges.delayed_systems
        rows, design, turn = (satellites, floors, geometry.selection.clock_names, delayed), self._design, 0.0
        if design and design.rows == rows:
            turn = _turn(design.model, geometry)
            if not turn * design.judge.widest_sigma_m <= _LARGEST_K:
                design = None
        if design is None or design.rows != rows:
            model, turn = _widened(geometry), 0.0
            if (judge := self._referee.judge_of(model, satellites, floors)) is None:
                return geometry, None
            design = self._design = _Design(rows, model, _TurnedJudge(judge))
        measurements = geometry.measurements * geometry.model.sigma_m / design.model.sigma_m
        return replace(geometry, model=design.model, measurements=measurements), _TurnedJudge(
            design.judge, turn
        )
