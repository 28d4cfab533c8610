"""Which frames make an ephemeris, and for what time."""

import numpy as np
import pytest
from msgspec.structs import astuple, replace

from drivers.records import RawEpoch
from monitor.gnss.navigation.store import Navigation, NavigationStore
from monitor.gnss.timescales import DAY_S, WEEK_S
from monitor.simulate.ubx_messages import rawx, sfrbx
from tests.support.broadcast import MESSAGES, NOON_GPS_S, Sender, d1_frames, d2_frames, feed
from tests.support.navigation import convbin_records, preloaded

KEPLER = [message for message in MESSAGES if message != "FDMA"]


@pytest.mark.parametrize("message", MESSAGES)
def test_no_ephemeris_comes_of_a_set_with_a_frame_missing(message):
    sender = Sender(message)
    assert isinstance(sender.ask(sender.send(NavigationStore(), 0), 0), Navigation)
    frames = sender.frames(0)
    not_needed = {"D2": 1, "FDMA": 4}.get(message)
    for lost in set(range(len(frames))) - {not_needed}:
        store = feed(NavigationStore(), frames[:lost] + frames[lost + 1 :], sender.start_gps_s)
        assert sender.ask(store, 0) == "no_ephemeris"


@pytest.mark.parametrize("message", [message for message in MESSAGES if message not in ("B-CNAV1", "CNAV")])
def test_parts_of_two_issues_are_never_joined(message):
    sender = Sender(message)
    old, new = sender.frames(0), sender.frames(30, issue=8, clock_issue=8)
    for cut in range(1, {"I/NAV": 4, "FDMA": 4}.get(message, len(old))):
        store = feed(NavigationStore(), old[:cut], sender.start_gps_s)
        assert sender.ask(feed(store, new[cut:], sender.start_gps_s + 30), 30) == "no_ephemeris"


@pytest.mark.parametrize(
    ("message", "mismatch"),
    [
        ("D1", {"toc_s": 8}),
        ("D2", {"toc_s": 8}),
        ("B-CNAV1", {"clock_issue": 8}),
        ("B-CNAV1", {"orbit_type": 0}),
        ("B-CNAV2", {"prn": 22}),
        ("I/NAV", {"svid": 12}),
        ("F/NAV", {"svid": 12}),
        ("FDMA", {"slot": 10}),
        ("FDMA", {"day": 5}),
    ],
)
def test_a_set_that_contradicts_itself_or_names_another_satellite_is_refused(message, mismatch):
    sender = Sender(message)
    assert sender.ask(sender.send(NavigationStore(), 0, **mismatch), 0) == "no_ephemeris"


@pytest.mark.parametrize("message", MESSAGES)
def test_stale_parts_are_not_joined_even_if_the_issue_number_has_come_round(message):
    sender = Sender(message)
    store = feed(NavigationStore(), sender.frames(0)[:1], sender.start_gps_s)
    feed(store, sender.frames(900)[1:], sender.start_gps_s + 900)
    assert sender.ask(store, 900) == "no_ephemeris"


def test_glonass_strings_without_frame_numbers_are_joined_only_within_seconds():
    sender = Sender("FDMA")
    for delay_s, expected in ((6, Navigation), (36, str)):
        store = feed(NavigationStore(), sender.frames(0, numbered=False)[:2], sender.start_gps_s)
        feed(store, sender.frames(delay_s - 6, numbered=False)[2:], sender.start_gps_s + delay_s)
        assert isinstance(sender.ask(store, delay_s), expected)


# The weeks in which GPS's, Galileo's and BeiDou's counters roll over, and an ordinary one.
@pytest.mark.parametrize("week", [2243, 2048, 3072, 1024 + 4096, 1356 + 8192])
@pytest.mark.parametrize("message", KEPLER)
def test_toe_may_lie_across_the_week_boundary_and_any_rollover(message, week):
    sender = Sender(message, week * WEEK_S)
    ahead = sender.ask(sender.send(NavigationStore(), -60, toe_s=0), 30)
    behind = sender.ask(sender.send(NavigationStore(), 60, toe_s=WEEK_S - 1200), 60)
    assert ahead.ephemeris.toe_gps_s == ahead.ephemeris.toc_gps_s == sender.start_gps_s
    assert behind.ephemeris.toe_gps_s == sender.start_gps_s - 1200


