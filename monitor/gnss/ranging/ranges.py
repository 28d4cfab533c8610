"""An epoch's smoothed ranges, as arrays."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from drivers.signals import Signals
from monitor.gnss.constants import Floats
from monitor.gnss.ranging.choice.plan import Plan
from monitor.gnss.ranging.choice.signal_table import by_satellite
from monitor.integrity.model import Flags


class Ranges(Struct, frozen=True, eq=False):
    """One element for each satellite of the plan."""

    signals: Signals
    plan: Plan
    code_m: Floats  # the combination as measured
    range_m: Floats  # smoothed
    age_s: Floats  # of the smoothing; 0 if there is none
    # What the combination, the signals' strength and the smoothing make of an error of 1 in each sample.
    slow_gain: Floats
    fast_variance: Floats
    code_factor: Floats  # on the code sigma, from both
    carrier_expected: bool = False  # else the receiver is starting up, or gives no carrier
    delayed_systems: str = ""  # letters of those whose bands the receiver delays against each other
    split: tuple[str, ...] = ()  # satellites whose bands disagree: one is false, and nothing says which

    @property
    def unsteady(self) -> Flags:
        """The carrier is missing or only just regained."""
        return self.plan.unsteady

    def __len__(self) -> int:
        return len(self.range_m)


class Ranging(NamedTuple):
    ranges: Ranges
    refused: dict[str, str]  # satellite -> reason code

    @property
    def tracked(self) -> tuple[str, ...]:
        return tuple(by_satellite(self.ranges.signals.roster))

    @property
    def split(self) -> tuple[str, ...]:
        return self.ranges.split

    @staticmethod
    def nothing(signals: Signals, reason_code: str) -> "Ranging":
        plan = Plan({}, np.empty(0, dtype=np.intp), dict.fromkeys(by_satellite(signals.roster), reason_code))
        none = np.empty(0)
        return Ranging(Ranges(signals, plan, none, none, none, none, none, none), plan.refused)
