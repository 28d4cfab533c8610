"""What follows from the names of an epoch's signals alone."""

from functools import lru_cache

from drivers.signals import Roster


@lru_cache(maxsize=64)
def by_satellite(roster: Roster) -> dict[str, list[int]]:
    """Where each satellite's signals stand, in the order of the satellites' names."""
    places: dict[str, list[int]] = {satellite: [] for satellite in sorted(roster.satellites)}
    for index, satellite in enumerate(roster.satellites):
        places[satellite].append(index)
    return places
