"""One design of estimator and tests for several epochs, since the sky hardly turns in a second.

The design is made for sigmas a little wider than the model's, and serves while they still overbound it.
The lines of sight have turned meanwhile, which adds `D x` to the whitened measurements: D is the change of
the design's position columns, and x the true offset. An estimate of sigma `s` moves by at most `s |D| |x|`.
So `s |D|` for the widest of all fault-tolerant estimates is the k by which the judge widens its levels.

Whether a design is kept follows from the geometry alone, so the choice takes no share of the risk.
"""

import math
from functools import partial

import numpy as np
from msgspec.structs import replace

from monitor.engine.referee import Referee
from monitor.gnss.ranging.linearise import Linearisation
from monitor.integrity.exclusion import Judge
from monitor.integrity.exclusion.candidates import ALL_IN_VIEW, Candidate
from monitor.integrity.method import Protector
from monitor.integrity.model import LinearModel
from monitor.settings.monitoring import MonitoringSettings

# What keeping a design may add to a level: by wider sigmas, by sigmas that have fallen since, and by k.
_WIDER = 1.003
_LEAST_MEAN_SIGMA, _LEAST_SIGMA = 0.993, 0.985
_LARGEST_K = 0.006
# Between slower epochs no design would last, so none is widened.
QUICK_S = 1.5


class _Design:
    def __init__(self, rows: object, model: LinearModel, judge: Judge) -> None:
        """`rows` is whatever gives rows and columns their meaning."""
        self.rows, self.model, self.judge = rows, model, judge
        self._widest_m: dict[Candidate, tuple[float, float]] = {}

    def lasts(self, turn: float) -> bool:
        """Goes by the estimates with nothing excluded; where no level can be given, by the position."""
        if turn == math.inf:
            return False
        if self.judge.unmonitored_part >= 1:
            return turn * math.hypot(*self.judge.separations_of(ALL_IN_VIEW).sigma_m.tolist()) <= _LARGEST_K
        return turn * math.hypot(*self._widest_sigmas_m(ALL_IN_VIEW)) <= _LARGEST_K

    def k(self, turn: float, candidate: Candidate, _: Protector) -> tuple[float, float]:
        horizontal_m, vertical_m = self._widest_sigmas_m(candidate)
        return turn * horizontal_m, turn * vertical_m

    def _widest_sigmas_m(self, candidate: Candidate) -> tuple[float, float]:
        """Horizontal and vertical, among the estimates whose errors enter the bound."""
        if candidate not in self._widest_m:
            separations = self.judge.separations_of(candidate)
            variance = separations.variance * (separations.priors > 0) + separations.sigma_m[:, None] ** 2
            fault_free = (self.judge.policy.max_inflation * separations.sigma_m) ** 2
            east, north, up = np.concatenate([variance, fault_free[:, None]], axis=1)
            self._widest_m[candidate] = math.sqrt((east + north).max()), math.sqrt(up.max())
        return self._widest_m[candidate]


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
    ratios = ratio.tolist()
    room = 1 - max(ratios) ** 2
    if not (room >= 0 and min(ratios) >= _LEAST_SIGMA and sum(ratios) >= _LEAST_MEAN_SIGMA * count):
        return math.inf
    change = geometry.model.design[:count] * ratio[:, None] - kept.design[:count]
    # With shared parts a + d: (a + d)(a + d)' <= (1 + t) a a' + (1 + 1/t) |d|² I, for t = _WIDER² - 1.
    if geometry.shares_ionosphere:
        moved = change[:, -1] + kept.design[:count, -1] * (1 - 1 / _WIDER)
        if not moved.dot(moved) / (1 - _WIDER**-2) <= room:
            return math.inf
    turned = change[:, :3].ravel()
    return math.sqrt(turned.dot(turned))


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
            self._gps_s, self._quick = gps_s, 0 < gps_s - self._gps_s <= QUICK_S
        satellites, floors = geometry.satellites, geometry.prior_floors
        if not (self._allowed and self._quick):
            return geometry, self._referee.judge_of(geometry.model, satellites, floors)
        delayed = geometry.transmissions.ranges.delayed_systems
        rows, design = (satellites, floors, geometry.selection.clock_names, delayed), self._design
        if design and design.rows == rows and design.lasts(turn := _turn(design.model, geometry)):
            judge = design.judge.turned(partial(design.k, turn))
        else:
            model = _widened(geometry)
            if (fresh := self._referee.judge_of(model, satellites, floors)) is None:
                return geometry, None
            design = self._design = _Design(rows, model, fresh)
            judge = fresh
        measurements = geometry.measurements * geometry.model.sigma_m / design.model.sigma_m
        return replace(geometry, model=design.model, measurements=measurements), judge
