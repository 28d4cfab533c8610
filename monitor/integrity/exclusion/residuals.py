"""Least-squares residuals: a quick consistency test, and the search for the satellites that spoil it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from monitor.integrity.model import MIN_REDUNDANCY, Bundles, Flags, Floats, LinearModel, fit


@lru_cache(maxsize=1024)
def chi_square_limit(degrees_of_freedom: int, probability: float) -> float:
    return float(chdtri(degrees_of_freedom, probability))


class Residuals(NamedTuple):
    values: Floats  # R z
    projector: Floats
    redundancy: int
    bundles: Bundles | None = None  # without them satellite i is row i

    @property
    def chi_square(self) -> float:
        return float(self.values @ self.values)

    def _row_scores(self) -> Floats:
        """How much of the chi-square each row's removal would take away."""
        diagonal = self.projector.diagonal()
        scores: Floats = self.values**2 * (diagonal > MIN_REDUNDANCY) / np.maximum(diagonal, MIN_REDUNDANCY)
        return scores

    def _scores(self, count: int) -> Floats:
        """The same for each of the `count` satellites."""
        if self.bundles is None:
            return self._row_scores()[:count]
        rows, present = self.bundles
        values = self.values[rows] * present
        blocks = self.projector[rows[:, :, None], rows[:, None]] * (present[:, :, None] & present[:, None])
        blocks += MIN_REDUNDANCY * np.eye(rows.shape[1])
        scores: Floats = np.vecdot(values, np.linalg.solve(blocks, values[..., None])[..., 0])
        return scores

    def plausible(self, false_alert: float) -> bool:
        """Whether their sum, and each one alone, is as small as noise makes it."""
        if self.redundancy == 0:
            return True
        chi_square, own_limit = self.chi_square, chi_square_limit(1, false_alert / 2 / len(self.values))
        if not chi_square <= chi_square_limit(self.redundancy, false_alert / 2):
            return False
        return chi_square <= own_limit or bool(self._row_scores().max() <= own_limit)

    def without(self, *satellites: int) -> "Residuals":
        values, projector, redundancy, bundles = self
        for row in satellites if bundles is None else bundles.rows_of(list(satellites)):
            column = projector[row]
            if column[row] > MIN_REDUNDANCY:
                values = values - column * (values[row] / column[row])
                projector = projector - np.outer(column, column / column[row])
                redundancy -= 1
        return Residuals(values, projector, redundancy, bundles)

    def _worst_one(self, choosable: Flags, taken: list[int]) -> int:
        scores = np.where(choosable, self.without(*taken)._scores(len(choosable)), -1.0)
        scores[taken] = -1.0
        return int(scores.argmax())

    def _worst_pair(self, choosable: Flags) -> list[int]:
        count = len(choosable)
        projector, values = self.projector[:count, :count], self.values[:count]
        diagonal = np.maximum(projector.diagonal(), MIN_REDUNDANCY)
        gain = projector / diagonal[:, None]
        pivots = diagonal - gain * projector
        second = (values - gain * values[:, None]) ** 2 / np.maximum(pivots, MIN_REDUNDANCY)
        scores = self._scores(count)[:, None] + second * (pivots > MIN_REDUNDANCY)
        scores[~(choosable & choosable[:, None]) | np.eye(count, dtype=bool)] = -1.0
        return list(divmod(int(scores.argmax()), count))

    def worst(self, choosable: Flags, count: int) -> list[int]:
        """The satellites whose removal leaves the least chi-square: exact for one, and for two with a row
        each; else by a local search."""
        chosen = self._worst_pair(choosable) if count >= 2 and self.bundles is None else []
        exact = max(len(chosen), 1)
        while len(chosen) < count:
            chosen.append(self._worst_one(choosable, chosen))
        if count > exact:
            # Several faults can mask each other, so each choice is made again in view of the later ones.
            for _ in range(count):
                chosen = [*chosen[1:], self._worst_one(choosable, chosen[1:])]
        return chosen


def survey(model: LinearModel, measurements: Floats, kept: Flags) -> tuple[Residuals, Floats]:
    """Least squares on some of the satellites: its residuals, and its east, north and up."""
    fitted = fit(model.design, model.rows_kept(kept), model.idle_states(kept[None])[0])
    residuals = Residuals(
        fitted.projector @ measurements, fitted.projector, int(fitted.redundancy), model.bundles
    )
    return residuals, fitted.weights[:3] @ measurements
