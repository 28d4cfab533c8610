"""A design that serves several epochs, against one that is made anew for each."""

from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

from monitor.engine import kept_design
from tests.support.replays import play, recorded, simulated, with_epochs
from tests.support.restarts import cut

LOGS = {
    "two bands": lambda: cut(recorded("logs/f9p_static_known_genoa.ubx"), 0, 60),
    "one band, walking": lambda: cut(recorded("pairs/galway/rover.ubx.gz"), 0, 120),
}


@cache
def kept_and_fresh(name):
    records = LOGS[name]()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kept_design, "QUICK_S", 0.0)
        fresh = play(records, preloaded=True)
    pairs = zip(play(records, preloaded=True), fresh, strict=True)
    return [(one.findings.solution, other.findings.solution) for one, other in pairs if one.report.protection]


def models(played):
    return [outcome.findings.solution.geometry.model for outcome in played[1:]]


def in_metres(solution):
    """The rows of the satellites, and the covariance of their errors."""
    model, count = solution.geometry.model, len(solution.satellites)
    design = (model.design * model.sigma_m[:, None])[:count]
    shared_m = design[:, -1] * solution.geometry.shares_ionosphere
    return design[:, :3], np.diag(model.sigma_m[:count] ** 2) + np.outer(shared_m, shared_m)


@pytest.mark.parametrize("name", LOGS)
def test_it_often_serves_and_costs_under_two_percent(name):
    pairs = kept_and_fresh(name)
    assert len({id(kept.geometry.model) for kept, _ in pairs}) < 0.6 * len(pairs)
    ratios = np.array([np.divide(kept.levels, fresh.levels) for kept, fresh in pairs])
    assert 0.995 <= ratios.min() <= ratios.max() <= 1.02


@pytest.mark.parametrize("name", LOGS)
def test_its_errors_overbound_those_of_each_epoch_in_every_direction(name):
    for kept, fresh in kept_and_fresh(name):
        assert np.linalg.eigvalsh(in_metres(kept)[1] - in_metres(fresh)[1]).min() >= -1e-9


@pytest.mark.parametrize("name", LOGS)
def test_the_levels_cover_what_the_turn_does_to_an_estimate_without_any_one_system(name):
    needed = 0
    for kept, fresh in kept_and_fresh(name):
        model, count = kept.geometry.model, len(kept.satellites)
        if not kept.used.all():
            continue
        turn = np.zeros((len(model.design), 3))
        turn[:count] = (in_metres(fresh)[0] - in_metres(kept)[0]) / model.sigma_m[:count, None]
        designed_m = kept.judge.turned(None).judge(kept.geometry.measurements).protection.level_m
        added_m = kept.verdict.protection.level_m - designed_m
        # A base spends only a part of the budget on this solution.
        spent_m = kept.judge.spending(1.0).judge(kept.geometry.measurements).protection.level_m
        assert spent_m == pytest.approx(kept.verdict.protection.level_m, rel=0.002) or not added_m.any()
        for letter in {satellite[0] for satellite in kept.satellites} - {"G"}:
            rows = np.ones(len(turn))
            rows[:count] = [satellite[0] != letter for satellite in kept.satellites]
            moved = np.linalg.pinv(model.design * rows[:, None])[:3] @ turn * np.linalg.norm(designed_m)
            assert np.linalg.norm(moved[:2], 2) <= added_m[0] + 1e-4
            assert np.linalg.norm(moved[2]) <= added_m[1] + 1e-4
            needed += np.linalg.norm(moved[2]) > 0.01
    assert needed


def test_a_signal_that_weakens_ends_it_at_once():
    steady = models(play(simulated(12)))
    last_kept = max(index for index in range(2, 12) if steady[index - 1] is steady[index - 2])

    def weakened(index, epoch):
        weak = np.array([name == "G07" and index >= last_kept for name in epoch.signals.roster.satellites])
        cn0_dbhz = np.where(weak, 30.0, epoch.signals.cn0_dbhz)
        return replace(epoch, signals=replace(epoch.signals, cn0_dbhz=cn0_dbhz))

    changed = models(play(with_epochs(simulated(12), weakened)))
    assert changed[last_kept - 1] is not changed[last_kept - 2]


@pytest.mark.parametrize(
    "settings", [{"profile": "lpv-200"}, {"method": "mhss"}, {"systems.gps.p_eop": 1e-6}]
)
def test_it_is_not_kept_where_the_proof_does_not_reach(settings):
    assert len(set(map(id, models(play(simulated(5), settings))))) == 4
