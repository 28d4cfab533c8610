"""Choosing among the many records of a day file."""

from datetime import datetime

import pytest
from msgspec.structs import replace

from drivers.records import BroadcastRecord
from monitor.gnss.navigation.store import Navigation, NavigationStore
from monitor.gnss.timescales import calendar_seconds
from tests.support.broadcast import feed, lnav_frames
from tests.support.navigation import BRDC, preloaded, records_of

MIDNIGHT_GPS_S = calendar_seconds(datetime(2023, 1, 1))  # a week begins too
HOUR_S = 3600


def records(satellite):
    return [r for r in records_of(BRDC) if isinstance(r, BroadcastRecord) and r.satellite == satellite]


def changed(record, index, value):
    return replace(record, values=(*record.values[:index], value, *record.values[index + 1 :]))


@pytest.fixture(scope="module")
def day():
    return preloaded(records_of(BRDC))


@pytest.mark.parametrize(
    ("satellite", "least_s", "most_s"),
    [("G05", -7260, 60), ("J02", -3660, 60), ("E02", 0, 6000), ("C30", -60, 3660), ("R01", -900, 960)],
)
def test_the_record_that_was_on_air_serves_all_day(day, satellite, least_s, most_s):
    for gps_s in range(int(MIDNIGHT_GPS_S) + 60, int(MIDNIGHT_GPS_S) + 22 * HOUR_S, 601):
        assert least_s <= gps_s - day.lookup(satellite, gps_s).ephemeris.toe_gps_s <= most_s
    assert day.lookup(satellite, MIDNIGHT_GPS_S + 30 * HOUR_S) == "ephemeris_expired"


def test_the_order_of_records_and_of_questions_does_not_matter(day):
    backwards = preloaded(reversed(records("C30") + records("G05")))
    times_s = [MIDNIGHT_GPS_S + step * 7919 % 86400 for step in range(200)]
    for satellite in ("C30", "G05"):
        assert [backwards.lookup(satellite, t) for t in times_s] == [
            day.lookup(satellite, t) for t in times_s
        ]


def test_health_accuracy_and_ionosphere_are_read(day):
    noon_gps_s = MIDNIGHT_GPS_S + 12 * HOUR_S
    assert day.lookup("E14", noon_gps_s) == day.lookup("E18", noon_gps_s) == "unhealthy"
    assert day.lookup("S31", noon_gps_s) == "no_ephemeris"
    accuracies_m = [
        day.lookup(satellite, noon_gps_s).accuracy_m for satellite in ("G05", "E02", "C30", "R01")
    ]
    assert accuracies_m == [2.4, 3.12, 2.4, 5.0]
    assert day.lookup("R02", noon_gps_s).glonass_channel == -4
    assert day.klobuchar.alpha[0] == 2.0489e-08


def test_galileo_takes_clock_and_delay_from_one_inav_record(day):
    for hour in range(1, 24):
        navigation = day.lookup("E02", MIDNIGHT_GPS_S + hour * HOUR_S)
        sources = [r.values for r in records("E02") if r.values[0] == navigation.ephemeris.clock_bias_s]
        assert any(int(v[20]) & 0x200 and v[26] == navigation.signals["1C"].delay_s for v in sources)
        assert navigation.signals["5Q"].healthy  # F/NAV's records say so


@pytest.mark.parametrize(
    ("satellite", "index", "value"),
    [("G05", 24, 63), ("G05", 23, 8192), ("C30", 24, 1), ("E02", 24, 0o111), ("E02", 23, -1), ("R01", 6, 1)],
)
def test_an_unhealthy_record_ends_the_use_of_the_healthy_one_before_it(day, satellite, index, value):
    bad = [changed(r, index, value) if 10 <= r.epoch[3] < 14 else r for r in records(satellite)]
    store = preloaded(bad)
    for gps_s in range(int(MIDNIGHT_GPS_S) + 6 * HOUR_S, int(MIDNIGHT_GPS_S) + 18 * HOUR_S, 301):
        on_air = day.lookup(satellite, gps_s)
        toe_hour = (on_air.ephemeris.toe_gps_s - MIDNIGHT_GPS_S) / HOUR_S
        if 10 <= toe_hour < 14:
            assert store.lookup(satellite, gps_s) == "unhealthy"
        elif not 9 < toe_hour < 15:
            assert store.lookup(satellite, gps_s) == on_air


def test_a_frame_overrules_a_file_even_after_the_satellite_falls_silent():
    store, gps_s = preloaded(records("G05")), int(MIDNIGHT_GPS_S) + 12 * HOUR_S + 600
    assert isinstance(store.lookup("G05", gps_s), Navigation)
    feed(store, lnav_frames("G05", gps_s, health=63)[:1], gps_s)
    assert store.lookup("G05", gps_s) == store.lookup("G05", gps_s + HOUR_S) == "unhealthy"


def test_a_week_of_records_stays_whole():
    store, first = NavigationStore(), records("G05")[3]
    for step in range(84):
        day, hour = divmod(2 * step, 24)
        record = changed(changed(first, 11, 7200.0 * step), 27, 0.9999e9)
        store.add(replace(record, epoch=(2023, 1, 1 + day, hour, 0, 0)), MIDNIGHT_GPS_S + 7200 * step)
    toes_s = [
        store.lookup("G05", MIDNIGHT_GPS_S + 7200 * step - 60).ephemeris.toe_gps_s for step in range(84)
    ]
    assert toes_s == [MIDNIGHT_GPS_S + 7200 * step for step in range(84)]
