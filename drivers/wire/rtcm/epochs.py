"""Joins observation messages into epochs.

A flag in each message says whether more of its epoch follow. If the last one is lost, the next time tag
ends the epoch instead.
"""

from drivers.gps_time import WEEK_S, nearest
from drivers.records import RawEpoch
from drivers.wire.rtcm.calendar import Calendar
from drivers.wire.rtcm.legacy import LEGACY_TYPES
from drivers.wire.rtcm.signals import Cell, Part
from drivers.wire.rtcm.tracks import Tracks

# A station that sends the same measurements in two forms is read in the better, until that has been
# missing for this long. Changing form breaks every carrier.
FORM_PATIENCE_S = 30.0


def apart_s(tow_s: float, other_tow_s: float) -> float:
    return abs(nearest(tow_s, other_tow_s, WEEK_S) - other_tow_s)


class EpochAssembler:
    def __init__(self, calendar: Calendar) -> None:
        self.tracks = Tracks()
        self._calendar = calendar
        self._tow_ms: int | None = None
        self._cells: dict[tuple[str, str], tuple[Cell, bool]] = {}
        self._handed_on = False
        self._types: list[int] = []  # of this epoch's messages so far
        self._said_last = False
        self._false_lasts: set[int] = set()  # types that have claimed to be the last, and were not
        self._msm_tow_s: dict[str, float] = {}  # by system

    def add(self, part: Part) -> list[RawEpoch]:
        tow_ms = self._calendar.tow_ms(part)
        epochs = []
        if tow_ms != self._tow_ms:
            if self._said_last:
                self._false_lasts.discard(self._types[-1])
            epochs += self.close()
            self._tow_ms, self._handed_on, self._types, self._said_last = tow_ms, False, [], False
        if part.message_type not in self._types:
            if self._said_last:
                self._false_lasts.add(self._types[-1])
            self._types.append(part.message_type)
        self._said_last = not part.more_follow
        self._take_cells(part, tow_ms / 1000)
        if self._said_last and part.message_type not in self._false_lasts:
            epochs += self.close()
        return epochs

    def close(self) -> list[RawEpoch]:
        """The open epoch as it stands. Whatever else comes with its time tag is dropped."""
        if self._tow_ms is None or not self._cells:
            return []
        tow_s = self._tow_ms / 1000
        signals = self.tracks.signals(self._cells.values(), tow_s)
        self._cells, self._handed_on = {}, True
        return [RawEpoch(self._calendar.week_of(tow_s), tow_s, signals, self._calendar.stated_leap_s)]

    def _take_cells(self, part: Part, tow_s: float) -> None:
        self.tracks.channels.update(part.channels)
        is_legacy = part.message_type in LEGACY_TYPES
        msm_tow_s = self._msm_tow_s.get(part.system)
        if is_legacy and msm_tow_s is not None and apart_s(tow_s, msm_tow_s) <= FORM_PATIENCE_S:
            return
        if part.cells and not is_legacy:
            self._msm_tow_s[part.system] = tow_s
        if not self._handed_on:
            self._cells.update({(cell[0], cell[1]): (cell, is_legacy) for cell in part.cells})
