"""Keeps the files that lie beside logs out of their stream, where they would cut a frame in two."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import PurePath

from drivers.wire.framing import EPOCH_KINDS, Framer

NO_DATA = "no UBX, RTCM or RINEX data"
_KNOWN = (
    (rb"TIMETAG", "RTKLIB's time tags"),
    (rb"RAIMDNAV", "raimd's ephemeris cache, which --nav takes unpacked"),
    (
        rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html|head|body)",
        "a web page, as a download without a login gives",
    ),
    (rb"version https://git-lfs", "a Git LFS pointer in place of the data"),
    (rb"\0\x05\x16\x07|\0\0\0\x01Bud1", "macOS's file attributes"),
    (rb"\x89PNG|\xff\xd8\xff|%PDF-", "a picture or a document"),
)
_SIDE_NAME = re.compile(r"(?i)\.(tag|nmea|pos|kml|gpx|json|csv)( in |$)")
_PACKED_NAME = re.compile(r"\.(gz|xz|bz2|z)$")
_NMEA_FRAGMENT = re.compile(rb"[A-Z0-9$,.*+\-\r\n]*")
_STEP_BYTES = 1 << 12
# Without a frame of its own, a piece of a log is part of two at most; or it lies among an epoch's sentences.
_MAX_PIECE_BYTES = 1 << 14


def known_stranger(head: bytes) -> str | None:
    """What a file holds, if its first bytes show that it is no log."""
    return next((words for magic, words in _KNOWN if re.match(magic, head)), None)


class Probe:
    """Holds a file's bytes back until they prove to be a log, or a piece that may complete a frame."""

    def __init__(self, name: str, protocols: tuple[str, ...], log_before: str | None) -> None:
        self._name, self._protocols, self._log_before = name, protocols, log_before
        self._framer = Framer()
        self.counts = self._framer.counts
        self.passed = False
        self.dropped_bytes = 0

    def filter(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        held: deque[bytes] = deque()
        held_bytes = 0
        chunks = iter(chunks)
        for chunk in chunks:
            held.append(chunk)
            held_bytes += len(chunk)
            if self._proves_a_log(chunk):
                break
            while held_bytes - len(held[0]) > _MAX_PIECE_BYTES:
                held_bytes -= len(held[0])
                self.dropped_bytes += len(held.popleft())
        else:
            if held_bytes > _MAX_PIECE_BYTES or not self._is_piece(b"".join(held)):
                return
        self.passed = True
        yield from held
        yield from chunks

    def _proves_a_log(self, chunk: bytes) -> bool:
        steps = (chunk[start : start + _STEP_BYTES] for start in range(0, len(chunk), _STEP_BYTES))
        return any(
            frame.protocol in self._protocols for step in steps for frame in self._framer.feed(step)
        ) or (sum(self.counts.damaged_kinds[kind] for kind in EPOCH_KINDS) > 1)

    def _is_piece(self, data: bytes) -> bool:
        if known_stranger(data) or _SIDE_NAME.search(self._name):
            return False
        if self._log_before and not _may_continue(_ending(self._log_before), _ending(self._name)):
            return False
        return bool(self.counts.frames or _NMEA_FRAGMENT.fullmatch(data)) or not _is_text(data)


def _ending(name: str) -> str:
    return PurePath(_PACKED_NAME.sub("", name.lower().partition(" in ")[0])).suffix


def _may_continue(ending_before: str, ending: str) -> bool:
    """Pieces of one log end alike, or in a counter such as .001 or split's .aa."""
    *_, tens_before, _ = ending_before.rjust(2).encode()
    *_, tens, _ = ending.rjust(2).encode()
    return ending[1:].isdecimal() or (ending[:-2] == ending_before[:-2] and tens - tens_before in (0, 1))


def _is_text(data: bytes) -> bool:
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        return True
    return not re.search(rb"[\x00-\x08\xb5\xd3]", data)
