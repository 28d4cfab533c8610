import gzip
import math
import random
import subprocess
from contextlib import suppress
from itertools import islice

import hatanaka
import pytest

from drivers.errors import RaimdError
from drivers.files.logs import LogReader
from drivers.records import BroadcastRecord, KlobucharRecord, Observation, RawEpoch
from drivers.signals import Signals
from tests.support.needs import program, shared_file
from tests.support.wire import damaged


def line(text, label):
    return f"{text:<60}{label}\n"


def types(system, names):
    return line(f"{system}  {len(names.split()):3} {names}", "SYS / # / OBS TYPES")


def header(*lines, version="3.04", kind="OBSERVATION DATA    M"):
    return (
        line(f"{version:>9}{'':11}{kind}", "RINEX VERSION / TYPE")
        + "".join(lines)
        + line("", "END OF HEADER")
    )


def row(satellite, *values):
    """A value is a number, None for a blank field, or a number with its loss-of-lock indicator."""
    pairs = (value if isinstance(value, tuple) else (value, " ") for value in values)
    return (
        satellite + "".join(" " * 16 if value is None else f"{value:14.3f}{flag} " for value, flag in pairs)
    ).rstrip() + "\n"


def epoch(*rows, time="2023 01 01 00 00 30.0000000", flag=0):
    return f"> {time}  {flag}{len(rows):3}\n" + "".join(rows)


def broadcast(satellite, lines, exponent="E"):
    fields = [f"{(index + 1) * -1.5e-3:19.12E}".replace("E", exponent) for index in range(4 * lines - 1)]
    fields.insert(0, "2023 01 01 02 00 00")
    return "".join(
        f"{satellite if at == 0 else '':4}{''.join(fields[at : at + 4])}\n" for at in range(0, len(fields), 4)
    )


GPS = types("G", "C1C L1C D1C S1C C2W L2W C2L")
G05 = row("G05", 2.1e7, 1.1e8, -500.25, 45.5, 2.1e7 + 3, 8.6e7, 2.1e7 + 4)
OBSERVATIONS = header(GPS) + "".join(
    epoch(G05, G05.replace("G05", "G07"), time=f"2023 01 01 00 {minute:02}  0.0000000")
    for minute in range(20)
)
IONOSPHERE = line("GPSA   1.9558D-08  2.2352D-08 -1.1921D-07 -1.1921D-07", "IONOSPHERIC CORR") + line(
    "GPSB   1.2083E+05  9.8304E+04 -1.9661E+05 -6.5536E+04", "IONOSPHERIC CORR"
)
NAVIGATION_HEADER = header(IONOSPHERE, kind="N: GNSS NAV DATA    M")
NAVIGATION = (
    NAVIGATION_HEADER
    + broadcast("G 5", 8, "D")
    + broadcast("R01", 4)
    + broadcast("R02", 5)
    + broadcast("E11", 8)
)


@pytest.fixture
def read(tmp_path):
    def records(content, wanted=None):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        reader = LogReader([tmp_path / "file"], wanted)
        result = list(reader)
        records.counts = reader.counts
        return result

    return records


def test_an_epoch_with_blank_fields_zeros_and_lock_flags(read):
    rows = (
        row("G 5", 2.1e7, (1.1e8, 3), -500.25, 45.5, None, 8.6e7, 2.2e7),
        row("G07", 2.3e7, 0.0, None, None, 0.0),
    )
    assert read(header(GPS) + epoch(*rows, time="2023 01 07 23 59 59.9999999")) == [
        RawEpoch(
            2243,
            604799.9999999,
            Signals.from_rows(
                [
                    Observation("G05", "1C", 2.1e7, 1.1e8, -500.25, 45.5, lost_lock=True, half_cycle_state=1),
                    Observation("G05", "2L", 2.2e7, 8.6e7),  # with the carrier of 2W
                    Observation("G07", "1C", 2.3e7),
                ]
            ),
        )
    ]


def test_each_band_hands_on_the_most_wanted_signal_that_the_satellite_has(read):
    rows = G05, row("G07", 2.1e7, None, None, None, None, None, 2.2e7), row("S33", 3.8e7, 3.8e7)
    (only,) = read(header(GPS, types("S", "C1C C5I")) + epoch(*rows), {"G": {"1": "WC", "2": "WL"}})
    assert [each.satellite + each.signal for each in only.observations] == [
        "G051C",
        "G052W",
        "G071C",
        "G072L",
        "S331C",
    ]


