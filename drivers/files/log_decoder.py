"""The decoder for a receiver's own log, whose measurements are in UBX or else in RTCM."""

import re
from collections.abc import Sequence

from drivers.records import Record
from drivers.wire.decoder import ALL_PARSERS, NAVIGATION_PARSERS, Decoder
from drivers.wire.framing import EPOCH_KINDS, Counts, FrameWatcher
from drivers.wire.station import StationDecoder, is_rtcm_log

TELLING_BYTES = 1 << 16
_RAW_HEADER = re.compile(rb"\xb5\x62\x02[\x10\x15]")


def holds_raw_ubx(head: bytes) -> bool:
    return bool(_RAW_HEADER.search(head))


class LogDecoder:
    """RTCM beside UBX measurements is what a base sent, so it counts only while no such has been seen."""

    def __init__(self, rtcm: StationDecoder, on_frame: FrameWatcher | None, *, navigation_only: bool) -> None:
        self._counts: Counts = rtcm.counts
        parsers = NAVIGATION_PARSERS if navigation_only else ALL_PARSERS
        self._ubx, self._rtcm = Decoder(self._counts, on_frame=on_frame, parsers=parsers), rtcm
        self._chosen: Decoder | StationDecoder | None = None
        self._head = b""

    @property
    def reads_ubx(self) -> bool:
        return self._chosen is self._ubx

    @property
    def reads_rtcm(self) -> bool:
        return self._chosen is self._rtcm

    def choose_ubx(self) -> None:
        self._chosen = self._ubx

    def feed(self, data: bytes) -> Sequence[Record]:
        if self._chosen is None:
            self._head += data
            return self._choose() if len(self._head) >= TELLING_BYTES or holds_raw_ubx(self._head) else ()
        records = self._chosen.feed(data)
        if self.reads_rtcm and not self._counts.frames.keys().isdisjoint(EPOCH_KINDS):
            self.choose_ubx()
            return self._ubx.feed(data)
        return records

    def finish(self) -> Sequence[Record]:
        held = self._choose() if self._head else ()
        return [*held, *(self._chosen.finish() if self._chosen else ())]

    def _choose(self) -> Sequence[Record]:
        head, self._head = self._head, b""
        # Most logs show their measurements at once, and need no second look.
        is_rtcm = not holds_raw_ubx(head[:1024]) and is_rtcm_log(head)
        self._chosen = self._rtcm if is_rtcm else self._ubx
        return self._chosen.feed(head)
