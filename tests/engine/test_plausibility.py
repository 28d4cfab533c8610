"""False signals that agree with each other, and honest events that must not be taken for them."""

import pytest
from msgspec.structs import replace

from drivers.records import InterferenceStatus, RawEpoch, ReceiverFix, Threat
from monitor.simulate.scenario import DEFAULT_PLACE, ClockStep, Outage, Spoofing
from tests.support.replays import NO_JUMP_CHECKS, engine_with, events, play, simulated, states, with_epochs

HOLD = {"tracking.hold_s": 3}
CAR = (25.0, -15.0, 0.0)
JUMP = Spoofing(5, (80.0, 0.0, 0.0))


def assert_withdrawn_for_good(played, index, kind):
    assert states(played)[1:] == ["ok"] * (index - 1) + ["fault"] * (len(played) - index)
    assert events(played, kind) == [(index, "raised")]
    assert played[-1].report.reason_code == kind
    assert played[-1].report.protection is None


@pytest.mark.parametrize("velocity", [(0.0, 0.0, 0.0), CAR])
def test_a_position_jump_does_not_clear_while_the_false_signals_stay_consistent(velocity):
    played = play(simulated(15, spoofing=JUMP, velocity_enu_m_s=velocity), HOLD)
    assert_withdrawn_for_good(played, 5, "position_jump")


def test_a_position_jump_clears_when_the_true_position_returns():
    false, true = simulated(15, spoofing=JUMP), simulated(15)
    cut = [index for index, record in enumerate(true) if isinstance(record, RawEpoch)][9]
    played = play(false[:cut] + true[cut:], HOLD)
    assert states(played)[4:10] == ["ok", *["fault"] * 4, "ok"]
    assert events(played, "position_jump") == [(5, "raised"), (12, "cleared")]


@pytest.mark.parametrize("spoofing", [JUMP, Spoofing(5, offset_s=-3.0), Spoofing(5, offset_s=2e-6)])
def test_an_operator_resets_a_jump(spoofing):
    records, engine = simulated(15, spoofing=spoofing), engine_with()
    cut = [index for index, record in enumerate(records) if isinstance(record, RawEpoch)][10]
    assert states(play(records[:cut], engine=engine))[-1] == "fault"
    engine.reset_jumps()
    assert set(states(play(records[cut:], engine=engine))) == {"ok"}


@pytest.mark.parametrize("offset_s", [-30.0, -2.0, 10.0, 2e-6, -4e-4])
def test_a_time_step_withdraws_usable(offset_s):
    assert_withdrawn_for_good(
        play(simulated(15, spoofing=Spoofing(5, offset_s=offset_s)), HOLD), 5, "time_jump"
    )


def test_the_checks_can_be_turned_off():
    played = play(simulated(15, spoofing=Spoofing(5, (80.0, 0.0, 0.0), -3.0)), NO_JUMP_CHECKS)
    assert set(states(played)[1:]) == {"ok"}


def test_a_repeated_epoch_is_not_usable_but_does_not_latch():
    records = list(simulated(15))
    fifth = [index for index, record in enumerate(records) if isinstance(record, RawEpoch)][5]
    records.insert(fifth, records[fifth])
    assert [outcome.report.reason_code for outcome in play(records)[5:8]] == [None, "time_repeated", None]


def test_a_tunnel_is_no_jump():
    played = play(simulated(40, outage=Outage(5, 30), velocity_enu_m_s=CAR, systems="GEC"))
    assert states(played)[4:] == ["ok", *["no_fix"] * 30, *["ok"] * 5]
    assert events(played, "no_fix") == [(5, "raised")]


def test_lost_epochs_are_no_jump():
    records = simulated(40, velocity_enu_m_s=CAR, systems="GEC")
    played = play(with_epochs(records, lambda index, epoch: None if 5 <= index < 35 else epoch))
    assert set(states(played)[1:]) == {"ok"}
    assert {outcome.report.valid_for_s for outcome in played} == {3.0}


@pytest.mark.parametrize("flagged", [True, False])
@pytest.mark.parametrize("size_s", [0.021, -0.021])
def test_a_receiver_clock_step_is_no_jump(size_s, flagged):
    records = simulated(10, clock_step=ClockStep(5, size_s), velocity_enu_m_s=CAR)
    played = play(
        with_epochs(records, lambda _, epoch: replace(epoch, clock_reset=epoch.clock_reset and flagged))
    )
    assert set(states(played)[1:]) == {"ok"}


def test_a_fast_vehicle_is_no_jump_and_its_velocity_is_reported():
    played = play(simulated(8, velocity_enu_m_s=(300.0, 200.0, 40.0)))
    assert set(states(played)[1:]) == {"ok"}
    velocity = played[-1].report.velocity
    assert (velocity.east_m_s, velocity.north_m_s, velocity.up_m_s) == pytest.approx((300, 200, 40), abs=0.3)


def test_a_fixed_antenna_that_leaves_its_place_is_a_fault():
    settings = NO_JUMP_CHECKS | {"checks.fixed_at": list(DEFAULT_PLACE)}
    played = play(simulated(15, spoofing=JUMP, velocity_enu_m_s=(0.0, 0.0, 0.0)), settings)
    assert states(played)[4:6] == ["ok", "fault"]
    assert played[-1].report.reason_code == "left_fixed_position"
    assert events(played, "position_jump") == [(5, "raised")]


@pytest.mark.parametrize(
    ("north_m", "accuracy_m", "warns"),
    [(30, 1.0, True), (30, 4.0, False), (30, None, False), (60, None, True)],
)
def test_a_distant_receiver_fix_is_a_warning(north_m, accuracy_m, warns):
    def moved(fix):
        return replace(
            fix, latitude_deg=fix.latitude_deg + north_m / 111_200, horizontal_accuracy_m=accuracy_m
        )

    played = play([moved(record) if isinstance(record, ReceiverFix) else record for record in simulated(15)])
    report = played[-1].report
    assert report.usable
    assert ("receiver_fix" in report.active_alerts) == warns
    assert report.receiver_fix.horizontal_bound_m == pytest.approx(
        report.protection.horizontal_m + north_m, abs=3
    )


def test_the_receivers_own_flags_are_advisory_and_latched_for_the_hold_time():
    flag = InterferenceStatus("SEC-SIG", Threat.CLEAR, Threat.INDICATED)
    played = play([flag, *simulated(15)], HOLD)
    assert events(played, "spoofing") == [(0, "raised"), (4, "cleared")]
    assert events(played, "jamming") == []
    assert played[1].report.usable
