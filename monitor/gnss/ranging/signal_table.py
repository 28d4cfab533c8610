"""What follows from the names of an epoch's signals alone."""

import math
from functools import lru_cache

import numpy as np

from drivers.signals import Roster
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S, Floats
from monitor.gnss.systems import carrier_hz


@lru_cache(maxsize=2048)
def _wavelength_m(satellite: str, code: str, glonass_channel: int | None) -> float:
    return SPEED_OF_LIGHT_M_S / (carrier_hz(satellite, code, glonass_channel) or math.nan)


@lru_cache(maxsize=64)
def wavelengths_m(roster: Roster) -> Floats:
    """NaN for a system or band that raimd does not range on."""
    return np.array([_wavelength_m(*name) for name in roster.names])


@lru_cache(maxsize=64)
def by_satellite(roster: Roster) -> dict[str, list[int]]:
    """Where each satellite's signals stand, in the order of the satellites' names."""
    places: dict[str, list[int]] = {satellite: [] for satellite in sorted(roster.satellites)}
    for index, satellite in enumerate(roster.satellites):
        places[satellite].append(index)
    return places
