"""Exclusion candidates and their shares of the integrity budget, which are fixed before any residual."""

import math
from collections.abc import Sequence
from typing import NamedTuple

# (whole systems, further satellites) -> share of the exclusion budget, divided evenly among the candidates
# of that shape. They sum to one. Shapes are tried in this order.
SHAPE_SHARES = {
    (0, 1): 0.55,
    (0, 2): 0.08,
    (1, 0): 0.30,
    (0, 3): 0.015,
    (1, 1): 0.03,
    (0, 4): 0.005,
    (1, 2): 0.008,
    (2, 0): 0.007,
    (0, 5): 0.003,
    (0, 6): 0.002,
}


class Candidate(NamedTuple):
    """What a solution leaves out: systems by their index, and satellites of other systems by their row."""

    systems: frozenset[int] = frozenset()
    satellites: frozenset[int] = frozenset()

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.systems), len(self.satellites)

    def rows(self, system_rows: Sequence[frozenset[int]]) -> frozenset[int]:
        return self.satellites.union(*(system_rows[system] for system in self.systems))


ALL_IN_VIEW = Candidate()


def budget_share(
    candidate: Candidate, system_rows: Sequence[frozenset[int]], exclusion_share: float
) -> float:
    """Over all candidates, all-in-view included, the shares sum to one at most."""
    if candidate == ALL_IN_VIEW:
        return 1 - exclusion_share
    systems, satellites = candidate.shape
    rivals = math.comb(len(system_rows), systems) * math.comb(sum(map(len, system_rows)), satellites)
    return exclusion_share * SHAPE_SHARES.get(candidate.shape, 0.0) / rivals
