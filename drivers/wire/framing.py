"""Cuts a stream of mixed UBX, NMEA and RTCM 3 into checked frames.

When a frame fails its check the search goes on from its second byte, because bytes may have been lost
and intact frames may lie inside the length that it claimed. No decision rests on where a chunk ends.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from msgspec import Struct

from drivers.wire.checksums import RunningSums, crc24q
from drivers.wire.ubx.frame import CHECKSUM_BYTES, HEADER_BYTES, layout_of

_START = re.compile(rb"[\xb5$\xd3]")
# The standard allows 82 characters, but u-blox's PUBX,03 lists every satellite in one sentence.
_SENTENCE_BODY = rb"[\x20-\x23\x25-\x29\x2b-\x7e]{0,2048}+"
_SENTENCE = re.compile(
    rb"\$(P[A-Z]{3}|[A-Z]{5})" + _SENTENCE_BODY + rb"(?:\*([0-9A-Fa-f]{0,2})\r{0,2}\n?)?",
)
_SENTENCE_OPENING = re.compile(rb"\$[A-Z]{0,4}\Z")
_RTCM_TYPES = frozenset((*range(1001, 1400), *range(4001, 4096)))
_RTCM_HEADER_BYTES = _RTCM_CRC_BYTES = 3

EPOCH_KINDS = ("RXM-RAWX", "RXM-RAW")


class Frame(Struct, frozen=True, gc=False):
    protocol: Literal["UBX", "NMEA", "RTCM"]
    kind: str  # "RXM-RAWX", "UBX-01-22" for a message that has no name here, "GGA", "RTCM-1005"
    data: bytes  # the whole frame


FrameWatcher = Callable[[Frame], None]


@dataclass
class Counts:
    frames: Counter[str] = field(default_factory=Counter)  # intact ones, by kind
    damaged_frames: int = 0  # also damaged RINEX records
    skipped_bytes: int = 0  # in no intact frame
    damaged_files: int = 0  # compressed files that broke off early
    damaged_kinds: Counter[str] = field(default_factory=Counter)  # as far as a damaged frame's header tells
    repeated_epochs: int = 0  # identical copies, which are dropped

    def count_damage(self, kind: str) -> None:
        self.damaged_frames += 1
        self.damaged_kinds[kind] += 1


# A look at a possible frame gives the frame, a verdict, or the buffer length needed to say more.
_NOISE, _DAMAGED = -1, -2


class Framer:
    """Bytes in, frames out. Between calls it holds less than one frame: at most 8184 bytes."""

    def __init__(self, counts: Counts | None = None) -> None:
        self.counts = Counts() if counts is None else counts
        self._buffer = bytearray()
        self._needed_bytes = 1
        self._rtcm_seen = False

    @property
    def buffered_bytes(self) -> int:
        return len(self._buffer)

    def feed(self, data: bytes) -> list[Frame]:
        self._buffer += data
        return self._scan(final=False) if len(self._buffer) >= self._needed_bytes else []

    def finish(self) -> list[Frame]:
        """Give up on an unfinished frame and return what it held back. Feeding may go on afterwards."""
        return self._scan(final=True)

    def _scan(self, *, final: bool) -> list[Frame]:
        data = bytes(self._buffer)
        sums = RunningSums(data)
        looks = {0xB5: _look_ubx, 0x24: _look_nmea, 0xD3: _look_rtcm}
        frames: list[Frame] = []
        position = framed_bytes = 0
        done, self._needed_bytes = len(data), 1
        while match := _START.search(data, position):
            start = match.start()
            found = looks[data[start]](data, start, sums, final)
            if isinstance(found, Frame):
                frames.append(found)
                self._rtcm_seen |= data[start] == 0xD3
                position = start + len(found.data)
                framed_bytes += position - start
            elif found > 0:
                done, self._needed_bytes = start, found - start
                break
            else:
                # RTCM's header is so short that any binary data seems to hold some.
                if found == _DAMAGED and (data[start] != 0xD3 or self._rtcm_seen):
                    self.counts.count_damage(_claimed_kind(data, start))
                position = start + 1
        del self._buffer[:done]
        self.counts.skipped_bytes += done - framed_bytes
        self.counts.frames.update([frame.kind for frame in frames])
        return frames


def _claimed_kind(data: bytes, start: int) -> str:
    if data[start] == 0xB5 and (layout := layout_of(data[start + 2], data[start + 3])):
        return layout.name
    return "RTCM" if data[start] == 0xD3 else "NMEA"


def _look_ubx(data: bytes, start: int, sums: RunningSums, final: bool) -> Frame | int:
    payload = start + HEADER_BYTES
    if data[start + 1 : start + 2] not in (b"\x62", b""):
        return _NOISE
    if payload > len(data):
        return _NOISE if final else len(data) + 1
    layout = layout_of(data[start + 2], data[start + 3])
    if layout is None:
        return _NOISE
    name, fixed_bytes, block_bytes, count_offset, max_bytes = layout
    length = data[start + 4] | data[start + 5] << 8
    # An implausible length is refused at once, so that a damaged header does not hold back live frames.
    if count_offset is not None and length:
        if payload + count_offset >= len(data):
            return _DAMAGED if final else payload + count_offset + 1
        if length != fixed_bytes + block_bytes * data[payload + count_offset]:
            return _DAMAGED
    elif length > max_bytes:
        return _DAMAGED
    end = payload + length + CHECKSUM_BYTES
    if end > len(data):
        return _DAMAGED if final else end
    if sums.fletcher(start + 2, end - CHECKSUM_BYTES) != (data[end - 2], data[end - 1]):
        return _DAMAGED
    return Frame("UBX", name, data[start:end])


def _look_nmea(data: bytes, start: int, sums: RunningSums, final: bool) -> Frame | int:
    match = _SENTENCE.match(data, start)
    if match is None:
        return len(data) + 1 if not final and _SENTENCE_OPENING.match(data, start) else _NOISE
    if match.end() == len(data) and data[-1] != 0x0A and not final:
        return len(data) + 1
    address, checksum = match.groups(b"")
    if len(checksum) < 2 or int(checksum, 16) != sums.exclusive_or(start + 1, match.start(2) - 1):
        return _DAMAGED
    # A standard address is a talker and a type; a proprietary one is P and a maker.
    return Frame("NMEA", (address[2:] if len(address) == 5 else address).decode(), match[0])


def _look_rtcm(data: bytes, start: int, _sums: RunningSums, final: bool) -> Frame | int:
    header = data[start : start + _RTCM_HEADER_BYTES + 2]
    if header[1:2] > b"\x03":
        return _NOISE
    if len(header) < _RTCM_HEADER_BYTES + 2:
        return _NOISE if final else len(data) + 1
    length = header[1] << 8 | header[2]
    message_type = header[3] << 4 | header[4] >> 4 if length else 0  # an empty frame keeps a link alive
    if length and message_type not in _RTCM_TYPES:
        return _NOISE
    end = start + _RTCM_HEADER_BYTES + length + _RTCM_CRC_BYTES
    if end > len(data):
        return _DAMAGED if final else end
    frame = data[start:end]
    return _DAMAGED if crc24q(frame) else Frame("RTCM", f"RTCM-{message_type}", frame)
