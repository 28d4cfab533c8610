"""Seeded property tests: damage is caught, and nothing that gets through can break the arithmetic."""

import math
import random
from collections import defaultdict

import numpy as np
import pytest
from msgspec.structs import replace

from drivers.records import BroadcastRecord, NavFrame
from monitor.gnss.navigation.messages import beidou_cnav, beidou_d1d2, cnav, fnav, glonass, inav, lnav
from monitor.gnss.navigation.store import REASON_CODES, NavigationStore
from monitor.gnss.orbits.states import Orbits
from tests.support.broadcast import MESSAGES, NOON_GPS_S, Sender, feed
from tests.support.navigation import BRDC, GENOA, HIROSHIMA, X20P, frames_of, preloaded, records_of, times_of

pytestmark = pytest.mark.filterwarnings("error")

ABSURD = (math.nan, math.inf, -math.inf, 0.0, -1.0, 1e300, -1e300, 1e-300, 1e9, 255.0)


def assert_sound(store, satellites, gps_s):
    for satellite in satellites:
        answer = store.lookup(satellite, gps_s)
        if isinstance(answer, str):
            assert answer in REASON_CODES
        else:
            assert np.isfinite([answer.accuracy_m, *np.ravel(list(answer.signals.values()))]).all()
    ephemerides = [ephemeris for ephemeris, _ in store.ephemerides()]
    states = Orbits(ephemerides).states(np.array([e.toe_gps_s + 1200 for e in ephemerides]))
    assert all(np.isfinite(values).all() for values in states)
    assert (np.linalg.norm(states.position_m, axis=1) > 1e7).all()
    NavigationStore().restore(store.snapshot())


@pytest.mark.parametrize("name", [GENOA, HIROSHIMA, X20P])
def test_flipped_bits_never_make_an_ephemeris_that_was_not_sent(name):
    generator, records = random.Random(1), []
    for record in records_of(name) * 3:
        if isinstance(record, NavFrame) and generator.random() < 0.3:
            words = list(record.words)
            words[generator.randrange(len(words))] ^= 1 << generator.randrange(32)
            record = replace(record, words=tuple(words))
        records.append(record)
    found, sent = set(preloaded(records).ephemerides()), set(preloaded(records_of(name)).ephemerides())
    assert len(found) > len(sent) / 3
    assert found <= sent


def test_frames_of_any_length_content_and_name_are_survived():
    generator, store, real = random.Random(2), NavigationStore(), frames_of(X20P) + frames_of(GENOA)
    satellites = ["G01", "J02", "E03", "C04", "R05", "S31", "I01", "R255", "G", ""]
    for _ in range(3000):
        count = generator.choice([*range(21), 40])
        noise = [generator.choice([0, 2**32 - 1, generator.getrandbits(32)]) for _ in range(count)]
        words = tuple(generator.choice([noise, [*generator.choice(real).words, *noise]])[:count])
        signal = generator.choice(["1C", "1Z", "2I", "5I", "6B", "7I", "1D", "5D", ""])
        frame = NavFrame(
            generator.choice(satellites), signal, words, generator.choice([None, 0, 248]), bool(count % 3)
        )
        store.add(frame, generator.choice([None, times_of(X20P)[0], *ABSURD]))
    for gps_s in (times_of(X20P)[0], *ABSURD):
        assert_sound(store, satellites, gps_s)


LAYOUTS = [
    *(*lnav.SUBFRAMES.values(), *inav.WORDS.values(), *fnav.PAGES.values(), *glonass.STRINGS.values()),
    *(beidou_d1d2.D1.layout, beidou_cnav.SUBFRAME_2, *beidou_cnav.BODIES.values(), *cnav.BODIES.values()),
]


@pytest.mark.parametrize("message", MESSAGES)
def test_absurd_values_under_a_right_checksum_are_survived(message):
    generator, sender, store = random.Random(3), Sender(message), NavigationStore()
    accepted = 0
    for step in range(120):
        noise = {}
        for layout in LAYOUTS:
            noise |= layout.unpack(generator.choice([0, generator.getrandbits(layout.width)]))
        chosen = generator.sample(sorted(noise), generator.choice([2, 10, 40]))
        sender.send(store, 30 * step, **{name: noise[name] for name in chosen})
        accepted += not isinstance(sender.ask(store, 30 * step), str)
    assert accepted > 10
    assert_sound(store, [sender.satellite], sender.start_gps_s + 3600)


def test_absurd_rinex_records_are_survived():
    generator, by_system = random.Random(4), defaultdict(list)
    for record in records_of(BRDC):
        if isinstance(record, BroadcastRecord):
            by_system[record.satellite[0]].append(record)
    store, satellites = NavigationStore(), set()
    for _ in range(4000):
        record = generator.choice(by_system[generator.choice("GECRJ")])
        values = list(record.values)
        values[generator.randrange(len(values))] = generator.choice(ABSURD)
        epoch = generator.choice([record.epoch] * 9 + [(1, 1, 1, 0, 0, 0), (9999, 1, 1, 0, 0, 0), (0,) * 6])
        length = generator.choice([len(values), generator.randrange(len(values))])
        store.add(BroadcastRecord(record.satellite, epoch, tuple(values[:length])), None)
        satellites.add(record.satellite)
    assert len(store.ephemerides()) > 500
    assert_sound(store, satellites, NOON_GPS_S - 3 * 86400)


def test_frames_that_wait_for_a_date_that_never_comes_do_not_pile_up():
    store = feed(NavigationStore(), frames_of(GENOA) * 4, None)
    size = len(store.snapshot())
    assert len(feed(store, frames_of(GENOA) * 4, None).snapshot()) == size
