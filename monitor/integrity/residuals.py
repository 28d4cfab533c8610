"""Least-squares residuals: a quick consistency test, and the search for the rows that spoil it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from monitor.integrity.model import Flags, Floats
from monitor.integrity.separation import MIN_REDUNDANCY


@lru_cache(maxsize=1024)
def chi_square_limit(degrees_of_freedom: int, probability: float) -> float:
    return float(chdtri(degrees_of_freedom, probability))


class Residuals(NamedTuple):
    values: Floats  # R z
    projector: Floats
    redundancy: int

    @property
    def chi_square(self) -> float:
        return float(self.values @ self.values)

    def _row_scores(self) -> Floats:
        """How much of the chi-square each row's removal would take away."""
        diagonal = self.projector.diagonal()
        scores: Floats = self.values**2 * (diagonal > MIN_REDUNDANCY) / np.maximum(diagonal, MIN_REDUNDANCY)
        return scores

    def plausible(self, false_alert: float) -> bool:
        """Whether their sum, and each one alone, is as small as noise makes it."""
        if self.redundancy == 0:
            return True
        if not self.chi_square <= chi_square_limit(self.redundancy, false_alert / 2):
            return False
        return bool(self._row_scores().max() <= chi_square_limit(1, false_alert / 2 / len(self.values)))

    def without(self, *rows: int) -> "Residuals":
        values, projector, redundancy = self
        for row in rows:
            column = projector[row]
            if column[row] > MIN_REDUNDANCY:
                values = values - column * (values[row] / column[row])
                projector = projector - np.outer(column, column / column[row])
                redundancy -= 1
        return Residuals(values, projector, redundancy)

    def _worst_row(self, choosable: Flags, taken: list[int]) -> int:
        scores = np.where(choosable, self.without(*taken)._row_scores(), -1.0)
        scores[taken] = -1.0
        return int(scores.argmax())

    def _worst_pair(self, choosable: Flags) -> list[int]:
        diagonal = np.maximum(self.projector.diagonal(), MIN_REDUNDANCY)
        gain = self.projector / diagonal[:, None]
        pivots = diagonal - gain * self.projector
        second = (self.values - gain * self.values[:, None]) ** 2 / np.maximum(pivots, MIN_REDUNDANCY)
        scores = self._row_scores()[:, None] + second * (pivots > MIN_REDUNDANCY)
        scores[~(choosable & choosable[:, None]) | np.eye(len(scores), dtype=bool)] = -1.0
        return list(divmod(int(scores.argmax()), len(scores)))

    def worst_rows(self, choosable: Flags, count: int) -> list[int]:
        """The rows whose removal leaves the least chi-square: exact up to two, then a local search."""
        rows = self._worst_pair(choosable) if count >= 2 else []
        while len(rows) < count:
            rows.append(self._worst_row(choosable, rows))
        if count > 2:
            # Several faults can mask each other, so each choice is made again in view of the later ones.
            for _ in range(count):
                rows = [*rows[1:], self._worst_row(choosable, rows[1:])]
        return rows
