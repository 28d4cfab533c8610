import tracemalloc
from collections import deque

import pytest

from drivers.files.base_log import BaseLog
from drivers.files.logs import LogReader
from drivers.records import FromBase, RawEpoch, StationPlace
from tests.support.needs import shared_file
from tests.support.rtcm import place
from tests.support.wire import measurement, rawx


@pytest.fixture
def merged(tmp_path):
    """The order as words: b for a base's epoch, r for the rover's, each with its time."""

    def order(base, rover_times_s):
        frames = (each if isinstance(each, bytes) else rawx([measurement()], each) for each in base)
        (tmp_path / "base").write_bytes(b"".join(frames))
        log = BaseLog(LogReader([tmp_path / "base"], is_base=True))
        return " ".join(map(word, log.merged(RawEpoch(2200, tow_s) for tow_s in rover_times_s)))

    return order


def word(record):
    if not isinstance(record, FromBase):
        return f"r{record.tow_s:g}"
    return "place" if isinstance(record.record, StationPlace) else f"b{record.record.tow_s:g}"


def test_the_base_of_an_instant_comes_first_though_its_clock_is_ahead(merged):
    assert merged([1.01, 2.01, 3.01, 4.01], [0.99, 1.5, 3]) == "b1.01 r0.99 r1.5 b2.01 b3.01 r3"


def test_the_place_comes_before_the_first_epoch(merged):
    assert merged([1, 2, place(), 3], [1, 2, 3]) == "place b1 r1 b2 r2 b3 r3"


def test_a_base_of_another_time_gives_one_epoch(merged):
    assert merged([1, 2, 3], [9000, 9001]) == "b3 r9000 r9001"
    assert merged([9000, 9001], [1, 2]) == "b9000 r1 r2"
    assert merged([1, 2, 100, 101], [101]) == "b100 b101 r101"
    assert merged([100, 101], [1, 100]) == "r1 b100 r100"


def test_one_false_date_holds_nothing_back(merged):
    assert merged([1, 50_000, 3, 4], [1, 2, 3, 4]) == "b1 r1 r2 b3 r3 b4 r4"


def test_memory_does_not_follow_a_base_that_began_long_before(tmp_path):
    (path := tmp_path / "base").write_bytes(
        b"".join(rawx([measurement()] * 9, tow_s) for tow_s in range(4000))
    )
    tracemalloc.start()
    deque(BaseLog(LogReader([path], is_base=True)).merged([RawEpoch(2200, 3999.0)]), 0)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 3_000_000


def test_rtcm_takes_its_week_from_the_rover():
    base = BaseLog(LogReader([shared_file("pairs/galway/base.ubx.gz")], is_base=True))
    latest, ages_s = None, []
    for record in base.merged(LogReader([shared_file("pairs/galway/rover.ubx.gz")])):
        if isinstance(record, FromBase) and isinstance(record.record, RawEpoch):
            latest = record.record
        elif isinstance(record, RawEpoch) and latest:
            ages_s.append((record.week - latest.week) * 604_800 + record.tow_s - latest.tow_s)
            if len(ages_s) == 200:
                break
    assert base.has_place
    assert -0.05 < min(ages_s) <= sorted(ages_s)[100] < 0.05
