"""A stack of geometries against the same geometries one by one."""

import numpy as np
import pytest

from monitor.integrity.bound import (
    bound_least_squares,
    bound_tails,
    least_squares_tails,
    threshold_factor,
    thresholds_m,
)
from monitor.integrity.hypotheses import FaultEvent, all_combinations
from monitor.integrity.method import Budget
from monitor.integrity.methods.joerger_2016 import ib_odo
from monitor.integrity.model import UP, LinearModel
from monitor.integrity.separation import separate, separate_stack

FALSE_ALERT, INTEGRITY, COUNT = 4e-6, 1e-7, 6


def random_batch(sizes, max_faults=1, group=None, plain=True):
    random, rows = np.random.default_rng(sum(sizes)), sum(sizes)
    azimuth, elevation = random.uniform(0, 2 * np.pi, (COUNT, rows)), random.uniform(0.1, 1.5, (COUNT, rows))
    sight = np.stack(
        [np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)], -1
    )
    clocks = np.tile(np.repeat(np.eye(len(sizes)), sizes, axis=0), (COUNT, 1, 1))
    sigma_m, ratio, bias = random.uniform(0.5, 1, (3, COUNT, rows))
    design = np.concatenate([-sight, clocks], axis=-1) / sigma_m[..., None]
    models = LinearModel(design, sigma_m, None if plain else ratio, None if plain else bias)
    events = [FaultEvent(random.choice([1e-5, 1e-4]), frozenset([row])) for row in range(rows)]
    if group:
        systems = (range(sizes[0]), range(sizes[0], rows))
        events += [FaultEvent(1e-4, frozenset(members), group == "eop") for members in systems]
    return separate_stack(models, all_combinations(events, rows, max_faults), UP)[0]


def one_by_one(batch, max_accuracy_sigma_m=np.inf):
    budget = Budget(np.array([INTEGRITY]), np.array([FALSE_ALERT]), max_accuracy_sigma_m=max_accuracy_sigma_m)
    return [(separate(batch.model.of_stack(index), batch.hypotheses, [UP]), budget) for index in range(COUNT)]


KINDS = {
    "single faults": ((7, 6),),
    "dual faults with biases": ((7, 6), 2, None, False),
    "whole systems": ((7, 6), 2, "system", False),
    "Earth orientation": ((7, 6), 2, "eop"),
    "a lone satellite on its clock": ((8, 1), 2),
    "faults that cannot be observed": ((6,), 3),
}


@pytest.mark.parametrize("kind", KINDS)
def test_least_squares_is_that_of_each_geometry(kind):
    batch = random_batch(*KINDS[kind])
    tails = least_squares_tails(batch, threshold_factor(batch, np.full(COUNT, FALSE_ALERT)))
    risks = tails.risk(np.array(15.0))
    for index, (separations, budget) in enumerate(one_by_one(batch)):
        assert risks[index] == pytest.approx(
            bound_least_squares(separations, budget).risk(15.0)[0], rel=1e-5, abs=0
        )
        unmonitored = batch.hypotheses.p_unmonitored + (batch.hypotheses.priors - batch.priors[index]).sum()
        assert unmonitored == pytest.approx(separations.hypotheses.p_unmonitored, rel=1e-9, abs=0)


@pytest.mark.parametrize("kind", list(KINDS)[:4])
def test_the_search_finds_the_level_of_each_geometry_and_its_weights_bear_it_out(kind):
    batch = random_batch(*KINDS[kind])
    weights, levels_m = ib_odo.search(
        batch, Budget(np.full(COUNT, INTEGRITY), np.full(COUNT, FALSE_ALERT)), ib_odo.SURVEY
    )
    for index, (separations, budget) in enumerate(one_by_one(batch)):
        assert levels_m[index] == pytest.approx(ib_odo.published(separations, budget).level_m[0], rel=2e-3)
        own = weights[index][None]
        tails = bound_tails(separations, own, thresholds_m(separations, budget.false_alert, own))
        assert tails.risk(levels_m[index][None])[0] <= INTEGRITY * (1 + 1e-6)


@pytest.mark.parametrize("limit_m", [np.inf, 1.0])
def test_the_risk_at_a_limit_is_that_of_each_geometry(limit_m):
    batch, compared = random_batch((7, 6)), 0
    for index, (separations, budget) in enumerate(one_by_one(batch, limit_m)):
        alert_limit_m = 1.02 * ib_odo.published(separations, budget).level_m[0]
        weights, risk = ib_odo.search(batch.only([index]), budget, ib_odo.SURVEY, alert_limit_m)
        assert risk[0] == pytest.approx(ib_odo.least_risk(separations, budget, alert_limit_m)[1][0], rel=0.02)
        assert np.linalg.norm(weights) <= max(limit_m, batch.sigma_m[index] + 1e-12)
        compared += np.linalg.norm(weights) > batch.sigma_m[index]
    assert compared
