import pytest
from msgspec.structs import replace

from drivers.records import NavFrame
from drivers.signals import Signals
from monitor.simulate.scenario import DEFAULT_PLACE, Unhealthy
from monitor.study.replay.scoring import Truth
from tests.support.replays import events, play, simulated, states, with_epochs

HOLD = {"tracking.hold_s": 5}
NO_LIMITS = {"limits.horizontal_m": "none", "limits.vertical_m": "none"}
TRUTH = Truth(DEFAULT_PLACE)


def excluded(played):
    return [outcome.report.excluded for outcome in played]


def assert_accurate(played):
    assert set(states(played)) == {"ok"}
    assert max(TRUTH.score(outcome.report).horizontal_m for outcome in played) < 5


def test_a_satellite_stays_out_until_it_has_agreed_for_the_hold_time():
    played = play(simulated(25), HOLD, inject=["G07:step=150@4-8", "G07:step=150@11-12"])
    assert excluded(played) == [()] * 4 + [("G07",)] * 14 + [()] * 7
    assert events(played, "exclusion") == [(4, "raised"), (18, "cleared")]
    raised, cleared = played[4].alerts[0], played[18].alerts[0]
    assert (raised.id, raised.satellites, raised.severity) == (cleared.id, ("G07",), "warning")
    assert_accurate(played[1:])


def test_a_second_fault_raises_its_own_alert():
    played = play(simulated(12), inject=["G07:step=150@4", "E13:code-step=-90@8"])
    assert excluded(played)[7:9] == [("G07",), ("E13", "G07")]
    assert events(played, "exclusion") == [(4, "raised"), (8, "raised")]
    assert_accurate(played[1:])


def test_a_whole_system_is_excluded_and_returns():
    played = play(simulated(25), HOLD, inject=["E:step=300@4-8"])
    assert played[4].report.excluded == tuple(name for name in played[3].report.used if name[0] == "E")
    assert events(played, "exclusion") == [(4, "raised"), (14, "cleared")]
    assert_accurate(played[1:])


@pytest.mark.parametrize("start_s", [0, 4])
@pytest.mark.parametrize(
    "faults",
    [["G07:step=3e5"], ["G07:step=1e7", "R08:step=-2e6"], ["C:step=1e6"], ["G:step=1e5", "E13:step=5e3"]],
)
def test_gross_faults_with_and_without_a_starting_position(faults, start_s):
    played = play(simulated(12), NO_LIMITS, inject=[f"{fault}@{start_s}" for fault in faults])
    assert all(
        any(name.startswith(fault.split(":")[0]) for name in played[4].report.excluded) for fault in faults
    )
    assert_accurate(played[1:])


def test_a_false_ephemeris_is_excluded():
    records = []
    for record in simulated(12):
        if not isinstance(record, NavFrame) or record.satellite != "G07":
            records.append(record)
        if isinstance(record, NavFrame) and record.satellite == "G08":
            records.append(replace(record, satellite="G07"))
    played = play(records)
    assert set(excluded(played[1:])) == {("G07",)}
    assert_accurate(played[1:])


def test_faults_beyond_any_exclusion_withdraw_position_and_level():
    played = play(simulated(25), HOLD, inject=[f"{letter}:step=900@4-8" for letter in "GECR"])
    assert states(played)[3:9] == ["ok", *["fault"] * 4, "ok"]
    report = played[4].report
    assert (report.usable, report.position, report.protection, report.used) == (False, None, None, ())
    assert report.reason_code == "inconsistent_measurements"
    assert events(played, "fault") == [(4, "raised"), (13, "cleared")]
    assert played[4].alerts[0].severity == "critical"


def test_a_hold_outlasts_a_short_loss_of_the_satellite():
    def lose_g07(index, epoch):
        kept = tuple(seen for seen in epoch.signals.rows() if seen.satellite != "G07" or not 6 <= index < 14)
        return replace(epoch, signals=Signals.from_rows(kept))

    played = play(with_epochs(simulated(25), lose_g07), HOLD, inject=["G07:step=150@4-6"])
    assert excluded(played)[5:21] == [("G07",)] + [()] * 8 + [("G07",)] * 6 + [()]


def test_an_unhealthy_satellite_leaves_as_soon_as_it_says_so():
    records = simulated(40, unhealthy=Unhealthy(5, "G07"), systems="GE")
    last = play(records)[-1]
    assert "G07" not in last.report.used
    assert {seen.id: seen.reason_code for seen in last.sky().satellites}["G07"] == "unhealthy"


def test_a_system_hold_narrows_to_the_satellite_that_stays_bad():
    played = play(simulated(25), HOLD | NO_LIMITS, inject=["G:step=300@4-6", "G07:step=150@4"])
    assert len(played[5].report.excluded) > 5
    assert excluded(played)[12:] == [("G07",)] * 13


def test_a_held_system_that_is_left_alone_can_clear_itself():
    def gps_alone(index, epoch):
        return replace(
            epoch,
            signals=Signals.from_rows(s for s in epoch.signals.rows() if index < 7 or s.satellite[0] == "G"),
        )

    played = play(with_epochs(simulated(25), gps_alone), HOLD | NO_LIMITS, inject=["G:step=300@4-6"])
    assert (played[8].report.reason_code, played[8].report.excluded[0][0]) == ("held_out", "G")
    assert states(played)[13:] == ["ok"] * 12
