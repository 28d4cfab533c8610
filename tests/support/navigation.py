"""Real navigation data for tests, and RTKLIB's reading of the same bytes."""

import struct
import subprocess
from functools import cache

from drivers.files.logs import LogReader
from drivers.records import NavFrame, RawEpoch
from drivers.wire.ubx.frame import ubx_frame
from monitor.gnss.navigation.preload import preload
from monitor.gnss.navigation.store import NavigationStore
from monitor.gnss.timescales import gps_seconds
from tests.support.needs import program, shared_file

GENOA = "logs/f9p_static_known_genoa.ubx"
HIROSHIMA = "logs/f9p_static_qzss_hiroshima_35s.ubx"
MANCHESTER = "logs/f9p_rawonly_2026_manchester.ubx"
X20P = "logs/x20p_walk_4hz_rtk_colorado.ubx"
BRDC = "stations/BRDC00IGS_R_20230010000_01D_MN.rnx.gz"


@cache
def records_of(name):
    """The navigation records, and the epochs that date them."""
    return tuple(LogReader([shared_file(name)]).navigation_first())


def frames_of(name):
    return [record for record in records_of(name) if isinstance(record, NavFrame)]


def times_of(name):
    return [gps_seconds(r.week, r.tow_s) for r in records_of(name) if isinstance(r, RawEpoch) and r.week]


def preloaded(records):
    store = NavigationStore()
    preload(store, records)
    return store


def replay(store, records, satellites):
    """Feed the store as the engine does; gives each epoch's answers."""
    answers, now_gps_s = [], None
    for record in records:
        if isinstance(record, RawEpoch):
            if record.week:
                now_gps_s = gps_seconds(record.week, record.tow_s)
                answers.append({satellite: store.lookup(satellite, now_gps_s) for satellite in satellites})
        else:
            store.add(record, now_gps_s)
    return answers


def with_nine_word_galileo_pages(data):
    """RTKLIB 2.4.3 drops the eight-word pages of newer firmware."""
    first, *others = data.split(b"\xb5\x62\x02\x13\x28\x00\x02")
    pieces = [first]
    for rest in others:
        payload = b"\x02" + rest[:3] + b"\x09" + rest[4:39] + struct.pack("<I", 0)
        is_inav = rest[1] in (0, 1, 5)
        pieces += [ubx_frame(0x02, 0x13, payload) if is_inav else b"", rest[41:]]
    return b"".join(pieces)


def convbin_records(data, folder):
    """What RTKLIB's convbin decodes from UBX bytes."""
    (folder / "log.ubx").write_bytes(data)
    arguments = ["-r", "ubx", "-v", "3.04", "-n", "log.nav", "log.ubx"]
    subprocess.run([program("convbin"), *arguments], cwd=folder, check=True, capture_output=True)
    return list(LogReader([folder / "log.nav"]))
