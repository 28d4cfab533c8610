"""The integrity core's model of a set of ranges: their rows, then the fault-free pseudo-measurements."""

from functools import lru_cache

import numpy as np

from monitor.gnss.constants import Floats
from monitor.gnss.ranging.error_model import RangeSigmas
from monitor.integrity.model import LinearModel
from monitor.settings.sections.ranges import ErrorSettings


@lru_cache(maxsize=32)
def _frame(
    clock_names: tuple[str, ...], untied: str, shared: bool, tie_sigma_m: float
) -> tuple[Floats, Floats]:
    """The design and the sigmas, but for what changes with each epoch.

    There is a clock for each signal combination, and extra rows tie each to the first clock of its system.
    The common ionosphere error is a last state, of unit variance.
    """
    clocks = sorted(set(clock_names), key=lambda name: (-len(name), name))  # pairs are the best known
    column = {name: 3 + index for index, name in enumerate(clocks)}
    first_of_system = {name[0]: name for name in reversed(clocks)}
    tied = [name for name in clocks if name != first_of_system[name[0]] and name[0] not in untied]
    names = [*clock_names, *tied]
    design = np.zeros((len(names) + shared, 3 + len(clocks) + shared))
    design[np.arange(len(names)), [column[name] for name in names]] = 1.0
    for row, name in enumerate(tied, len(clock_names)):
        design[row, column[first_of_system[name[0]]]] = -1.0
    sigma_m = np.full(len(design), tie_sigma_m)
    if shared:
        design[-1, -1] = sigma_m[-1] = 1.0
    return design, sigma_m


def linear_model(
    errors: ErrorSettings,
    sight_enu: Floats,
    clock_names: tuple[str, ...],
    sigmas: RangeSigmas,
    untied: str = "",
) -> LinearModel:
    """`clock_names` begin with their system's letter. The clocks of `untied` systems are all free."""
    count, shared_m = len(clock_names), sigmas.shared_ionosphere_m
    design, sigma_m = _frame(clock_names, untied, shared_m is not None, errors.band_clock_sigma_m)
    design, sigma_m = design.copy(), sigma_m.copy()
    design[:count, :3] = -sight_enu
    sigma_m[:count] = sigmas.integrity_m
    if shared_m is not None:
        design[:count, -1] = shared_m
    accuracy_m = bias_m = None
    if errors.accuracy_ratio < 1:
        accuracy_m = np.concatenate([sigmas.accuracy_m, sigma_m[count:]])
    if errors.bias_m > 0:
        bias_m = np.where(np.arange(len(design)) < count, errors.bias_m, 0.0)
    return LinearModel.from_metres(design, sigma_m, accuracy_m, bias_m)
