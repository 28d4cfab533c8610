import math
from itertools import combinations

import pytest

from monitor.integrity.candidates import SHAPE_SHARES, Candidate, budget_share
from monitor.integrity.hypotheses import MAX_HYPOTHESES, FaultEvent, likeliest
from tests.support.skies import random_sky


def total(hypotheses):
    return math.fsum([*hypotheses.priors, hypotheses.p_fault_free, hypotheses.p_unmonitored])


@pytest.mark.parametrize("counts", [(5,), (8, 6), (9, 8, 8, 7, 1), (4, 2)])
def test_no_probability_is_lost(counts):
    _, events, rows = random_sky(0, counts)
    hypotheses = likeliest(events, sum(counts), 3e-8)
    assert hypotheses.p_unmonitored <= 3e-8
    assert len({fault.rows for fault in hypotheses.faults}) == len(hypotheses.faults)
    for joined in (hypotheses, hypotheses.without(frozenset({0})), hypotheses.without(rows[0])):
        assert total(joined) == pytest.approx(1, abs=1e-14)
        assert all(fault.rows and not fault.rows & joined.excluded for fault in joined.faults)


def test_each_prior_is_that_of_the_combinations_which_remove_its_satellites():
    _, events, _ = random_sky(0, (3, 2), p_satellite=0.01, p_system=0.02)
    expected = {}
    for count in range(1, len(events) + 1):
        for chosen in combinations(events, count):
            rows = frozenset().union(*(event.rows for event in chosen))
            chance = math.prod(event.prior if event in chosen else 1 - event.prior for event in events)
            expected[rows] = expected.get(rows, 0) + chance
    hypotheses = likeliest(events, 5, -1.0)
    found = {fault.rows: prior for fault, prior in zip(hypotheses.faults, hypotheses.priors, strict=True)}
    assert found == pytest.approx(expected, rel=1e-9)


def test_a_very_unlikely_system_is_tested_but_paid_for_as_unmonitored():
    _, events, rows = random_sky(0, (8, 6), p_system=1e-9)
    hypotheses = likeliest(events, 14, 3e-8)
    index = [fault.rows for fault in hypotheses.faults].index(rows[0])
    assert hypotheses.priors[index] == 0
    assert hypotheses.p_unmonitored > 2e-9


def test_high_priors_leave_the_rest_unmonitored_rather_than_take_for_ever():
    events = tuple(FaultEvent(0.01, frozenset([row])) for row in range(60))
    hypotheses = likeliest(events, 60, 3e-8)
    assert len(hypotheses.faults) <= MAX_HYPOTHESES
    assert hypotheses.p_unmonitored > 1e-3
    assert total(hypotheses) == pytest.approx(1)


def test_the_shares_of_all_candidates_fit_in_the_budget():
    rows = random_sky(0, (4, 3, 3))[2]
    shares = [
        budget_share(Candidate(frozenset(systems), frozenset(satellites)), rows, 0.5)
        for system_count in range(4)
        for systems in combinations(range(3), system_count)
        for satellite_count in range(11)
        for satellites in combinations(
            set(range(10)) - Candidate(frozenset(systems)).rows(rows), satellite_count
        )
    ]
    assert sum(SHAPE_SHARES.values()) == pytest.approx(1)
    assert 0.95 < sum(shares) <= 1
