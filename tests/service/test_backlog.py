import math

import pytest

from drivers.records import RawEpoch
from monitor.service.backlog import ArrivalClock, Backlog


def lateness_s(*tags_and_arrivals_s):
    backlog = Backlog()
    for tow_s, arrival_s in tags_and_arrivals_s:
        backlog.add([RawEpoch(2300, tow_s)], arrival_s)
    entries = [backlog.pop() for _ in range(backlog.epochs)]
    return pytest.approx([entry.arrival_s - entry.due_s for entry in entries], abs=1e-6)


def test_epochs_held_up_on_the_way_are_as_late_as_their_tags_say():
    assert lateness_s((0, 0), (1, 4), (2, 4), (3, 4), (4, 4), (5, 5)) == [0, 3, 2, 1, 0, 0]


def test_a_log_played_fast_is_never_late():
    assert lateness_s((0, 0), (1, 0), (2, 0.2), (3, 0.2), (4, 0.4)) == [0] * 5


def test_the_drift_of_the_two_clocks_does_not_add_up():
    assert lateness_s(*((tag, 1.001 * tag) for tag in range(2000))) == [0] + [0.001] * 1999


def test_tags_that_step_or_make_no_sense_count_from_their_arrival():
    assert lateness_s((100, 0), (50, 1), (math.nan, 2), (52, 3), (9000, 4)) == [0] * 5


def test_bytes_read_after_a_standstill_date_from_its_start():
    clock = ArrivalClock(10.0)
    assert clock.arrival_s(10.1) == 10.1
    clock.tick(18.0)
    assert clock.arrival_s(18.01) == 10.1
    assert clock.arrival_s(18.2) == 18.2
