"""Receiver bytes in, records out. No I/O and no clock."""

import struct
from collections.abc import Callable, Mapping

from drivers.records import FromBase, RawEpoch, Record
from drivers.wire.envelope import ENVELOPE_KINDS, unwrap
from drivers.wire.framing import EPOCH_KINDS, Counts, Frame, Framer
from drivers.wire.framing import FrameWatcher as FrameWatcher
from drivers.wire.nmea import parse_gga
from drivers.wire.repeats import Repeats
from drivers.wire.station import StationDecoder
from drivers.wire.ubx import raw, status
from drivers.wire.ubx.frame import payload_of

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
    """Gives the same records however the bytes are chunked. `on_frame` also sees every intact frame.

    Plain RTCM is not decoded: in a receiver's stream it is what a base sent, not what the receiver measured.
    """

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
        self._repeats = Repeats()
        self._base = StationDecoder()
        self._latest_epoch: RawEpoch | None = None

    def is_between_frames(self) -> bool:
        return not self._framer.buffered_bytes

    def feed(self, data: bytes) -> list[Record]:
        return self._records(self._framer.feed(data))

    def finish(self) -> list[Record]:
        """At the end of input or in a silence: what an unfinished frame held back. Feeding may go on."""
        return self._records(self._framer.finish())

    def _records(self, frames: list[Frame]) -> list[Record]:
        records: list[Record] = []
        for frame in frames:
            if self._on_frame:
                self._on_frame(frame)
            parse = self._parsers.get(frame.kind)
            if parse is None:
                if frame.kind in ENVELOPE_KINDS and self._parsers is ALL_PARSERS:
                    records += self._from_base(frame)
            elif self._repeats.is_copy(frame):
                self.counts.repeated_epochs += frame.kind in EPOCH_KINDS
            elif (record := self._parsed(frame, parse)) is not None:
                records.append(record)
                if isinstance(record, RawEpoch):
                    self._latest_epoch = record
        return records

    def _parsed(self, frame: Frame, parse: Callable[[bytes], Record | None]) -> Record | None:
        content = payload_of(frame.data) if frame.protocol == "UBX" else frame.data
        try:
            # An empty message is a poll, which logs made with u-center hold.
            return parse(content) if content else None
        except (ValueError, struct.error):
            self.counts.count_damage(frame.kind)
            return None

    def _from_base(self, envelope: Frame) -> list[FromBase]:
        if self._latest_epoch is not None:
            self._base.follow(self._latest_epoch)
        return [
            FromBase(record)
            for record in unwrap(envelope, self._base)
            if not isinstance(record, RawEpoch) or record.week
        ]
