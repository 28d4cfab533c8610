"""The integrity core's model of a set of ranges: their rows, then the fault-free pseudo-measurements."""

from functools import lru_cache

import numpy as np

from monitor.gnss.constants import Floats
from monitor.gnss.ranging.error_model import RangeSigmas
from monitor.integrity.model import LinearModel
from monitor.settings.sections.ranges import ErrorSettings


@lru_cache(maxsize=16)
def _clock_columns(clock_names: tuple[str, ...]) -> Floats:
    """A clock for each signal combination. Extra rows tie each to the first clock of its system."""
    clocks = sorted(
        set(clock_names), key=lambda name: (-len(name), name)
    )  # pairs lead: they are the best known
    units = dict(zip(clocks, np.eye(len(clocks)), strict=True))
    first_of_system = {name[0]: name for name in reversed(clocks)}
    ties = [
        units[name] - units[first_of_system[name[0]]] for name in clocks if name != first_of_system[name[0]]
    ]
    return np.array([units[name] for name in clock_names] + ties)


def linear_model(
    errors: ErrorSettings, sight_enu: Floats, clock_names: tuple[str, ...], sigmas: RangeSigmas
) -> LinearModel:
    """`clock_names` begin with their system's letter."""
    count, clocks = len(clock_names), _clock_columns(clock_names)
    shared = bool(sigmas.shared_ionosphere_m.any())
    design = np.zeros((len(clocks) + shared, 3 + clocks.shape[1] + shared))
    design[:count, :3] = -sight_enu
    design[: len(clocks), 3 : 3 + clocks.shape[1]] = clocks
    sigma_m = np.full(len(design), errors.band_clock_sigma_m)
    sigma_m[:count] = sigmas.integrity_m
    if shared:
        # The common ionosphere error is a state of unit variance.
        design[:count, -1] = sigmas.shared_ionosphere_m
        design[-1, -1] = sigma_m[-1] = 1.0
    accuracy_m = bias_m = None
    if errors.accuracy_ratio < 1:
        accuracy_m = np.concatenate([sigmas.accuracy_m, sigma_m[count:]])
    if errors.bias_m > 0:
        bias_m = np.where(np.arange(len(design)) < count, errors.bias_m, 0.0)
    return LinearModel.from_metres(design, sigma_m, accuracy_m, bias_m)
