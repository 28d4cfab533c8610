"""The facts about a stream, gathered as it passes."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from drivers.records import RawEpoch, Record
from drivers.wire.framing import Counts, Frame
from drivers.wire.ubx.identity import Identity, identity_in, notice_in

_MAX_INTERVAL_MS = 300_000
_MAX_DAMAGED_PER_EPOCH = 0.05


@dataclass
class Survey:
    counts: Counts = field(default_factory=Counts)
    identity: Identity = field(default_factory=Identity)
    overflow_notices: int = 0
    epochs: int = 0
    dated_epochs: int = 0
    most_satellites: int = 0
    signals: defaultdict[str, set[str]] = field(default_factory=lambda: defaultdict(set))  # by system letter
    _intervals_ms: Counter[int] = field(default_factory=Counter)
    _last_tow_s: float | None = None
    _frame_bytes: int = 0
    # Bytes of intact frames up to the first epoch, and up to the latest.
    _first_mark: int = 0
    _last_mark: int = 0

    def on_frame(self, frame: Frame) -> None:
        self._frame_bytes += len(frame.data)
        if frame.kind in ("RXM-RAWX", "RXM-RAW"):
            self._first_mark = self._first_mark or self._frame_bytes
            self._last_mark = self._frame_bytes
        elif identity := identity_in(frame):
            self.identity = identity
        elif notice := notice_in(frame):
            self.identity = self.identity.with_lines([notice])
            self.overflow_notices += "txbuf alloc" in notice

    def on_record(self, record: Record) -> None:
        if not isinstance(record, RawEpoch):
            return
        self.epochs += 1
        self.dated_epochs += record.week > 0
        self.most_satellites = max(
            self.most_satellites, len({each.satellite for each in record.observations})
        )
        for observation in record.observations:
            self.signals[observation.satellite[0]].add(observation.signal)
        if self._last_tow_s is not None:
            interval_ms = round((record.tow_s - self._last_tow_s) * 1000)
            if 0 < interval_ms <= _MAX_INTERVAL_MS:
                self._intervals_ms[interval_ms] += 1
        self._last_tow_s = record.tow_s

    @property
    def badly_damaged(self) -> bool:
        return self.counts.damaged_frames > 2 + _MAX_DAMAGED_PER_EPOCH * self.epochs

    @property
    def interval_s(self) -> float | None:
        """The commonest step between epochs."""
        return self._intervals_ms.most_common(1)[0][0] / 1000 if self._intervals_ms else None

    @property
    def bytes_per_s(self) -> float | None:
        """The rate of intact frames, by the receiver's own clock."""
        span_s = sum(interval_ms * count for interval_ms, count in self._intervals_ms.items()) / 1000
        return (self._last_mark - self._first_mark) / span_s if span_s and self._last_mark else None
