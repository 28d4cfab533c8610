"""The decoders on what real receivers sent."""

import numpy as np
import pytest
from msgspec.structs import astuple, replace

from drivers.records import NavFrame, RawEpoch
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S
from monitor.gnss.navigation.store import NavigationStore
from monitor.gnss.orbits.states import Orbits
from monitor.gnss.timescales import WEEK_S
from tests.support.navigation import (
    GENOA,
    HIROSHIMA,
    MANCHESTER,
    X20P,
    convbin_records,
    frames_of,
    preloaded,
    records_of,
    replay,
    times_of,
    with_nine_word_galileo_pages,
)
from tests.support.needs import shared_file

LEGACY = "logs/legacy_rxmraw_2008_japan.ubx"
DAMAGED = "logs/f9p_static_rtk_corrupt_santodomingo.ubx"
COLD_START = "logs/gen9_coldstart_attenuated_besancon.ubx"


def only(name, *signals):
    """The log with no frames but those of some signals, such as "E5" or "C6"."""
    return [
        r for r in records_of(name) if not isinstance(r, NavFrame) or r.satellite[0] + r.signal[0] in signals
    ]


def numbers(ephemeris):
    return np.hstack(astuple(ephemeris)[1:])


@pytest.mark.parametrize(
    ("name", "count"),
    [
        (GENOA, 31),
        (HIROSHIMA, 37),
        (MANCHESTER, 20),
        (X20P, 18),
        (LEGACY, 18),
        (COLD_START, 28),
        (DAMAGED, 28),
        ("logs/m8t_gpsonly_multipath_genoa.ubx", 8),
        ("logs/f9p_sdr_spoofed_hanoi.ubx", 7),
    ],
)
def test_ephemerides_health_and_delays_equal_those_of_rtklib(name, count, tmp_path):
    theirs = preloaded(
        convbin_records(with_nine_word_galileo_pages(shared_file(name).read_bytes()), tmp_path)
    )
    ours = preloaded(only(name, "G1", "J1", "E1", "E7", "C2", "C7", "C6", "R1", "R2"))
    decoded = {(e.satellite, e.toe_gps_s): (e, healthy) for e, healthy in ours.ephemerides()}
    assert len(theirs.ephemerides()) == count
    for expected, healthy in theirs.ephemerides():
        if (name, expected.satellite) == (DAMAGED, "R05"):
            continue  # none of its frames is whole; RTKLIB joins strings of different ones
        ephemeris, our_healthy = decoded[expected.satellite, expected.toe_gps_s]
        np.testing.assert_allclose(numbers(ephemeris), numbers(expected), rtol=1e-11)
        assert our_healthy == healthy
        found, wanted = (store.lookup(expected.satellite, times_of(name)[-1]) for store in (ours, theirs))
        if not isinstance(wanted, str) and expected.satellite[0] != "R":
            assert found.accuracy_m == pytest.approx(wanted.accuracy_m)
            assert found.signals.keys() == wanted.signals.keys()
            np.testing.assert_allclose(list(found.signals.values()), list(wanted.signals.values()), rtol=1e-9)


def differences_m(name, system, first, second):
    """Of orbit and clock between two messages, for the satellites that have both."""
    stores, gps_s = [preloaded(only(name, system + band)) for band in (first, second)], times_of(name)[-1]
    rows = []
    for satellite in {frame.satellite for frame in frames_of(name) if frame.satellite[0] == system}:
        pair = [store.lookup(satellite, gps_s) for store in stores]
        if not any(isinstance(navigation, str) for navigation in pair):
            states = Orbits([navigation.ephemeris for navigation in pair]).states(gps_s)
            orbit_m = np.linalg.norm(np.diff(states.position_m, axis=0))
            rows.append((orbit_m, abs(np.diff(states.clock_s)[0]) * SPEED_OF_LIGHT_M_S))
    return np.array(rows)


@pytest.mark.parametrize("band", ["1", "5"], ids=["B-CNAV1", "B-CNAV2"])
def test_b_cnav_alone_gives_the_orbits_and_clocks_of_d1(band):
    differences = differences_m(X20P, "C", band, "6")
    assert len(differences) == 6
    assert (differences < [0.2, 0.05]).all()


def test_fnav_alone_gives_the_orbits_of_inav():
    differences = differences_m(X20P, "E", "5", "1")
    assert len(differences) >= 5
    assert (differences < [0.2, 0.5]).all()


def test_b_cnav1_and_b_cnav2_agree_on_their_group_delays():
    b1c, b2a = (
        preloaded(only(X20P, band)).lookup("C21", times_of(X20P)[-1]).signals for band in ("C1", "C5")
    )
    assert b1c["1P"].delay_s == b2a["1P"].delay_s == pytest.approx(4.48 / SPEED_OF_LIGHT_M_S, rel=0.01)
    assert b1c["5P"].delay_s == b2a["5P"].delay_s


