"""Carrier smoothing of the code differences.

It takes out the multipath that swings within a minute or so, but the sigmas claim nothing for that: an
average is never worse than the same average of its samples' sigmas, however they are correlated.
"""

from dataclasses import replace

import numpy as np

from monitor.gnss.base.arcs import SLOT_COUNT
from monitor.gnss.base.differences import BySignal, Differences
from monitor.integrity.model import Flags

# Beyond multipath: a fault has begun or ended, or a receiver has stepped its codes alone.
_MAX_INNOVATION_M = 30.0


class Smoother:
    def __init__(self, smoothing_s: float) -> None:
        self._smoothing_s = smoothing_s
        # For each slot: the mean of code less carrier, its sigma, its samples, and the last one's time.
        self._state = np.full((4, SLOT_COUNT), np.nan)

    def add(self, sample: Differences, continuing: Flags) -> None:
        signals, slot = sample.signals, sample.pairing.slot
        state = self._state.take(slot, axis=1)
        mean_m, _, count, last_s = state
        offset_m = signals.code_m - signals.carrier_m
        going_on = continuing & (np.abs(offset_m - mean_m) <= _MAX_INNOVATION_M)
        count = np.where(going_on, count + 1, 1.0)
        weight = np.maximum(1 / count, (sample.rover_gps_s - last_s) / max(self._smoothing_s, 1e-3))
        newest = np.array([offset_m, np.sqrt(signals.code_variance_m2)])
        state[:2] = np.where(going_on & (weight < 1), state[:2] + weight * (newest - state[:2]), newest)
        state[2], state[3] = count, sample.rover_gps_s
        carried = np.isfinite(signals.carrier_m)
        self._state[:, slot[carried]] = state[:, carried]

    def smoothed(self, now: Differences, continuing: Flags) -> Differences:
        if self._smoothing_s == 0:
            return now
        table = now.signal_table.copy()
        signals = BySignal(*table)
        mean_m, sigma_m = self._state[:2].take(now.pairing.slot, axis=1)
        code_m = signals.carrier_m + mean_m
        known = continuing & (np.abs(code_m - signals.code_m) <= _MAX_INNOVATION_M)
        np.copyto(signals.code_m, code_m, where=known)
        np.copyto(signals.code_variance_m2, sigma_m**2, where=known)
        return replace(now, signal_table=table)
