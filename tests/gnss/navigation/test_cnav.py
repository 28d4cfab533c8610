"""CNAV as the fallback for LNAV, and when its data are believed."""

import math

import numpy as np
import pytest

from drivers.records import NavFrame
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S
from monitor.gnss.navigation.messages.assembly import Reception
from monitor.gnss.navigation.messages.decoding import FrameDecoder
from monitor.gnss.navigation.store import Navigation, NavigationStore
from monitor.gnss.orbits.states import Orbits
from monitor.gnss.timescales import WEEK_S
from tests.support.broadcast import NOON_GPS_S, Sender, feed
from tests.support.navigation import (
    GENOA,
    HIROSHIMA,
    MANCHESTER,
    X20P,
    frames_of,
    preloaded,
    records_of,
    times_of,
)

CNAV, LNAV = Sender("CNAV"), Sender("LNAV")
NOON_S = NOON_GPS_S % WEEK_S
UNIT_S = 2**-31
L5_UNHEALTHY = {"5": 1}


def differences_from_lnav_m(name):
    """Of orbit and clock, by satellite."""
    gps_s, decoder, ephemerides = times_of(name)[-1], FrameDecoder(), {}
    for frame in frames_of(name):
        news = decoder.decode(frame, Reception(gps_s, None)) if frame.satellite[0] in "GJ" else None
        if getattr(news, "data", None) and news.data.ephemeris:
            ephemerides.setdefault(frame.satellite, {})[news.message == "LNAV"] = news.data.ephemeris
    states = {s: Orbits(list(e.values())).states(gps_s) for s, e in ephemerides.items() if len(e) == 2}
    return {
        satellite: (math.dist(*state.position_m), np.ptp(state.clock_s) * SPEED_OF_LIGHT_M_S)
        for satellite, state in states.items()
    }


@pytest.mark.parametrize(("name", "count"), [(GENOA, 4), (HIROSHIMA, 12), (MANCHESTER, 1), (X20P, 4)])
def test_real_cnav_gives_the_orbits_and_clocks_of_lnav(name, count):
    differences = np.array(list(differences_from_lnav_m(name).values()))
    assert len(differences) == count
    assert (differences < [1.0, 0.2]).all()


def test_real_satellites_with_a_whole_set_on_l5_alone_are_used_on_request_only():
    store, gps_s = preloaded(records_of(X20P)), times_of(X20P)[0]
    assert {store.lookup(satellite, gps_s) for satellite in ("G08", "G18", "G24")} == {"no_ephemeris"}
    store.use_unhealthy_l5(True)
    assert all(store.lookup(satellite, gps_s).signals["1C"].healthy for satellite in ("G08", "G18", "G24"))


def test_real_l2c_serves_when_lnav_is_lost_and_has_its_group_delay():
    records = [r for r in records_of(GENOA) if not isinstance(r, NavFrame) or r.signal == "2S"]
    civil, both, gps_s = preloaded(records), preloaded(records_of(GENOA)), times_of(GENOA)[-1]
    for satellite in ("G05", "G07", "G09", "G30"):
        fallback, usual = civil.lookup(satellite, gps_s), both.lookup(satellite, gps_s)
        assert fallback.ephemeris != usual.ephemeris
        assert fallback.signals["1C"].delay_s == pytest.approx(usual.signals["1C"].delay_s, abs=UNIT_S)


def test_lnav_takes_over_and_each_clock_has_its_own_tgd():
    store = CNAV.send(NavigationStore(), 0, clock_bias_s=UNIT_S, tgd=3 * UNIT_S, isc_l1ca=UNIT_S)
    navigation = CNAV.ask(store, 0)
    assert (navigation.ephemeris.clock_bias_s, navigation.signals["1C"].delay_s) == (UNIT_S, 2 * UNIT_S)
    navigation = CNAV.ask(LNAV.send(store, 0, clock_bias_s=0, tgd_s=9 * UNIT_S), 0)
    assert (navigation.ephemeris.clock_bias_s, navigation.signals["1C"].delay_s) == (0, 8 * UNIT_S)


def test_data_on_an_unhealthy_carrier_are_not_believed():
    store = CNAV.send(NavigationStore(), 0, signal="5I", isc_l1ca=UNIT_S, **L5_UNHEALTHY)
    assert CNAV.ask(store, 0) == "no_ephemeris"
    assert CNAV.ask(LNAV.send(store, 0), 0).signals["1C"].delay_s == 0
    store.use_unhealthy_l5(True)
    assert CNAV.ask(store, 0).signals["1C"].delay_s == -UNIT_S
    assert CNAV.ask(CNAV.send(NavigationStore(), 0, **{"2": 1}), 0) == "unhealthy"
    assert isinstance(CNAV.ask(CNAV.send(NavigationStore(), 0, signal="5I"), 0), Navigation)


