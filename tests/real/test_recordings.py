"""The whole engine on data that others recorded. `make evidence` runs the long versions."""

import random
from functools import cache
from statistics import median

import pytest

from drivers.records import RawEpoch
from monitor.integrity.methods import MODULES, method_named
from tests.support import campaign
from tests.support.real_data import RECORDINGS, Recording, scores
from tests.support.replays import play, recorded

GENOA = RECORDINGS["Genoa"]
LIVE_METHODS = [name for name in MODULES if method_named(name).design]


def reports_of(files, settings=None, every=1, **options):
    records = recorded(*files)
    dropped = {
        id(epoch)
        for index, epoch in enumerate(r for r in records if isinstance(r, RawEpoch))
        if index % every
    }
    kept = [record for record in records if id(record) not in dropped]
    return [outcome.report for outcome in play(kept, settings, preloaded=True, **options)]


@cache
def usual_reports(name):
    return reports_of(RECORDINGS[name].files, every=8 if name in ("NIST", "NYA1", "Nagoya") else 1)


def median_levels_m(reports):
    levels = [report.protection for report in reports if report.protection]
    return median(level.horizontal_m for level in levels), median(level.vertical_m for level in levels)


@pytest.mark.parametrize("name", RECORDINGS)
def test_no_error_is_above_its_level_and_odo_is_never_above_least_squares(name):
    reports = usual_reports(name)
    assert all(report.protection for report in reports)
    scored = scores(RECORDINGS[name], reports)
    assert len(scored) > len(reports) / 2
    assert not any(score.misleading for score in scored)
    for report in reports:
        assert report.protection.horizontal_m <= report.protection.least_squares_horizontal_m
        assert report.protection.vertical_m <= report.protection.least_squares_vertical_m


@pytest.mark.parametrize(
    ("name", "systems", "error_m", "levels_m"),
    [
        ("Genoa", "CEGR", 1.5, (36, 42)),
        ("NIST", "CEGR", 0.9, (22, 32)),
        ("NYA1", "CEG", 0.8, (50, 75)),
        ("Colorado", "CEG", 10, (45, 92)),  # on this walk, three of 19 ranges lack a steady carrier
    ],
)
def test_accuracy_and_tightness(name, systems, error_m, levels_m):
    reports = usual_reports(name)
    assert {satellite[0] for satellite in reports[-1].used} == set(systems)
    assert median(score.horizontal_m for score in scores(RECORDINGS[name], reports)) <= error_m
    assert all(found <= most for found, most in zip(median_levels_m(reports), levels_m, strict=True))


def test_odo_is_five_percent_tighter_at_genoa():
    reports = usual_reports("Genoa")
    plain_m = median(report.protection.least_squares_horizontal_m for report in reports)
    assert median_levels_m(reports)[0] <= 0.95 * plain_m


def test_genoa_with_gps_and_galileo_alone():
    wide = {"limits.horizontal_m": 150, "limits.vertical_m": 150}
    reports = reports_of(
        GENOA.files, wide | {"systems.beidou.enabled": False, "systems.glonass.enabled": False}
    )
    scored = scores(GENOA, reports)
    assert sum(report.usable for report in reports) >= 0.95 * len(reports)
    assert median(score.horizontal_m for score in scored) <= 2
    assert median(score.vertical_m for score in scored) <= 5


@pytest.mark.parametrize("kind", ["step", "code-step"])
def test_150_m_on_any_genoa_satellite_is_excluded_at_once_with_a_level(kind):
    for satellite in campaign.reports_with("Genoa", 0)[0].used:
        first = campaign.reports_with("Genoa", 0, [satellite], kind, 150)[0]
        assert (first.excluded, "exclusion" in first.active_alerts) == ((satellite,), True)
        assert not scores(GENOA, [first])[0].misleading


@pytest.mark.parametrize("name", ["Genoa", "Santo Domingo"])
def test_a_sample_of_the_fault_campaign_never_misleads(name):
    cases = random.Random(0).sample(list(campaign.cases(name)), 40)
    reports = [report for case in cases for report in campaign.reports_with(*case)]
    assert any(report.excluded for report in reports)
    assert not any(score.misleading for score in scores(RECORDINGS[name], reports))


@pytest.mark.parametrize("name", ["Genoa", "Nagoya"])
def test_a_sample_of_the_consistent_shifts_never_misleads(name):
    cases = random.Random(0).sample(list(campaign.shift_cases(name)), 15)
    reports = [report for case in cases for report in campaign.reports_shifted(*case)]
    assert any(report.excluded and report.protection for report in reports)
    assert not any(score.misleading for score in scores(RECORDINGS[name], reports))


@pytest.mark.parametrize("method", LIVE_METHODS)
def test_each_live_method_bounds_genoa_through_a_ramp(method):
    reports = reports_of(GENOA.files, {"method": method}, every=4, inject=["G05:ramp=2@20"])
    assert all(report.protection for report in reports)
    assert reports[-1].excluded == ("G05",)
    assert not any(score.misleading for score in scores(GENOA, reports))


@pytest.mark.parametrize("preloaded", [False, True])
def test_hanoi_raises_alerts_and_no_level_mixes_false_and_true_satellites(preloaded):
    played = play(recorded("logs/f9p_sdr_spoofed_hanoi.ubx"), preloaded=preloaded)
    assert {"time_jump", "fault"} <= {alert.kind for outcome in played for alert in outcome.alerts}
    assert not any(
        outcome.report.protection and {"G07", "G08"} & set(outcome.report.used) for outcome in played
    )


@pytest.mark.parametrize(
    ("log", "letters"),
    [
        ("f9p_static_qzss_hiroshima_35s", "CEGJR"),
        ("legacy_rxmraw_2008_japan", "G"),
        ("gen9_coldstart_attenuated_besancon", "EG"),
        ("m8t_gpsonly_multipath_genoa", "G"),
    ],
)
def test_other_receivers_own_fixes_lie_within_our_levels(log, letters):
    files = (f"logs/{log}.ubx",)
    reports = reports_of(files, every=3)
    scored = scores(Recording(files), reports)
    assert scored
    assert not any(score.misleading for score in scored)
    assert {satellite[0] for report in reports for satellite in report.used} == set(letters)
    assert not any({"time_jump", "position_jump"} & set(report.active_alerts) for report in reports)


def test_the_l5_override_brings_in_the_satellites_whose_orbits_come_only_on_l5():
    files = RECORDINGS["Colorado"].files
    overridden = reports_of(files, {"tracking.use_unhealthy_l5": True}, every=20)
    assert "G18" in overridden[-1].used
    assert "G18" not in usual_reports("Colorado")[-1].used
