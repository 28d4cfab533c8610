"""Receiver bytes in, records out. No I/O and no clock."""

import struct
from collections.abc import Callable, Mapping

from drivers.records import Record
from drivers.wire.framing import Counts, Frame, Framer
from drivers.wire.nmea import parse_gga
from drivers.wire.ubx import raw, status
from drivers.wire.ubx.frame import payload_of

FrameWatcher = Callable[[Frame], None]
Parsers = Mapping[str, Callable[[bytes], Record | None]]

_FRAME_PARSERS: Parsers = {"RXM-SFRBX": raw.parse_sfrbx, "RXM-SFRB": raw.parse_legacy_sfrb}
# Navigation messages carry no time tag, so epochs come with them, bare of their measurements.
NAVIGATION_PARSERS: Parsers = {
    **_FRAME_PARSERS,
    "RXM-RAWX": lambda payload: raw.parse_rawx(payload[: raw.RAWX_HEADER.size]),
    "RXM-RAW": lambda payload: raw.parse_legacy_raw(payload[: raw.RAW_HEADER.size]),
}
ALL_PARSERS: Parsers = {
    **_FRAME_PARSERS,
    "RXM-RAWX": raw.parse_rawx,
    "RXM-RAW": raw.parse_legacy_raw,
    "NAV-PVT": status.parse_nav_pvt,
    "NAV-STATUS": status.parse_nav_status,
    "MON-HW": status.parse_mon_hw,
    "MON-RF": status.parse_mon_rf,
    "SEC-SIG": status.parse_sec_sig,
    "GGA": parse_gga,
}


class Decoder:
    """Gives the same records however the bytes are chunked. `on_frame` also sees every intact frame."""

    def __init__(
        self,
        counts: Counts | None = None,
        *,
        on_frame: FrameWatcher | None = None,
        parsers: Parsers = ALL_PARSERS,
    ) -> None:
        self._framer = Framer(counts)
        self._on_frame = on_frame
        self._parsers = parsers
        self.counts = self._framer.counts

    def feed(self, data: bytes) -> list[Record]:
        return self._records(self._framer.feed(data))

    def finish(self) -> list[Record]:
        """At the end of input or in a silence: what an unfinished frame held back. Feeding may go on."""
        return self._records(self._framer.finish())

    def _records(self, frames: list[Frame]) -> list[Record]:
        records = []
        for frame in frames:
            if self._on_frame:
                self._on_frame(frame)
            parse = self._parsers.get(frame.kind)
            if parse is None:
                continue
            content = payload_of(frame.data) if frame.protocol == "UBX" else frame.data
            try:
                # An empty message is a poll, which logs made with u-center hold.
                record = parse(content) if content else None
            except (ValueError, struct.error):
                self.counts.damaged_frames += 1
                continue
            if record is not None:
                records.append(record)
        return records