def test_the_x20p_gets_terms_for_all_its_signals():
    store, gps_s = preloaded(records_of(X20P)), times_of(X20P)[-1]
    for satellite, signals in {"C21": ("1P", "5P", "6I"), "E07": ("1C", "5Q"), "G10": ("1C", "2L")}.items():
        assert all(store.lookup(satellite, gps_s).signals[signal].healthy for signal in signals)
    assert not store.lookup("G10", gps_s).signals["5Q"].healthy  # as broadcast
    assert store.lookup("C50", gps_s) == store.lookup("E14", gps_s) == "unhealthy"


def test_a_galileo_satellite_that_sends_dummy_pages_is_unhealthy():
    assert preloaded(records_of(GENOA)).lookup("E20", times_of(GENOA)[-1]) == "unhealthy"


def test_qzss_is_used_although_its_health_word_is_not_zero_and_l1s_shares_its_band():
    assert any(frame.signal == "1Z" for frame in frames_of(HIROSHIMA))
    store = preloaded(records_of(HIROSHIMA))
    for satellite in ("J02", "J03", "J04", "J07"):
        assert store.lookup(satellite, times_of(HIROSHIMA)[-1]).signals["1C"].healthy
    assert store.klobuchar is None  # only QZSS sent any


@pytest.mark.parametrize("name", [GENOA, X20P])
def test_the_revision_changes_exactly_when_an_answer_does(name):
    satellites = sorted({frame.satellite for frame in frames_of(name)})
    expected = iter(replay(NavigationStore(), records_of(name), satellites))
    store, gps_s, revision, answers = NavigationStore(), None, None, None
    for record in records_of(name):
        if isinstance(record, NavFrame):
            store.add(record, gps_s)
            continue
        gps_s, before = record.week * WEEK_S + record.tow_s, answers
        if revision != (revision := store.revision(gps_s)):
            answers = {satellite: store.lookup(satellite, gps_s) for satellite in satellites}
            assert answers != before
        assert answers == next(expected)
    assert store.revision(gps_s + 7200) != revision


def test_klobuchar_and_leap_seconds_come_from_gps():
    store = NavigationStore()
    for frame in frames_of(MANCHESTER):
        store.add(frame, times_of(MANCHESTER)[0])
    assert store.leap_seconds(times_of(MANCHESTER)[0]) == 18
    assert 5e-9 < store.klobuchar.alpha[0] < 5e-8
    assert 72_000 < store.klobuchar.beta[0] < 160_000


@pytest.mark.parametrize("name", [GENOA, X20P, COLD_START])
def test_reading_a_log_again_after_loading_it_ahead_changes_no_answer(name):
    satellites = {frame.satellite for frame in frames_of(name)}
    epochs = [record for record in records_of(name) if isinstance(record, RawEpoch)]
    store = preloaded(records_of(name))
    expected = replay(store, epochs, satellites)
    assert replay(store, records_of(name), satellites) == expected


def test_firmware_that_names_no_signal_loses_nothing():
    first_signal = {"G": "1C", "E": "1C", "C": "2I", "R": "1C"}
    unnamed = [
        replace(r, signal=first_signal[r.satellite[0]]) if isinstance(r, NavFrame) else r
        for r in records_of(GENOA)
    ]
    satellites = {frame.satellite for frame in frames_of(GENOA)}
    assert replay(NavigationStore(), unnamed, satellites) == replay(
        NavigationStore(), records_of(GENOA), satellites
    )


def test_frames_from_before_the_receiver_knows_the_date_are_used_once_it_does():
    store = NavigationStore()
    for frame in frames_of(HIROSHIMA):
        store.add(frame, None)
    expected, gps_s = preloaded(records_of(HIROSHIMA)), times_of(HIROSHIMA)[-1]
    satellites = {e.satellite for e, _ in expected.ephemerides()}
    assert {satellite[0] for satellite in satellites} == set("GECRJ")
    assert all(
        store.lookup(satellite, gps_s) == expected.lookup(satellite, gps_s) for satellite in satellites
    )


@pytest.mark.parametrize("error_s", [86_400, 604_800, -604_800])
def test_frames_met_with_the_time_of_another_log_do_not_serve_that_time(error_s):
    store, wrong_gps_s = NavigationStore(), times_of(X20P)[0] + error_s
    for frame in frames_of(X20P):
        store.add(frame, wrong_gps_s)
    assert all(isinstance(store.lookup(frame.satellite, wrong_gps_s), str) for frame in frames_of(X20P))
    store, wrong_gps_s = NavigationStore(), times_of(GENOA)[0] + error_s
    for frame in frames_of(GENOA):
        store.add(frame, wrong_gps_s)
    assert all(isinstance(store.lookup(frame.satellite, wrong_gps_s), str) for frame in frames_of(GENOA))
