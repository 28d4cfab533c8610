"""Which ranges become rows of the model, and with what least prior of a fault.

A range whose carrier is lost is false a hundred times as often as another. The choice rests on the receiver's
flags and the mask, never on a residual, so it costs no share of the risk.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from drivers.signals import Indices
from monitor.gnss.constants import Floats
from monitor.gnss.ranging.choice.plan import Plan
from monitor.integrity.model import Flags
from monitor.settings.sections.ranges import TrackingSettings

# Every combination of such likely faults must be monitored, so those ranges hardly lower a level. They only
# fill a sky up to this many rows, for the sake of the position.
_FILLED_TO = 8
# With more rows at the prior of an unknown carrier, the combinations are too many to monitor.
_MOST_WITHOUT_CARRIER = 26


class Selection(NamedTuple):
    """One element for each row, but for `taken`."""

    taken: Flags  # of each range of the plan
    rows: Indices  # in the plan
    satellites: tuple[str, ...]
    clock_names: tuple[str, ...]
    signal_index: Indices  # of the first signal, among the epoch's
    prior_floors: tuple[float, ...]  # 0 where the carrier is steady


def select(
    tracking: TrackingSettings, plan: Plan, carrier_expected: bool, elevation_rad: Floats, above: Flags
) -> Selection:
    floor = tracking.p_carrier_lost if carrier_expected else tracking.p_carrier_unknown
    if not floor or not np.count_nonzero(unsteady := above & plan.unsteady):
        return _selection(plan, above.tobytes(), 0.0)
    taken, spare = above ^ unsteady, unsteady.nonzero()[0]
    room = (_FILLED_TO if carrier_expected else _MOST_WITHOUT_CARRIER) - np.count_nonzero(taken)
    if room >= len(spare):
        taken = above
    elif room > 0 and carrier_expected:
        taken[spare[elevation_rad[spare].argsort()[-room:]]] = True
    elif room > 0:  # pairs, and of the best systems: a few of each would leave every system weak
        ranks = -elevation_rad[spare], plan.orbit_sigma_m[spare].round(), plan.ionosphere_scale[spare] > 0
        taken[spare[np.lexsort(ranks)[:room]]] = True
    return _selection(plan, taken.tobytes(), floor)


@lru_cache(maxsize=32)
def _selection(plan: Plan, taken_bytes: bytes, floor: float) -> Selection:
    taken = np.frombuffer(taken_bytes, dtype=bool)
    rows = taken.nonzero()[0]
    recipes = [plan.recipes[row] for row in rows.tolist()]
    return Selection(
        taken,
        rows,
        tuple([plan.satellites[row] for row in rows.tolist()]),
        tuple([recipe.combination.name for recipe in recipes]),
        plan.index[0][rows],
        tuple([floor * recipe.unsteady for recipe in recipes]),
    )