@pytest.mark.parametrize("message", KEPLER)
def test_a_replayed_signal_from_last_week_does_not_serve_this_week(message):
    sender = Sender(message)
    store = feed(NavigationStore(), sender.frames(-WEEK_S), sender.start_gps_s)
    assert isinstance(sender.ask(store, 0), str)


@pytest.mark.parametrize(("sent_s", "tb_s", "toe_s"), [(-30, 900, 900), (30, DAY_S - 900, -900)])
def test_glonass_tb_may_lie_across_moscow_midnight(sent_s, tb_s, toe_s):
    sender = Sender("FDMA", NOON_GPS_S + 9 * 3600)
    navigation = sender.ask(sender.send(NavigationStore(), sent_s, tb_s=tb_s), sent_s)
    assert navigation.ephemeris.toe_gps_s == sender.start_gps_s + toe_s
    assert navigation.glonass_channel == 1


@pytest.mark.parametrize(("stated_s", "used_s"), [(None, 18), (19, 19), (0, 18), (127, 18)])
def test_glonass_takes_the_stated_leap_seconds_if_they_can_be_true(stated_s, used_s):
    store, sender = NavigationStore(), Sender("FDMA")
    store.note_leap_seconds(NOON_GPS_S, stated_s)
    assert sender.ask(sender.send(store, 0), 0).ephemeris.toe_gps_s == NOON_GPS_S + 900 + used_s


@pytest.mark.parametrize("satellite", ["C03", "C21", "C61"])
@pytest.mark.parametrize("frames", [d1_frames, d2_frames])
def test_d1_and_d2_are_told_apart_whatever_the_prn(satellite, frames):
    store = feed(NavigationStore(), frames(satellite, NOON_GPS_S + 14), NOON_GPS_S)
    assert store.lookup(satellite, NOON_GPS_S).ephemeris.beidou_geostationary == (frames is d2_frames)


def test_d2_is_read_as_rtklib_reads_it(tmp_path):
    """No log has a geostationary satellite, so RTKLIB is the check on the table."""
    frames = Sender("D2").frames(0, tgd1_s=-4.7e-9, tgd2_s=1e-8, ura_index=1, clock_drift_rate_per_s=-1e-18)
    data = rawx(RawEpoch(*divmod(NOON_GPS_S, WEEK_S))) + b"".join(map(sfrbx, frames))
    theirs = preloaded(convbin_records(data, tmp_path)).lookup("C03", NOON_GPS_S + 60)
    ours = feed(NavigationStore(), frames, NOON_GPS_S).lookup("C03", NOON_GPS_S + 60)
    np.testing.assert_allclose(astuple(ours.ephemeris)[1:], astuple(theirs.ephemeris)[1:], rtol=1e-11)
    np.testing.assert_allclose(list(ours.signals.values()), list(theirs.signals.values()), rtol=1e-9)
    assert ours.accuracy_m == theirs.accuracy_m == 3.4


def test_qzss_sends_lnav_on_l1cb_too():
    sender = Sender("QZSS LNAV")
    frames = [replace(frame, signal="1E") for frame in sender.frames(0, health=0b010000)]
    assert sender.ask(feed(NavigationStore(), frames, NOON_GPS_S), 0).signals["1E"].healthy


def test_a_false_ephemeris_that_could_be_true_is_passed_on():
    sender = Sender("LNAV")
    store = sender.send(sender.send(NavigationStore(), 0), 30, sqrt_a=5400, clock_bias_s=9e-4)
    assert sender.ask(store, 30).ephemeris.sqrt_a == 5400
