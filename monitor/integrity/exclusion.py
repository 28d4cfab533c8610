"""Fault detection and exclusion for one geometry.

Every candidate, all-in-view included, has a share of the budget that depends on geometry alone, and its
level bounds P(its error exceeds the level and its tests pass) by that share. The sum over candidates
therefore bounds the risk whichever candidate is picked, and however it is picked.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from monitor.integrity.candidates import ALL_IN_VIEW, SHAPE_SHARES, Candidate, budget_share
from monitor.integrity.hypotheses import FaultEvent, Hypotheses, likeliest
from monitor.integrity.method import Budget, Protection, Protector
from monitor.integrity.model import POSITION_AXES, Flags, Floats, LinearModel, fit
from monitor.integrity.residuals import Residuals, chi_square_limit
from monitor.integrity.separation import NoSolutionError, Separations, separate

# Of the false-alert budget, for the residual test. An optimised estimator's own tests can overlook a gross
# fault on a satellite that hardly moves it. That is safe, but users want such a satellite named.
_RESIDUAL_TEST_SHARE = 0.05
# How often a healthy satellite may seem to disagree, which only restarts its hold time.
_DISAGREEMENT_PROBABILITY = 1e-3
# Designing a candidate's estimator is the costly step of a search.
_MAX_TRIALS = 5
_MOST_SPARED = 2


@dataclass(frozen=True, eq=False)
class Policy:
    """The method, the budgets of one epoch, and their shares."""

    design: Callable[[Separations, Budget], Protector]
    integrity_risk: float
    false_alert_risk: float
    axis_shares: Floats
    exclusion_share: float
    unmonitored_share: float
    max_inflation: Floats | float = np.inf
    max_accuracy_sigma_m: Floats | float = np.inf


class Verdict(NamedTuple):
    consistent: bool
    excluded: Candidate
    offset_m: Floats  # east, north, up
    residuals: Residuals
    protection: Protection | None  # None if inconsistent, or if the redundancy cannot support a bound
    starved: bool = False  # what was held out leaves no position


@lru_cache(maxsize=16)
def _joined(hypotheses: Hypotheses, excluded: frozenset[int]) -> Hypotheses:
    return hypotheses.without(excluded)


class Judge:
    """Judges measurements of one geometry. Raises NoSolutionError if that has no position."""

    def __init__(
        self,
        model: LinearModel,
        events: tuple[FaultEvent, ...],
        system_rows: tuple[frozenset[int], ...],
        policy: Policy,
    ) -> None:
        self._model, self._system_rows, self._policy = model, system_rows, policy
        goal = policy.unmonitored_share * policy.integrity_risk
        hypotheses = likeliest(events, len(model.design), goal)
        self.too_many_combinations = hypotheses.p_unmonitored > goal
        self._separations = {ALL_IN_VIEW: separate(model, hypotheses, POSITION_AXES)}
        self._monitored = self._separations[ALL_IN_VIEW].hypotheses
        self._protectors: dict[Candidate, Protector | None] = {}
        self._residual_false_alert = _RESIDUAL_TEST_SHARE * policy.false_alert_risk

    def judge(self, measurements: Floats, held: Candidate = ALL_IN_VIEW) -> Verdict:
        """The solution without `held` if it passes its tests, else the smallest exclusion that does."""
        verdict = self._try(held, measurements)
        if verdict.consistent or verdict.starved or self._policy.exclusion_share == 0:
            return verdict
        for candidate in islice(self._suspects(held, measurements), _MAX_TRIALS):
            mended = self._try(candidate, measurements)
            if mended.protection:
                return mended
            if mended.consistent and not verdict.consistent:
                verdict = mended
        return verdict

    def agrees(self, verdict: Verdict, part: Candidate, measurements: Floats) -> bool | None:
        """Whether an excluded part fits the rest; None if the rest cannot check it.

        A system agrees if all but a satellite or two do: those can be excluded on their own.
        """
        excluded, rest = verdict.excluded, verdict.residuals
        kept = self._kept(Candidate(excluded.systems - part.systems, excluded.satellites - part.satellites))
        with_part, returning = self._residuals(kept, measurements), ~self._kept(part)
        checks = with_part.redundancy - rest.redundancy
        if checks <= 0:
            return None
        for spared in range(min(_MOST_SPARED, checks // 3) + 1):
            growth = with_part.without(*with_part.worst_rows(returning, spared)).chi_square - rest.chi_square
            if growth <= chi_square_limit(checks - spared, _DISAGREEMENT_PROBABILITY):
                return True
        return False

    def _separations_of(self, candidate: Candidate) -> Separations:
        if candidate not in self._separations:
            hypotheses = _joined(self._monitored, candidate.rows(self._system_rows))
            self._separations[candidate] = separate(self._model, hypotheses, POSITION_AXES)
        return self._separations[candidate]

    def _design(self, candidate: Candidate) -> Protector | None:
        policy, separations = self._policy, self._separations_of(candidate)
        unmonitored = self._monitored.p_unmonitored
        share = budget_share(candidate, self._system_rows, policy.exclusion_share)
        # Hypotheses that this exclusion makes unobservable are charged to its own share.
        newly_unmonitored = separations.hypotheses.p_unmonitored - unmonitored
        integrity = share * (policy.integrity_risk - unmonitored) - newly_unmonitored
        if integrity <= 0:
            return None
        budget = Budget(
            integrity * policy.axis_shares,
            (policy.false_alert_risk - self._residual_false_alert) * policy.axis_shares,
            policy.max_inflation,
            policy.max_accuracy_sigma_m,
        )
        return policy.design(separations, budget)

    def _try(self, candidate: Candidate, measurements: Floats) -> Verdict:
        try:
            separations = self._separations_of(candidate)
        except NoSolutionError:
            residuals = self._residuals(self._kept(candidate), measurements)
            return Verdict(False, candidate, np.zeros(3), residuals, None, starved=True)
        projector = separations.projector
        residuals = Residuals(projector @ measurements, projector, separations.redundancy)
        consistent = residuals.plausible(self._residual_false_alert)
        if consistent:
            if candidate not in self._protectors:
                self._protectors[candidate] = self._design(candidate)
            if protector := self._protectors[candidate]:
                protection = protector.protect(measurements)
                consistent = not protection.alarm
                if consistent and np.isfinite(protection.level_m).all():
                    return Verdict(True, candidate, protection.offset_m, residuals, protection)
        return Verdict(consistent, candidate, separations.least_squares @ measurements, residuals, None)

    def _kept(self, candidate: Candidate) -> Flags:
        kept = np.ones(len(self._model.design), dtype=bool)
        kept[list(candidate.rows(self._system_rows))] = False
        return kept

    def _residuals(self, kept: Flags, measurements: Floats) -> Residuals:
        fitted = fit(self._model.design, kept)
        return Residuals(fitted.projector @ measurements, fitted.projector, int(fitted.redundancy))

    def _suspects(self, held: Candidate, measurements: Floats) -> Iterator[Candidate]:
        """Candidates that contain `held` and leave plausible residuals: smallest, then best, first."""
        is_satellite = ~self._kept(Candidate(frozenset(range(len(self._system_rows)))))
        for system_count, satellite_count in SHAPE_SHARES:
            found = []
            for start in self._with_systems(held, system_count):
                kept, more = self._kept(start), satellite_count - len(start.satellites)
                if not 0 <= more < (kept & is_satellite).sum() or (start == held and more == 0):
                    continue
                residuals = self._residuals(kept, measurements)
                rows = residuals.worst_rows(kept & is_satellite, more)
                residuals = residuals.without(*rows)
                # With no redundancy left any exclusion would pass, and so none is evidence.
                if residuals.redundancy > 0 and residuals.plausible(self._residual_false_alert):
                    found.append(
                        (residuals.chi_square, Candidate(start.systems, start.satellites.union(rows)))
                    )
            yield from (candidate for _, candidate in sorted(found, key=lambda entry: entry[0]))

    def _with_systems(self, held: Candidate, count: int) -> Iterator[Candidate]:
        for systems in map(frozenset, combinations(range(len(self._system_rows)), count)):
            if systems >= held.systems:
                yield Candidate(systems, held.satellites - Candidate(systems).rows(self._system_rows))
