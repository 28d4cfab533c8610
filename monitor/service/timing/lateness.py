"""How late an epoch arrives, by its time tag.

The least offset (arrival minus tag) is the floor: that of the prompt link. An epoch is as late as its offset
lies above it. A floor is kept less the drift so far, so that it creeps up by itself.
"""

import math
from typing import NamedTuple

from monitor.service.timing.settling import DRIFT, Settling

_CLOCK_STEP_S = 0.1  # receivers step their own clocks by less
_BLOCK_S = 300.0


class Lateness(NamedTuple):
    late_s: float
    settled: bool  # else it may be later still
    gained_s: float  # what a link that has not settled has made up so far
    floor_s: float


class _LateSpell:
    """While a link is late the floor may creep only as the offset does, or a steady delay would wear off."""

    def __init__(self, began_s: float) -> None:
        self._block_began_s = began_s
        self._least_s, self._least_before_s = math.inf, -math.inf

    def undue_creep_s(self, offset_s: float, arrival_s: float) -> float:
        self._least_s = min(self._least_s, offset_s)
        if arrival_s - self._block_began_s < _BLOCK_S:
            return 0.0
        crept_s, rise_s = DRIFT * (arrival_s - self._block_began_s), self._least_s - self._least_before_s
        self._block_began_s, self._least_s, self._least_before_s = arrival_s, math.inf, self._least_s
        return crept_s - min(max(rise_s, -crept_s), crept_s)


class LinkTimer:
    """A starting receiver's time may be wrong, so a floor is provisional until its epoch has a position."""

    def __init__(self) -> None:
        self._confirmed_s = self._provisional_s = math.inf
        self._settling = Settling()
        self._gps_s = self._arrival_s = self._step_s = self._in_time_at_s = math.nan
        self._spell: _LateSpell | None = None

    def restart(self) -> None:
        """The link is another, or was long away. What was prompt before still counts."""
        self._settling = Settling()

    def confirm(self, lateness: Lateness) -> None:
        """The signals have borne out this epoch's time."""
        self._confirmed_s = min(self._confirmed_s, lateness.floor_s)

    def measure(self, gps_s: float, arrival_s: float, limit_s: float) -> Lateness:
        offset_s = arrival_s - gps_s
        step_s, pause_s = gps_s - self._gps_s, arrival_s - self._arrival_s
        irregular = abs(step_s - self._step_s) > _CLOCK_STEP_S or step_s < 0
        if irregular and abs(pause_s - step_s) > limit_s:  # the receiver may have set its clock
            self.restart()
            if pause_s > step_s:
                self._provisional_s = math.inf
        elif DRIFT * (arrival_s - self._in_time_at_s) > limit_s / 4:  # a backlog could hide in that creep
            self.restart()
        self._gps_s, self._arrival_s, self._step_s = gps_s, arrival_s, step_s
        if step_s != 0:
            self._settling.take(offset_s, arrival_s, limit_s)
        undrifted_s = offset_s - DRIFT * arrival_s
        self._provisional_s = min(self._provisional_s, undrifted_s)
        floor_s = min(self._provisional_s, self._confirmed_s)
        if undrifted_s - floor_s <= limit_s:
            self._in_time_at_s, self._spell = arrival_s, None
        else:
            self._spell = self._spell or _LateSpell(arrival_s)
            undue_s = self._spell.undue_creep_s(offset_s, arrival_s)
            self._provisional_s -= undue_s
            self._confirmed_s -= undue_s
        return Lateness(undrifted_s - floor_s, self._settling.settled, self._settling.gained_s, floor_s)