def test_events(read):
    records = read(
        header(GPS)
        + epoch(line("> a comment", "COMMENT").replace(">", " "), time=" " * 27, flag=4)
        + epoch(flag=5)
        + epoch(G05, flag=6)
        + epoch(G05, flag=1)
        + epoch(types("G", "C5Q"), time=" " * 27, flag=4)
        + epoch(row("G05", 2.4e7))
    )
    assert [each.lost_lock for each in records[0].observations] == [True] * 3
    assert [record.observations for record in records[1:]] == [(Observation("G05", "5Q", 2.4e7),)]
    assert read.counts.damaged_frames == 0


@pytest.mark.parametrize(("scaled", "range_m"), [("   1 L1C", 2.1e7), ("", 2.1e6)])
def test_scale_factors(read, scaled, range_m):
    (only,) = read(header(GPS, line(f"G   10{scaled}", "SYS / SCALE FACTOR")) + epoch(G05))
    assert (only.observations[0].pseudorange_m, only.observations[0].carrier_cycles) == (range_m, 1.1e7)


@pytest.mark.parametrize(
    ("system", "leap", "tow_s", "leap_s"),
    [
        ("GPS", "", 30, None),
        ("GAL", "    18", 30, 18),
        ("BDT", f"{'     4':24}BDS", 44, 18),
        ("GLO", "    18", 48, 18),
    ],
)
def test_time_systems_become_gps_time(read, system, leap, tow_s, leap_s):
    (only,) = read(
        header(GPS, line(f"{'':48}{system}", "TIME OF FIRST OBS"), line(leap, "LEAP SECONDS")) + epoch(G05)
    )
    assert (only.week, only.tow_s, only.leap_s) == (2243, tow_s, leap_s)


@pytest.mark.parametrize(
    ("version", "code", "signal"),
    [("3.02", "C1I", "2I"), ("3.02", "C1X", "2X"), ("3.04", "C1X", "1X"), ("3.01", "C2I", "2I")],
)
def test_beidou_band_one_depends_on_the_version(read, version, code, signal):
    (only,) = read(header(types("C", code), version=version) + epoch(row("C11", 2.2e7)))
    assert only.observations[0].signal == signal


def test_navigation_records(read):
    klobuchar, *records = read(NAVIGATION)
    assert klobuchar == KlobucharRecord(
        (1.9558e-8, 2.2352e-8, -1.1921e-7, -1.1921e-7), (1.2083e5, 9.8304e4, -1.9661e5, -6.5536e4)
    )
    assert [(record.satellite, len(record.values)) for record in records] == [
        ("G05", 31),
        ("R01", 15),
        ("R02", 19),
        ("E11", 31),
    ]
    assert records[0].epoch == (2023, 1, 1, 2, 0, 0)
    assert records[0].values == pytest.approx([(index + 1) * -1.5e-3 for index in range(31)])


def test_blank_navigation_fields_are_zero(read):
    assert read(NAVIGATION[:-39] + "\n")[-1].values[-3:] == (pytest.approx(-0.0435), 0, 0)


@pytest.mark.parametrize("text", [OBSERVATIONS, NAVIGATION], ids=["observation", "navigation"])
@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16", "utf-16-be"])
def test_files_saved_on_windows(read, text, encoding):
    assert read(("\n" + text + "\n\n").replace("\n", "  \r\n").encode(encoding)) == read(text)
    assert read(text.rstrip().encode(encoding)) == read(text)


@pytest.mark.parametrize("text", [OBSERVATIONS, NAVIGATION], ids=["observation", "navigation"])
@pytest.mark.parametrize("lost", [6, 100, 150])
def test_a_file_cut_short_loses_only_its_last_record(read, text, lost):
    assert read(text)[:-1] == read(text[:-lost])
    assert read.counts.damaged_frames == 1


def test_an_epoch_with_a_lost_line_or_shifted_columns_is_left_out(read):
    short = epoch(G05, G05).removesuffix(G05)
    assert (
        len(
            read(
                header(GPS)
                + short
                + epoch(G05)
                + epoch(G05.replace("G05 ", "G05").replace("\n", "5\n"))
                + epoch(G05)
            )
        )
        == 2
    )
    assert read.counts.damaged_frames == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (header(version="2.11"), "is RINEX 2.11: raimd reads RINEX 3"),
        (header(version="4.00", kind="N"), "is RINEX 4.00: raimd reads RINEX 3"),
        (header(kind="METEOROLOGICAL DATA"), "of type 'M'"),
        (header(), "no line SYS / # / OBS TYPES"),
        (header(GPS.replace("  7", "  9")), "SYS / # / OBS TYPES is malformed"),
        (header(GPS, line(f"{'':48}GLO", "TIME OF FIRST OBS")), "no line LEAP SECONDS"),
        (header(GPS)[:-20], "no END OF HEADER"),
    ],
    ids=lambda value: value[-20:],
)
def test_refusals(read, text, cause):
    with pytest.raises(RaimdError, match=cause):
        read(text)


