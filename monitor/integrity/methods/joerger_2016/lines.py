"""The integrity bound along lines `s = s0 - β d_j` through least squares: what IB ODO searches."""

from typing import NamedTuple

import numpy as np

from monitor.integrity.bound import ROUNDING_SLACK_M, BoundedEstimator, own_levels_m
from monitor.integrity.deviations import own_deviations, threshold_factor
from monitor.integrity.method import Budget
from monitor.integrity.methods.common.caps import AccuracyCaps
from monitor.integrity.methods.joerger_2016.rough_tails import rough_terms, single
from monitor.integrity.model import Flags, Floats, Indices, norm
from monitor.integrity.separation import Separations
from monitor.integrity.tails import Tails

# The shortlist has every hypothesis within this factor of the likeliest, and so many of the others.
_LIKELY_RATIO = 100
_UNLIKELY_COUNT = 24


class Lines(NamedTuple):
    """Arrays broadcast to (axes, lines, points, terms). The first term is the fault-free one.

    `T_i² = square - β (cross - β own_square)`.
    """

    separations: Separations
    directions: Floats  # (axes, lines, rows): d_j
    reach: Floats  # (axes, lines, 1): the largest β
    square: Floats
    cross: Floats
    own_square: Floats
    at_rest: Tails  # the terms without their thresholds
    margin_m: Floats  # how far above its offset each term alone meets the budget

    def in_single_precision(self) -> "Lines":
        square, cross, own_square, *at_rest, margin_m = map(
            single, (self.square, self.cross, self.own_square, *self.at_rest, self.margin_m)
        )
        return Lines(
            self.separations,
            self.directions,
            self.reach,
            square,
            cross,
            own_square,
            Tails(*at_rest),
            margin_m,
        )

    def tails(self, beta: Floats) -> Tails:
        """For β of shape (axes, lines, points)."""
        separations, column = self.separations, beta.astype(self.square.dtype)[..., None]
        offset_m = np.sqrt(np.abs(self.square - column * (self.cross - column * self.own_square)))
        offset_m += self.at_rest.offset_m
        if separations.model.bias is None:
            offset_m[..., 0] = 0.0
        else:
            weights = separations.least_squares[:, None, None] - column * self.directions[:, :, None]
            offset_m[..., 0] = separations.bias_m(weights)
        sigma_m = np.empty_like(offset_m)
        sigma_m[...] = self.at_rest.sigma_m
        sigma_m[..., 0] = np.hypot(sigma_m[..., 0], beta * norm(self.directions)[..., None])
        return Tails(self.at_rest.weight, offset_m, sigma_m)


def _terms(start: BoundedEstimator, budget: Budget, steepest: Indices, shortlist: bool) -> Indices:
    """(axes, terms): the fault-free term, then all faults, or those that could come to set the level."""
    priors, axis_count = start.separations.hypotheses.priors, len(steepest)
    if shortlist and len(priors) > 3 * _UNLIKELY_COUNT:
        likely = priors > priors.max() / _LIKELY_RATIO
        count = int(np.count_nonzero(likely)) + _UNLIKELY_COUNT
        if count < len(priors):
            needs_m = own_levels_m(start.separations, start.tails, budget.integrity, 1 / 16)[:, 1:]
            rank = np.where(likely, -np.inf, -needs_m)
            rank[np.arange(axis_count), steepest] = -np.inf
            terms = np.zeros((axis_count, count + 1), dtype=np.intp)
            terms[:, 1:] = rank.argpartition(count, axis=1)[:, :count] + 1
            return terms
    return np.arange(len(priors) + 1)[None].repeat(axis_count, axis=0)


def _largest_beta(start: BoundedEstimator, budget: Budget, directions: Floats) -> Floats:
    """The β at which accuracy forbids more, or the fault-free term alone would raise the level."""
    separations = start.separations
    sigma_m = np.minimum(
        separations.sigma_m * budget.max_inflation,
        start.level_m / own_deviations(separations, budget.integrity)[:, 0],
    )
    room_m2 = np.maximum(sigma_m**2 - separations.sigma_m**2, 0.0)[:, None]
    beta: Floats = np.sqrt(room_m2 / (np.vecdot(directions, directions) + 1e-12))
    if np.isfinite(budget.max_accuracy_sigma_m).any():
        caps = AccuracyCaps.of(separations, budget)
        beta = np.minimum(beta, np.transpose([caps.reach(-line) for line in directions.swapaxes(0, 1)]))
    return beta


def _promising_terms(listed: Tails, margin_m: Floats, steepest: Flags, level_m: Floats) -> Indices:
    """(axes, 3): the steepest, as in the paper; the riskiest at a level; and the one that alone needs most.

    With unequal priors the steepest is often too unlikely to matter, and the riskiest a saturated term.
    """
    scores = np.array([steepest, rough_terms(listed, level_m), listed.offset_m + margin_m])
    terms: Indices = scores[..., 1:].argmax(axis=-1).T + 1
    return terms


def lines_from(start: BoundedEstimator, budget: Budget, level_m: Floats, shortlist: bool) -> Lines:
    separations, tails = start.separations, start.tails
    steepest = (separations.slope * (separations.hypotheses.priors > 0)).argmax(axis=1)
    axes, terms = np.arange(len(level_m))[:, None], _terms(start, budget, steepest, shortlist)
    faults = terms - 1  # -1 for the fault-free term, whose entries are replaced later
    flat = axes * len(tails.weight) + terms
    listed = Tails(tails.weight.take(terms), tails.offset_m.take(flat), tails.sigma_m.take(flat))
    margin_m = listed.sigma_m * own_deviations(separations, budget.integrity).take(flat)
    vectors = separations.select(faults)
    directions = vectors[axes, _promising_terms(listed, margin_m, faults == steepest[:, None], level_m)]
    squared_factor = threshold_factor(separations, budget.false_alert)[:, None] ** 2
    weighted = squared_factor[..., None] * separations.accuracy_weighted(directions)
    bias_m = separations.bias_m(separations.least_squares[:, None] - vectors)
    return Lines(
        separations,
        directions,
        _largest_beta(start, budget, directions)[..., None],
        (squared_factor * np.vecdot(vectors, separations.accuracy_weighted(vectors)))[:, None, None],
        (2 * weighted @ vectors.swapaxes(1, 2))[:, :, None],
        np.vecdot(directions, weighted)[..., None, None],
        Tails(
            *[values[:, None, None] for values in (listed.weight, bias_m + ROUNDING_SLACK_M, listed.sigma_m)]
        ),
        margin_m[:, None, None],
    )
