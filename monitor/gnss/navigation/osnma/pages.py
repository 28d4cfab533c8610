"""E1-B pages, and the Galileo time of each, which the receiver does not tell.

A time named `gst_s` is whole seconds since Galileo's week 0. A page's is that of its start.
"""

from msgspec import Struct

from monitor.gnss.navigation.messages import inav
from monitor.gnss.timescales import WEEK_S

GST_BEHIND_GPS_S = inav.GALILEO_FIRST_GPS_WEEK * WEEK_S
SUBFRAME_S, PAGE_S, PAGES = 30, 2, 15

# Where each word type comes in a subframe, as a rule (Galileo OS SIS ICD 4.3.3). The order is not promised.
_USUAL_SLOTS = {
    2: (0,),
    4: (1,),
    7: (3,),
    9: (3,),
    8: (4,),
    10: (4,),
    17: (5,),
    18: (5,),
    19: (6,),
    20: (6,),
    6: (2,),
    16: (7, 14),
    1: (10,),
    3: (11,),
}
_TIME_MASK = (1 << 20) - 1


class Arrival(Struct, frozen=True, gc=False):
    """What was known when a page came. A tag proves something only if its key was still secret then."""

    newest_key_gst_s: int
    clock_gst_s: float | None  # by a clock that does not come from the signals
    receiver_lag_s: float  # of the receiver's time behind that clock


class Page(Struct, frozen=True, gc=False):
    """One that passed its CRC."""

    type: int
    word: int  # 128 bits
    osnma: int  # 40 bits; zero from a satellite that sends none
    arrival: Arrival


class TimedPage(Struct, frozen=True, gc=False):
    page: Page
    gst_s: int
    is_sure: bool  # a guessed time may help to authenticate, but never to accuse


def slot_of(gst_s: int) -> int:
    return gst_s % SUBFRAME_S // PAGE_S


def stated_gst_s(number: int, word: int, near_gst_s: int | None) -> int | None:
    """The time that words 0, 5 and 6 carry. Word 6 lacks the week."""
    if number == 0 and word >> 120 == 0b10:
        week, tow_s = word >> 20 & 0xFFF, word & _TIME_MASK
    elif number == 5:
        week, tow_s = word >> 43 & 0xFFF, word >> 23 & _TIME_MASK
    elif number == 6 and near_gst_s is not None:
        tow_s = word >> 3 & _TIME_MASK
        week = (near_gst_s - tow_s + WEEK_S // 2) // WEEK_S
    else:
        return None
    return week * WEEK_S + tow_s if tow_s < WEEK_S and 0 <= week < 4096 else None


class PageClock:
    """One satellite's. It holds pages back until one that states its time follows them."""

    def __init__(self) -> None:
        self.gst_s: int | None = None  # of the last such page
        self._held: list[Page] = []
        self._last_word = -1

    def add(self, page: Page) -> list[TimedPage]:
        if page.word == self._last_word:  # a frame that was delivered twice
            return []
        self._last_word = page.word
        gst_s = stated_gst_s(page.type, page.word, self.gst_s)
        if gst_s is None or gst_s % PAGE_S == 0:  # pages on E1 begin at odd seconds
            self._held.append(page)
            del self._held[:-PAGES]
            return self._last_of_subframe()
        before_s, self.gst_s = self.gst_s, gst_s
        held, self._held = self._held, []
        if before_s is not None and gst_s - before_s == PAGE_S * (len(held) + 1):
            timed = _counted(held, before_s)
        else:
            timed = _guessed(held, before_s, gst_s)
        # A time that no neighbour bears out may be the only thing wrong with the page.
        return [*timed, TimedPage(page, gst_s, before_s is not None and 0 < gst_s - before_s <= SUBFRAME_S)]

    def _last_of_subframe(self) -> list[TimedPage]:
        """It ends the key, which proves itself, so it is given ahead of its turn as well."""
        if len(self._held) == 1 and self.gst_s is not None and slot_of(self.gst_s) == PAGES - 2:
            page = self._held[0]
            if PAGES - 1 in _USUAL_SLOTS.get(page.type, ()):
                return [TimedPage(page, self.gst_s + PAGE_S, is_sure=False)]
        return []


def _counted(held: list[Page], before_s: int) -> list[TimedPage]:
    """For a run from which no page is missing."""
    if not held:
        return []
    times_s = range(before_s + PAGE_S, before_s + PAGE_S * (len(held) + 1), PAGE_S)
    is_sure = all(
        page.type not in _USUAL_SLOTS or slot_of(gst_s) in _USUAL_SLOTS[page.type]
        for page, gst_s in zip(held, times_s, strict=True)
    )
    return [TimedPage(page, gst_s, is_sure) for page, gst_s in zip(held, times_s, strict=True)]


def _guessed(held: list[Page], before_s: int | None, after_s: int) -> list[TimedPage]:
    """By word type, going back from the page that stated its time."""
    first_s = after_s - SUBFRAME_S
    if before_s is not None and before_s < after_s:
        first_s = max(first_s, before_s)
    timed = []
    for page in reversed(held):
        slots = _USUAL_SLOTS.get(page.type, ())
        for gst_s in range(after_s - PAGE_S, first_s, -PAGE_S):
            if slot_of(gst_s) in slots:
                timed.append(TimedPage(page, gst_s, is_sure=False))
                after_s = gst_s
                break
    return timed[::-1]
