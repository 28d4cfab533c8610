"""From an epoch's cells to its signals: carriers in cycles, and whether each is unbroken since the last."""

from collections.abc import Iterable
from math import isnan
from typing import NamedTuple

import numpy as np

from drivers.gps_time import WEEK_S
from drivers.signals import Signals, roster_of
from drivers.wire.rtcm.legacy import ROLLOVER_CYCLES
from drivers.wire.rtcm.signals import Cell, wavelength_m


class _Track(NamedTuple):
    tow_s: float
    lock_time_s: float
    is_legacy: bool
    lead_cycles: float  # of the carrier over the code, with its rollovers undone


class Tracks:
    def __init__(self) -> None:
        self.channels: dict[str, int] = {}  # of GLONASS satellites; MSM4 and MSM6 do not give them
        self._tracks: dict[tuple[str, str], _Track] = {}

    def cut(self, system: str = "") -> None:
        """The next carrier of each signal of this system, or of all, has nothing to do with its last."""
        self._tracks = {name: track for name, track in self._tracks.items() if not name[0].startswith(system)}

    def signals(self, cells: Iterable[tuple[Cell, bool]], tow_s: float) -> Signals:
        """Each cell comes with whether a legacy message held it."""
        names, numbers, lost, half_cycles = [], [], [], []
        for (satellite, code, range_m, carrier_m, rate_m_s, cn0_dbhz, lock_s, half), is_legacy in cells:
            channel = self.channels.get(satellite)
            cycle_m = wavelength_m(satellite[0], code[0], channel)
            cycles, before = carrier_m / cycle_m, self._tracks.get((satellite, code))
            # The two kinds of message need not give a carrier the same whole cycles.
            unbroken = (
                before is not None
                and before.is_legacy == is_legacy
                and lock_s >= max(before.lock_time_s, (tow_s - before.tow_s) % WEEK_S - 1e-6)
            )
            if not isnan(cycles):
                lead_cycles = cycles - range_m / cycle_m
                if is_legacy and before and unbroken:
                    undone = ROLLOVER_CYCLES * round((before.lead_cycles - lead_cycles) / ROLLOVER_CYCLES)
                    cycles, lead_cycles = cycles + undone, lead_cycles + undone
                self._tracks[satellite, code] = _Track(tow_s, lock_s, is_legacy, lead_cycles)
            names.append((satellite, code, channel))
            numbers.append((range_m, cycles, -rate_m_s / cycle_m, cn0_dbhz, lock_s))
            lost.append(not unbroken and not isnan(cycles))
            half_cycles.append(half)
        ranges_m, carriers, dopplers_hz, cn0s_dbhz, locks_s = np.array(numbers).T.copy()
        flags = np.array(lost), np.array(half_cycles, np.uint8)
        return Signals(roster_of(tuple(names)), ranges_m, carriers, dopplers_hz, cn0s_dbhz, locks_s, *flags)
