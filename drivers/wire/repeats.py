"""Frames that come twice, as when two programs feed one stream."""

from collections import deque

from drivers.wire.framing import EPOCH_KINDS, Frame
from drivers.wire.ubx.frame import CHECKSUM_BYTES, HEADER_BYTES

# The two feeds may be out of step by a buffer's worth.
_REMEMBERED_EPOCHS = 16
_MOST_SIGNALS = 1024


class Repeats:
    """Only a copy that is identical in all its content counts, so no measurement is ever lost."""

    def __init__(self) -> None:
        self._epochs: deque[bytes] = deque(maxlen=_REMEMBERED_EPOCHS)
        self._epoch_count = 0
        self._has_doubled = False  # in such a stream an epoch may come between a frame and its copy
        # The latest navigation frame of each signal, and the epoch count at which it came.
        self._navigation: dict[bytes, tuple[bytes, int]] = {}

    def is_copy(self, frame: Frame) -> bool:
        data = frame.data
        if frame.kind == "RXM-SFRBX":
            # A doubled page would confirm itself, and put the count of pages out of step with the time.
            # Some firmware sends such copies itself, which may differ in a reserved byte of the header.
            signal, words = data[HEADER_BYTES : HEADER_BYTES + 4], data[HEADER_BYTES + 8 : -CHECKSUM_BYTES]
            last = self._navigation.get(signal)
            if last and last[0] == words and 0 < self._epoch_count <= last[1] + self._has_doubled:
                self._has_doubled = True
                return True
            if len(self._navigation) >= _MOST_SIGNALS:
                self._navigation.clear()
            self._navigation[signal] = words, self._epoch_count
        elif frame.kind in EPOCH_KINDS:
            if data in self._epochs:
                return True
            self._epochs.append(data)
            self._epoch_count += 1
        return False
