"""Signal power that this antenna has never seen, or that no longer depends on elevation."""

import math

import numpy as np
from msgspec import field

from monitor.engine.checks.census import STRONG_DBHZ, UPPER, Group
from monitor.engine.checks.check import Seen
from monitor.engine.checks.signs.lasting import LastingMemory, LastingSign, approached
from monitor.engine.checks.waypoint import Number
from monitor.engine.solver import Solution

# The strongest satellites vary by a decibel or two as the sky turns and the antenna tilts.
_HIGHER_DB = 4.0
# Up to this any antenna may see under an open sky, however weak the signals were before.
_ORDINARY_DBHZ = 48.0
_LEAST_LEARNED_S = 8.0
_CEILING_RISE_S = 10.0
# A ceiling from a sky with fewer satellites than this share of today's was learned under cover.
_OPEN_SHARE = 0.75


class _Ceilings(LastingMemory):
    top_dbhz: dict[str, Number] = field(default_factory=dict)  # by system letter
    strong: dict[str, int] = field(default_factory=dict)
    learned_s: Number = 0.0


def _upper_groups(seen: Seen) -> list[Group]:
    return [group for group in seen.census.groups if group.band == UPPER]


class HighPower(LastingSign[_Ceilings]):
    name = sign = "power_high"

    def __init__(self) -> None:
        super().__init__(_Ceilings())

    def shows(self, seen: Seen) -> bool | None:
        memory = self.memory
        higher = [
            group.top_dbhz >= max(memory.top_dbhz[group.system] + _HIGHER_DB, _ORDINARY_DBHZ)
            and memory.strong.get(group.system, 0) >= _OPEN_SHARE * group.strong
            for group in _upper_groups(seen)
            if group.top_dbhz and group.system in memory.top_dbhz
        ]
        if not higher:
            return None
        return memory.learned_s >= _LEAST_LEARNED_S and 2 * sum(higher) >= len(higher)

    def learn(self, seen: Seen) -> None:
        memory = self.memory
        groups = [(group, group.top_dbhz) for group in _upper_groups(seen) if group.top_dbhz]
        rise_s = min(memory.learned_s / 4, _CEILING_RISE_S) + 1e-3
        for group, top_dbhz in groups:
            known_dbhz = memory.top_dbhz.get(group.system)
            memory.top_dbhz[group.system] = approached(known_dbhz, top_dbhz, seen.step_s, rise_s, math.inf)
            memory.strong[group.system] = max(memory.strong.get(group.system, 0), group.strong)
        memory.learned_s += seen.step_s if groups else 0.0


# Satellites of one system differ by about 1.5 dB in what they send, and an antenna's pattern adds to that.
_UNNATURAL_SPREAD_DB, _SMALL_SPREAD_DB = 1.2, 2.2
_SHRUNK_SHARE = 0.6
_LEAST_FREEDOM = 5
# Even an antenna made for low satellites gains more than this from the lower half of the sky to the upper.
_LEAST_GAIN_DB = 1.5
_LEAST_SPAN_RAD = math.radians(30.0)
_SPREAD_MEAN_S = 60.0


class _Spread(LastingMemory):
    usual_db: Number | None = None


class FlatPower(LastingSign[_Spread]):
    name = sign = "power_flat"

    def __init__(self) -> None:
        super().__init__(_Spread())

    def begin(self) -> None:
        self._spread_db: float | None = None

    def shows(self, seen: Seen) -> bool | None:
        groups = _upper_groups(seen)
        spread_db = self._spread_db = _spread_db(groups)
        if spread_db is None:
            return None
        shrunk_db = min(_SHRUNK_SHARE * (self.memory.usual_db or 0.0), _SMALL_SPREAD_DB)
        if spread_db > max(_UNNATURAL_SPREAD_DB, shrunk_db):
            return False
        gain_db = _gain_db(groups, seen.solution) if seen.solution else None
        return None if gain_db is None else gain_db < _LEAST_GAIN_DB

    def learn(self, seen: Seen) -> None:
        if self._spread_db is not None:
            self.memory.usual_db = approached(
                self.memory.usual_db, self._spread_db, seen.step_s, _SPREAD_MEAN_S, _SPREAD_MEAN_S
            )


def _spread_db(groups: list[Group]) -> float | None:
    """The standard deviation of strong signals about the mean of their own system."""
    squares, freedom = 0.0, 0
    for group in groups:
        if group.strong > 1:
            values = [value for value in group.cn0_dbhz if value >= STRONG_DBHZ]
            squares += math.hypot(*values) ** 2 - sum(values) ** 2 / len(values)
            freedom += len(values) - 1
    return math.sqrt(max(squares, 0.0) / freedom) if freedom >= _LEAST_FREEDOM else None


def _gain_db(groups: list[Group], solution: Solution) -> float | None:
    """How much stronger the higher half of the satellites is; None if they are all at about one height."""
    geometry = solution.geometry
    elevations_rad = dict(zip(solution.satellites, geometry.elevation_rad[geometry.rows], strict=True))
    points = []
    for group in groups:
        pairs = zip(group.satellites, group.cn0_dbhz, strict=True)
        own = [
            (elevations_rad[name], cn0)
            for name, cn0 in pairs
            if cn0 >= STRONG_DBHZ and name in elevations_rad
        ]
        points += [(elevation, cn0 - sum(each[1] for each in own) / len(own)) for elevation, cn0 in own]
    points.sort()
    if len(points) <= _LEAST_FREEDOM or points[-1][0] - points[0][0] < _LEAST_SPAN_RAD:
        return None
    above_mean_db, half = np.array(points)[:, 1], len(points) // 2
    return float(above_mean_db[-half:].mean() - above_mean_db[:half].mean())