def test_parts_from_the_two_carriers_are_not_joined():
    on_l5, on_l2 = CNAV.frames(0, signal="5I", **L5_UNHEALTHY), CNAV.frames(0, **L5_UNHEALTHY)
    store = feed(NavigationStore(), [on_l2[0], on_l5[1], on_l2[2]], NOON_GPS_S)
    assert CNAV.ask(store, 0) == "no_ephemeris"


@pytest.mark.parametrize(
    ("index", "name"), [(0, "toe_s"), (1, "toe_s"), (2, "toc_s"), (0, "top_s"), (2, "top_s")]
)
def test_parts_whose_times_differ_are_not_joined_and_the_last_set_stays(index, name):
    frames = CNAV.frames(30, **L5_UNHEALTHY)
    frames[index] = CNAV.frames(30, **{name: NOON_S - 300}, **L5_UNHEALTHY)[index]
    assert CNAV.ask(feed(NavigationStore(), frames, NOON_GPS_S + 30), 30) == "no_ephemeris"
    store = CNAV.send(NavigationStore(), 0, **L5_UNHEALTHY)
    before = CNAV.ask(store, 0)
    assert CNAV.ask(feed(store, frames, NOON_GPS_S + 30), 30).ephemeris is before.ephemeris


@pytest.mark.parametrize("number", range(31, 38))
def test_any_clock_message_renews_the_clock_but_only_type_30_has_the_tgd(number):
    later = {"toe_s": NOON_S + 3600, "clock_bias_s": UNIT_S}
    frames = [*CNAV.frames(30, **later)[:2], CNAV.frames(30, type=number, **later)[2]]
    assert CNAV.ask(feed(NavigationStore(), frames, NOON_GPS_S + 30), 30) == "no_group_delay"
    store = feed(CNAV.send(NavigationStore(), 0), frames, NOON_GPS_S + 30)
    assert CNAV.ask(store, 30).ephemeris.clock_bias_s == UNIT_S


@pytest.mark.parametrize(
    ("fields", "expected_m"),
    [
        ({}, 2.4),  # it claims 1.1 m
        (
            {"ura_ed_index": 3, "ura_ned0_index": 2, "ura_ned1_index": 1},
            math.hypot(6.85, 4.85 + 5460 / 2**15),
        ),
        (
            {"top_week": NOON_GPS_S // WEEK_S - 1, "ura_ned1_index": 2, "ura_ned2_index": 7},
            math.hypot(0.85, 0.43 + 610_260 / 2**16 + (610_260 - 93_600) ** 2 / 2**35),
        ),
    ],
)
def test_the_accuracy_is_that_at_the_end_of_the_fit(fields, expected_m):
    assert CNAV.ask(CNAV.send(NavigationStore(), 0, **fields), 0).accuracy_m == pytest.approx(expected_m)


@pytest.mark.parametrize("value", [15, -16])
@pytest.mark.parametrize(("index", "name"), [(0, "ura_ed_index"), (2, "ura_ned0_index")])
def test_no_accuracy_withdraws_the_orbit_at_once_and_leaves_lnav_alone(index, name, value):
    store = CNAV.send(NavigationStore(), 0)
    store.add(CNAV.frames(30, toe_s=NOON_S + 300, **{name: value})[index], NOON_GPS_S + 30)
    assert CNAV.ask(store, 30) == "no_ephemeris"
    assert isinstance(CNAV.ask(LNAV.send(store, 30), 30), Navigation)


def test_the_orbit_serves_ninety_minutes_past_toe():
    store = CNAV.send(NavigationStore(), 5370, toe_s=NOON_S)
    assert isinstance(CNAV.ask(store, 5399), Navigation)
    assert CNAV.ask(store, 5400) == "no_ephemeris"


def test_cnav_never_brings_back_a_satellite_that_lnav_last_called_unhealthy():
    store = LNAV.send(NavigationStore(), 0, health=63)
    assert CNAV.ask(CNAV.send(store, 3000), 3000) == "unhealthy"


def test_after_an_alert_the_orbit_must_come_anew():
    store = CNAV.send(CNAV.send(NavigationStore(), 0), 30, alert=1)
    store.add(CNAV.frames(60)[2], NOON_GPS_S + 60)
    assert isinstance(CNAV.ask(store, 60), str)
    assert isinstance(CNAV.ask(CNAV.send(store, 90), 90), Navigation)
