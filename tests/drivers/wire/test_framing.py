import random

import pytest

from drivers.wire.framing import Framer
from drivers.wire.ubx.frame import ubx_frame
from tests.support.needs import shared_file
from tests.support.wire import GGA, damaged, measurement, nmea, rawx, rtcm, sfrbx, ubx

RAWX = rawx([measurement()] * 12)
MIXED = [
    RAWX,
    GGA,
    rtcm(1005, bytes(17)),
    sfrbx(),
    nmea("PUBX,03," + "12,U,100,45,40,064," * 40),
    ubx(1, 0x22, bytes(20)),
]


def framed(data, sizes=None):
    framer, frames, at = Framer(), [], 0
    while at < len(data):
        size = sizes() if sizes else len(data)
        frames += framer.feed(data[at : at + size])
        assert framer.buffered_bytes <= 8184
        at += size
    return [frame.data for frame in frames + framer.finish()], framer.counts


def test_built_frames_equal_pyubx2s():
    payload = random.Random(1).randbytes(700)
    assert ubx_frame(2, 0x14, payload) == ubx(2, 0x14, payload)


def test_three_protocols_are_told_apart():
    frames, counts = framed(b"".join(MIXED))
    assert frames == MIXED
    assert set(counts.frames) == {"RXM-RAWX", "GGA", "RTCM-1005", "RXM-SFRBX", "PUBX", "UBX-01-22"}
    assert (counts.damaged_frames, counts.skipped_bytes) == (0, 0)


@pytest.mark.parametrize(
    "frame", [*MIXED, rawx([measurement()] * 255), rtcm(1077, bytes(range(255)) * 4 + b"x")], ids=len
)
def test_a_frame_comes_out_with_its_last_byte(frame):
    framer = Framer()
    results = [framer.feed(frame[at : at + 1]) for at in range(len(frame))]
    assert [each.data for each in results[-1]] == [frame]
    assert not any(results[:-1])


@pytest.mark.parametrize("ending", ["\n", "\r", "\r\r\n", ""])
def test_line_ends_rewritten_by_a_terminal_program(ending):
    sentence = nmea("GPGLL,,,,,,V,N", ending)
    frames, counts = framed(sentence + RAWX + sentence, lambda: 1)
    assert frames == [sentence, RAWX, sentence]
    assert counts.skipped_bytes == 0


@pytest.mark.parametrize("victim", MIXED, ids=len)
def test_every_cut_of_a_frame_costs_only_that_frame(victim):
    for kept in range(1, min(len(victim) - 2, 120)):
        frames, counts = framed(victim[:kept] + b"".join(MIXED))
        assert frames == MIXED
        assert counts.skipped_bytes == kept


@pytest.mark.parametrize("victim", MIXED[:4], ids=len)
def test_one_wrong_bit_is_counted(victim):
    broken = victim[:12] + bytes([victim[12] ^ 1]) + victim[13:]
    frames, counts = framed(MIXED[2] + broken + GGA)
    assert frames == [MIXED[2], GGA]
    assert (counts.damaged_frames, counts.skipped_bytes) == (1, len(broken))


@pytest.mark.parametrize(
    "header",
    [
        RAWX[:5] + b"\x1f" + RAWX[6:22],
        b"\xb5\x62\x01\x07\x5c\x04",
        b"\xb5\x62\x02\x13\x30\x08",
        b"\xb5\x62\x01\x22\xff\xff",
        b"\xb5\x62\x77\x01\x00\x08",
        b"\xd3\x03\xff\x12\x34",
    ],
)
def test_a_false_length_does_not_hold_back_live_frames(header):
    assert [frame.data for frame in Framer().feed(header + GGA)] == [GGA]


def test_a_silence_releases_held_frames_and_feeding_goes_on():
    framer = Framer()
    assert framer.feed(RAWX[:40] + GGA) == []
    assert [frame.data for frame in framer.finish()] == [GGA]
    assert [frame.data for frame in framer.feed(RAWX)] == [RAWX]


@pytest.mark.parametrize("seed", range(20))
def test_no_intact_frame_is_lost_among_damaged_ones_however_chunked(seed):
    rng = random.Random(seed)
    intact = [sfrbx(words=tuple(rng.getrandbits(32) for _ in range(8))) for _ in range(30)]
    data = b"".join(
        damaged(rng.choice(MIXED), rng, 2) + rng.randbytes(rng.randrange(9)) + frame for frame in intact
    )
    frames, counts = framed(data)
    assert [frame for frame in frames if frame in intact] == intact
    assert sum(map(len, frames)) + counts.skipped_bytes == len(data)
    assert framed(data, lambda: rng.choice((1, 2, 3, 7, 64, 1000))) == (frames, counts)


@pytest.mark.parametrize(
    "unit",
    [b"\xb5\x62\x01\x22\x00\x10", b"\xb5", b"$", b"$GPGGA,", b"\xd3\x03\xff\x3e\xd0" + bytes(9), b"\xd3\x00"],
)
def test_endless_false_headers_keep_the_buffer_small(unit):
    frames, counts = framed(unit * (30_000 // len(unit)) + RAWX, lambda: 500)
    assert frames == [RAWX]
    assert counts.skipped_bytes == 30_000 // len(unit) * len(unit)


@pytest.mark.parametrize(
    "unit", [b"$G", b"$", b"$GPG", b"\xb5", b"\xb5\x62", b"\xd3", b"\xd3\x00", b"\xd3\x03\xff"]
)
def test_a_flood_of_sync_bytes_is_passed_over_without_a_look_at_each(unit):
    frames, counts = framed(unit * 100_000 + bytes(9) + RAWX)
    assert frames == [RAWX]
    assert counts.false_starts < 10


def test_a_sentence_that_never_ends_is_dropped():
    assert framed(b"$GPGGA," + b"1" * 50_000 + GGA, lambda: 500)[0] == [GGA]


def test_the_damaged_log_gives_every_frame_that_a_search_at_each_offset_finds():
    data = shared_file("logs/f9p_static_rtk_corrupt_santodomingo.ubx").read_bytes()[:1_000_000]
    expected, at = [], -1
    while (at := data.find(b"\xb5\x62", at + 1)) >= 0:
        length = int.from_bytes(data[at + 4 : at + 6], "little")
        if data[at : at + length + 8] == ubx(data[at + 2], data[at + 3], data[at + 6 : at + 6 + length]):
            expected.append(data[at : at + length + 8])
    rng = random.Random(0)
    frames, counts = framed(data, lambda: rng.randrange(1, 3000))
    assert [frame for frame in frames if frame[0] == 0xB5] == expected
    assert len(expected) > 1000
    assert counts.damaged_frames > 200
    assert framed(data) == (frames, counts)
