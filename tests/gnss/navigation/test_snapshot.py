import struct
import zlib
from pathlib import Path

import pytest

from drivers.errors import RaimdError
from drivers.records import RawEpoch
from monitor.gnss.navigation.store import Navigation, NavigationStore
from tests.support.broadcast import Sender, feed
from tests.support.navigation import GENOA, MANCHESTER, X20P, frames_of, preloaded, records_of, replay


def restored(store):
    twin = NavigationStore()
    twin.restore(store.snapshot())
    return twin


def resealed(data, old, new):
    body = zlib.decompress(data[14:])
    assert old in body
    body = zlib.compress(body.replace(old, new))
    return data[:10] + struct.pack(">I", zlib.crc32(body)) + body


@pytest.mark.parametrize("name", [GENOA, X20P, MANCHESTER])
@pytest.mark.parametrize("share", [0.1, 0.25, 0.7])
def test_a_log_resumed_from_a_snapshot_gives_what_the_unbroken_log_gave(name, share):
    records, satellites = records_of(name), {frame.satellite for frame in frames_of(name)}
    cut = int(share * len(records))
    before, unbroken = NavigationStore(), NavigationStore()
    skipped = len(replay(before, records[:cut], satellites))
    resumed = restored(before)
    assert replay(resumed, records[cut:], satellites) == replay(unbroken, records, satellites)[skipped:]
    assert resumed.ephemerides() == unbroken.ephemerides()


def test_frames_that_wait_for_the_date_are_saved_too():
    sender = Sender("I/NAV")
    assert isinstance(sender.ask(restored(feed(NavigationStore(), sender.frames(0), None)), 30), Navigation)


def test_a_quick_restart_is_ready_at_once_and_a_slow_one_waits_for_health():
    sender = Sender("LNAV")
    store = sender.send(NavigationStore(), 0)
    assert sender.ask(restored(store), 300) == sender.ask(store, 0)
    late = restored(store)
    assert sender.ask(late, 3600) == "health_stale"
    assert sender.ask(feed(late, sender.frames(3600)[1:], sender.start_gps_s + 3600), 3600) == "health_stale"


def test_restoring_adds_to_what_is_there():
    gps, galileo = Sender("LNAV"), Sender("I/NAV")
    store = preloaded([RawEpoch(2243, 302400), *galileo.frames(0)])
    store.restore(gps.send(NavigationStore(), 0).snapshot())
    assert all(isinstance(sender.ask(store, 0), Navigation) for sender in (gps, galileo))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: b"", "not a raimd navigation cache"),
        (lambda data: b"\xb5\x62" + data, "not a raimd navigation cache"),
        (lambda data: data[:9] + b"\x02" + data[10:], "format 2"),
        (lambda data: data[:-1], "checksum"),
        (lambda data: data[:40] + bytes([data[40] ^ 1]) + data[41:], "checksum"),
        (lambda data: resealed(data, b'"LNAV"', b"5"), "cannot be read"),
        (lambda data: resealed(data, b'"G07"', b'"X07"'), "impossible"),
        (lambda data: resealed(data, b'"sqrt_a":', b'"sqrt_a":-'), "impossible"),
    ],
)
def test_a_bad_snapshot_is_refused_whole(damage, message):
    store = NavigationStore()
    with pytest.raises(RaimdError, match=message):
        store.restore(damage(Sender("LNAV").send(NavigationStore(), 0).snapshot()))
    assert store.snapshot() == NavigationStore().snapshot()


def test_a_cache_that_the_first_release_wrote_opens_whole():
    """It has three data sets, two thirds of BeiDou's, coefficients, and F/NAV frames without a date."""
    store, beidou = NavigationStore(), Sender("D1")
    store.restore(Path(__file__).with_name("first_release.nav").read_bytes())
    feed(store, beidou.frames(0)[2:], beidou.start_gps_s + 10)
    for sender in map(Sender, ("LNAV", "I/NAV", "FDMA", "D1")):
        assert sender.ask(store, 30).ephemeris == sender.ask(sender.send(NavigationStore(), 0), 30).ephemeris
    assert Sender("F/NAV").ask(store, 30).signals["5Q"].healthy
    assert store.klobuchar.alpha[0] == 11 * 2**-30
