"""Geometries about to be judged, with what the case allows each to spend."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from monitor.integrity.method import Budget
from monitor.integrity.model import UP, Flags, Floats, Indices, norm
from monitor.integrity.separation import Separations, separate, separate_stack
from monitor.integrity.tails import Tails
from monitor.study.availability.geometries import Group
from monitor.study.availability.results import Verdicts, unavailable
from monitor.study.availability.scenario import Assumptions


class Trial(NamedTuple):
    assumptions: Assumptions
    batch: Separations  # a stack
    integrity: Floats  # what the unmonitored prior leaves of the budget
    accuracy_bias: Floats

    def only(self, chosen: Flags | Indices) -> "Trial":
        return Trial(
            self.assumptions, self.batch.only(chosen), self.integrity[chosen], self.accuracy_bias[chosen]
        )

    @property
    def budget(self) -> Budget:
        asked = self.assumptions
        false_alert = np.full_like(self.integrity, asked.false_alert_risk)
        return Budget(
            self.integrity, false_alert, max_accuracy_sigma_m=asked.accuracy_sigma_limit_m or np.inf
        )

    def value(self, tails: Tails) -> Floats:
        """Levels if the case asks for them, else risks at the alert limit."""
        asked = self.assumptions
        return tails.level_m(self.integrity) if asked.levels else tails.risk(np.array(asked.alert_limit_m))

    def geometries(self) -> Iterator[tuple[Separations, Budget]]:
        """One by one, for the methods that take no stack."""
        budget, batch = self.budget, self.batch
        for index, integrity in enumerate(self.integrity[:, None]):
            own = replace(budget, integrity=integrity, false_alert=budget.false_alert[:1])
            yield separate(batch.model.of_stack(index), batch.hypotheses, [UP]), own

    def verdicts(self, value: Floats, weights: Floats | None = None) -> Verdicts:
        """From levels if the case asks for them, else from risks. Weights are an optimised estimator's."""
        if self.assumptions.levels:
            return self.verdicts_from_levels(value, weights)
        return self._verdicts(value <= self.integrity, weights)

    def verdicts_from_levels(self, level_m: Floats, weights: Floats | None = None) -> Verdicts:
        verdicts = self._verdicts(level_m <= self.assumptions.alert_limit_m, weights)
        verdicts["level_m"] = level_m
        return verdicts

    def _verdicts(self, bounded: Flags, weights: Floats | None) -> Verdicts:
        verdicts = unavailable(len(bounded))
        estimator = self.batch.least_squares if weights is None else weights
        accurate = self.batch.accuracy_sigma_m(estimator) <= self.budget.max_accuracy_sigma_m
        verdicts["available"] = bounded & accurate
        if weights is not None:
            verdicts["inflation"] = norm(weights) / self.batch.sigma_m
        return verdicts


def trial_of(group: Group, assumptions: Assumptions) -> tuple[Trial, Indices]:
    """The geometries that have a height and some budget left, and their indices."""
    (batch, solvable), table = separate_stack(group.models, group.hypotheses, UP), group.hypotheses
    integrity = assumptions.integrity_risk - (table.priors - batch.priors).sum(axis=1)
    if assumptions.count_unmonitored:
        # A fault of a subset is not monitored together with any other.
        integrity -= table.p_unmonitored + assumptions.p_eop_subset * (1 - table.p_fault_free)
    trial, hopeful = (
        Trial(assumptions, batch, integrity, group.accuracy_bias),
        solvable & (integrity > 0),
    )
    return (trial, group.indices) if hopeful.all() else (trial.only(hopeful), group.indices[hopeful])
