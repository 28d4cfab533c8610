"""Judging by the residual test, with Perea's Earth-orientation fault across systems (section V-B).

Such a fault strikes any few satellites. One test serves every subset, so the steepest stands for them all.
"""

from functools import lru_cache
from itertools import combinations

import numpy as np

from monitor.integrity.bound import least_squares_tails
from monitor.integrity.methods.joerger_2012.chi_square import ChiSquareRisk, detector
from monitor.integrity.model import EAST, NORTH, Flags, Floats
from monitor.integrity.separation import Separations
from monitor.study.availability.results import Verdicts
from monitor.study.availability.trial import Trial

# Keeps a fault that the test cannot see finite, and far steeper than any other.
_RIDGE = 1e-10
_SEARCH_NUMBERS = 1_000_000


@lru_cache(maxsize=16)
def _subsets(rows: int, largest: int) -> tuple[Flags, Floats]:
    """(subsets, rows), and which pairs of rows each holds, (pairs, subsets), as often as a sum has them."""
    members = [chosen for size in range(1, largest + 1) for chosen in combinations(range(rows), size)]
    subsets = np.zeros((len(members), rows), dtype=bool)
    for subset, chosen in zip(subsets, members, strict=True):
        subset[list(chosen)] = True
    first, second = np.triu_indices(rows)
    pairs: Floats = np.where(first == second, 1.0, 2.0) * (subsets[:, first] & subsets[:, second])
    return subsets, pairs.T


def _steepest_of(horizontal: Floats, projector: Floats, least_squares: Floats, largest: int) -> Flags:
    """Equation 40 for every subset, where TᵀRT is a 2 × 2 matrix."""
    subsets, pairs = _subsets(horizontal.shape[1], largest)
    east, north = horizontal[..., 0], horizontal[..., 1]
    first, second = np.triu_indices(horizontal.shape[1])
    shared = projector[:, first, second]

    def product(one: Floats, other: Floats) -> Floats:
        return (shared * (one[:, first] * other[:, second] + one[:, second] * other[:, first]) / 2) @ pairs

    ee, nn, en = product(east, east) + _RIDGE, product(north, north) + _RIDGE, product(east, north)
    pull_east, pull_north = (least_squares * east) @ subsets.T, (least_squares * north) @ subsets.T
    squared = pull_east**2 / ee + (pull_north - pull_east * en / ee) ** 2 / np.maximum(
        nn - en**2 / ee, _RIDGE
    )
    steepest: Flags = subsets[squared.argmax(axis=1)]
    return steepest


def steepest_subsets(batch: Separations, largest: int) -> tuple[Flags, Floats]:
    """For each geometry the rows, and the separation d, of the steepest such fault. Both are (g, n)."""
    design = batch.model.design
    horizontal, projector = design[..., [EAST, NORTH]], batch.projector
    step = max(_SEARCH_NUMBERS // len(_subsets(design.shape[1], largest)[0]), 1)
    parts = [slice(start, start + step) for start in range(0, len(design), step)]
    rows = np.concatenate(
        [_steepest_of(horizontal[p], projector[p], batch.least_squares[p], largest) for p in parts]
    )
    basis = horizontal * rows[..., None]
    seen, across = projector @ basis, basis.swapaxes(1, 2)
    gain = np.linalg.solve(across @ seen + _RIDGE * np.eye(2), across @ batch.least_squares[..., None])
    return rows, (seen @ gain)[..., 0]


def _with_steepest_subset(trial: Trial) -> Separations:
    _, vectors = steepest_subsets(trial.batch, trial.assumptions.eop_subset_size)
    return trial.batch.with_fault(trial.assumptions.p_eop_subset, vectors)


def _exact_risk(batch: Separations, false_alert: float) -> ChiSquareRisk:
    freedoms, tested_by = np.unique(batch.blocks.redundancy[:, 0], return_inverse=True)
    return ChiSquareRisk(
        batch.sigma_m,
        batch.bias_m(batch.least_squares),
        batch.slope,
        batch.tolerant_bias_m,
        batch.hypotheses.priors,
        tuple(detector(freedom, false_alert) for freedom in freedoms.tolist()),
        tested_by[:, None],
    )


def judge_residuals(trial: Trial) -> Verdicts:
    asked = trial.assumptions
    batch = _with_steepest_subset(trial) if asked.p_eop_subset else trial.batch
    if asked.levels:
        return trial.verdicts(_exact_risk(batch, asked.false_alert_risk).level_m(trial.integrity))
    # Residuals that pass keep every separation within the threshold's root times its sigma.
    thresholds = [
        detector(freedom, asked.false_alert_risk).threshold
        for freedom in batch.blocks.redundancy[:, 0].tolist()
    ]
    risk = trial.value(least_squares_tails(batch, np.sqrt(thresholds)))
    if (left := risk > trial.integrity).any():
        risk[left] = _exact_risk(batch.only(left), asked.false_alert_risk).at_limit(asked.alert_limit_m)
    return trial.verdicts(risk)
