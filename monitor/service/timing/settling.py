"""Whether a link keeps pace with the clock, or is still catching up.

An epoch's offset is its arrival minus its time tag. While that falls, a backlog is draining.
"""

import math
from collections import deque

DRIFT = 2e-4  # between the host's crystal and the receiver's: twice what a plain one is sold with

_LEAST_FALL_S = 0.005
_LEAST_EPOCHS, _LEAST_QUIET_S = 3, 1.0
_LONGEST_PAUSE_S = 60.0  # falls that lie further apart are not of one backlog


class Settling:
    """`gained_s` is how far the offset has fallen since the link last settled."""

    def __init__(self) -> None:
        self.settled = False
        self.gained_s = 0.0
        self._lowest_s = math.inf
        self._fell_at_s = 0.0
        self._pauses_s = deque[float](maxlen=8)  # between the latest falls
        self._recent = deque[tuple[float, float]](maxlen=256)  # arrivals and offsets since the last fall
        self._draining = False

    def take(self, offset_s: float, arrival_s: float, limit_s: float) -> None:
        """Jitter also sets a new low now and then. Only a gain beyond `limit_s` proves a backlog."""
        drift_s = DRIFT * (arrival_s - self._fell_at_s)
        fall_s = self._lowest_s - offset_s - drift_s
        if self._lowest_s == math.inf:
            self._lowest_s, self._fell_at_s = offset_s, arrival_s
        elif fall_s > _LEAST_FALL_S:
            self.gained_s += fall_s
            self._note_fall(offset_s, arrival_s, limit_s)
        elif not self.settled:
            self._recent.append((arrival_s, offset_s))
            while len(self._recent) > _LEAST_EPOCHS and self._recent[0][0] < arrival_s - _LEAST_QUIET_S:
                self._recent.popleft()
            if self._keeps_pace(arrival_s - self._fell_at_s):
                self.settled, self.gained_s = True, 0.0

    def _note_fall(self, offset_s: float, arrival_s: float, limit_s: float) -> None:
        self._pauses_s.append(arrival_s - self._fell_at_s)
        if self._pauses_s[-1] > _LONGEST_PAUSE_S:
            self._pauses_s.clear()
        self._lowest_s, self._fell_at_s = offset_s, arrival_s
        self._recent.clear()
        self._draining = self.gained_s > limit_s
        self.settled &= not self._draining

    def _keeps_pace(self, quiet_s: float) -> bool:
        # A backlog that drains in fits and starts must outwait its own pauses.
        wait_s = 3 * max(self._pauses_s, default=0.0) if self._draining else 0.0
        if len(self._recent) < _LEAST_EPOCHS or quiet_s < max(wait_s, _LEAST_QUIET_S):
            return False
        # One that has stalled on the way sets no new low for a while, but it still falls.
        offsets_s, half = [offset_s for _, offset_s in self._recent], len(self._recent) // 2
        drift_s = DRIFT * (self._recent[-1][0] - self._recent[0][0])
        return min(offsets_s[-half:]) >= min(offsets_s[:half]) - _LEAST_FALL_S - drift_s