def test_hatanaka_whole_saved_on_windows_and_cut_short(read):
    compact, expected = hatanaka.rnx2crx(OBSERVATIONS), read(OBSERVATIONS)
    assert read(gzip.compress(compact.encode())) == expected
    assert read(compact.replace("\n", "\r\n").encode("utf-8-sig")) == expected
    assert read.counts.damaged_files == 0
    assert read(compact[:-3]) == expected[:-1]
    assert read.counts.damaged_files == 1


def test_hatanaka_without_its_extra_gives_the_install_command(read, monkeypatch):
    monkeypatch.setattr("drivers.host.extras.find_spec", lambda _: None)
    with pytest.raises(RaimdError, match=r"pip install '\.\[rinex\]'"):
        read(hatanaka.rnx2crx(OBSERVATIONS))


def test_a_stations_first_epoch():
    (first,) = islice(LogReader([shared_file("stations/NYA100NOR_S_20241240000_01D_30S_MO.crx.gz")]), 1)
    assert (first.week, first.tow_s) == (2312, 5 * 86400)
    assert len({each.satellite for each in first.observations}) == 36
    assert first.observations[3] == Observation(
        "G27", "5X", 22265741.516, 87375588.035, None, 37.5, None, True
    )
    channels = {
        each.satellite: each.glonass_channel for each in first.observations if each.satellite[0] == "R"
    }
    table = (1, -4, 5, 6, 1, -4, 5, 6, -2, -7, 0, -1, -2, -7, 0, -1, 4, -3, 3, 2, 4, -3, 3, 2)
    assert len(channels) > 5
    assert channels == {satellite: table[int(satellite[1:]) - 1] for satellite in channels}


def test_a_merged_navigation_file_gives_every_record_of_the_systems_in_use():
    path = shared_file("stations/BRDC00IGS_R_20230010000_01D_MN.rnx.gz")
    body = gzip.decompress(path.read_bytes()).decode().partition("END OF HEADER")[2]
    names = [record.satellite for record in LogReader([path]) if isinstance(record, BroadcastRecord)]
    assert names == [text[:3] for text in body.splitlines() if text.startswith(tuple("GECJR"))]


@pytest.mark.parametrize("log", ["f9p_static_known_genoa", "legacy_rxmraw_2008_japan"])
def test_rtklibs_rinex_of_a_log_reads_as_the_log_does(tmp_path, log):
    path = shared_file(f"logs/{log}.ubx")
    command = [program("convbin"), "-r", "ubx", "-v", "3.04", "-od", "-os", "-o", tmp_path / "log.obs", path]
    subprocess.run(command, check=True, capture_output=True)

    def ranges(source):
        epochs = (record for record in LogReader([source]) if isinstance(record, RawEpoch))
        return {
            (round(record.tow_s, 4), each.satellite, each.signal[0]): each.pseudorange_m
            for record in epochs
            for each in record.observations
        }

    ours, theirs = ranges(path), ranges(tmp_path / "log.obs")
    assert len(theirs) > 2000
    # convbin leaves out the first five epochs of the legacy log.
    first_tow_s = min(theirs)[0]
    assert theirs.keys() == {key for key in ours if key[0] >= first_tow_s}
    assert max(abs(theirs[key] - ours[key]) for key in theirs) < 0.001


@pytest.mark.parametrize(
    "text",
    [OBSERVATIONS, NAVIGATION, hatanaka.rnx2crx(OBSERVATIONS)],
    ids=["observation", "navigation", "hatanaka"],
)
def test_damaged_files_give_finite_records_or_one_line(read, text):
    rng, records = random.Random(7), []
    for _ in range(60 if "CRINEX" in text else 600):
        with suppress(RaimdError):
            records += read(damaged(text.encode(), rng, 3))
    assert len(records) > 100
    for record in records:
        values = (
            [each.pseudorange_m for each in record.observations]
            if isinstance(record, RawEpoch)
            else getattr(record, "values", ())
        )
        assert all(map(math.isfinite, values))


@pytest.mark.parametrize(
    "start",
    [header(GPS) + "> 2023 01 01 00 00 30.0000000  0999\n", NAVIGATION_HEADER],
    ids=["observation", "navigation"],
)
def test_a_line_that_never_ends_is_damage(read, start):
    assert not [
        record for record in read(start + "G05" + "1" * 5_000_000) if not isinstance(record, KlobucharRecord)
    ]
    assert read.counts.damaged_frames == 1
