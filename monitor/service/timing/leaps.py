"""Time tags that leap ahead of the host's monotonic clock. In the bytes alone that looks like lost frames."""

import math

_LEAST_LEAP_S = 3.0
_JITTER_S = 0.5
_STEADY_FOR_S = 3.0
_DRIFT = 1e-4  # between the host's crystal and the receiver's


class LeapWatch:
    """A delay only ever makes tags fall behind, so a lead beyond the best so far is the receiver's doing."""

    def __init__(self) -> None:
        self._best_lead_s = self._steady_lead_s = -math.inf
        self._steady_since_s = self._arrival_s = self._pause_s = 0.0

    def leap_s(self, gps_s: float, arrival_s: float) -> float | None:
        """Only an unbroken stream in real time can leap: not a log played fast, nor a restarted receiver."""
        lead_s, pause_s = gps_s - arrival_s, arrival_s - self._arrival_s
        unbroken, self._pause_s = pause_s <= self._pause_s + 2 * _JITTER_S, pause_s
        was_steady = unbroken and self._arrival_s - self._steady_since_s >= _STEADY_FOR_S
        best_lead_s = self._best_lead_s - _DRIFT * pause_s
        if not abs(lead_s - self._steady_lead_s) <= _JITTER_S + _DRIFT * (arrival_s - self._steady_since_s):
            self._steady_lead_s, self._steady_since_s = lead_s, arrival_s
        self._best_lead_s, self._arrival_s = max(best_lead_s, lead_s), arrival_s
        return lead_s - best_lead_s if was_steady and lead_s - best_lead_s > _LEAST_LEAP_S else None
