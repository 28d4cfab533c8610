"""Where a receiver gives several codes on one band, which of them are clearly weaker than another.

A geodetic receiver's semicodeless C1W is the code that the broadcast clock refers to, and so the most wanted.
But low in the sky it is 10 to 20 dB weaker than C1C beside it.
"""

from functools import lru_cache
from itertools import permutations

import numpy as np

from drivers.signals import NO_SIGNALS, Indices, Roster, Signals
from monitor.gnss.ranging.choice.locks import earlier_places
from monitor.integrity.model import Flags

# Two margins, since each change of code starts the smoothing again.
_OUTDONE_BY_DB, _RESTORED_WITHIN_DB = 3.0, 1.0


@lru_cache(maxsize=64)
def _rivals(roster: Roster) -> Indices | None:
    """Two rows: each signal, and each other one of its satellite and band."""
    bands = (roster.keys >> 8).tolist()
    if len(set(bands)) == len(bands):
        return None
    places: dict[int, list[int]] = {}
    for index, band in enumerate(bands):
        places.setdefault(band, []).append(index)
    return np.array([pair for codes in places.values() for pair in permutations(codes, 2)]).T.copy()


class RivalCodes:
    def __init__(self, knee_dbhz: float) -> None:
        self._knee_dbhz = knee_dbhz
        self._roster, self._outdone = NO_SIGNALS.roster, np.zeros(0, dtype=bool)

    def outdone(self, signals: Signals) -> Flags | None:
        """None if no band has two codes. Strength above the knee earns nothing; none given is least."""
        if (rivals := _rivals(signals.roster)) is None:
            return None
        before = self._outdone
        if signals.roster is not self._roster:
            before = np.append(before, False)[earlier_places(self._roster, signals.roster)]
        own_dbhz, other_dbhz = np.minimum(np.fmax(signals.cn0_dbhz, 0.0), self._knee_dbhz)[rivals]
        margin_db = np.where(before[rivals[0]], _RESTORED_WITHIN_DB, _OUTDONE_BY_DB)
        self._roster, self._outdone = signals.roster, np.zeros(len(signals), dtype=bool)
        self._outdone[rivals[0][other_dbhz - own_dbhz > margin_db]] = True
        return self._outdone
