"""How an epoch's signals become ranges. A plan is made only when signals, grades or navigation change."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.signals import Indices, Roster
from monitor.gnss.navigation.store import Navigation, NavigationStore
from monitor.gnss.ranging.recipes import Recipe, choose
from monitor.gnss.ranging.signal_table import by_satellite
from monitor.gnss.systems import SYSTEMS
from monitor.settings.monitoring import MonitoringSettings

# A weak signal comes and goes, so an earlier plan or recipe often serves again.
_KEPT = 32


class Plan:
    """One element for each range, in the order of the satellites' names; one row for each of two bands."""

    def __init__(self, recipes: dict[str, Recipe], places: list[int], refused: dict[str, str]) -> None:
        self.satellites = tuple(recipes)
        self.recipes = tuple(recipes.values())
        self.refused = refused  # satellite -> reason code
        self.ephemerides = [recipe.navigation.ephemeris for recipe in self.recipes]
        self.tracks = [recipe.track for recipe in self.recipes]
        self.unsteady = np.array([recipe.unsteady for recipe in self.recipes], dtype=bool)
        # Of each range's signals among the epoch's. One band stands twice, with a second coefficient of 0.
        self.index = np.array(places, dtype=np.intp).reshape(-1, 2).T.copy()
        numbers = np.array([recipe.numbers for recipe in self.recipes]).reshape(-1, 8).T.copy()
        self.coefficients, self.wavelength_m = numbers[:2], numbers[2:4]
        self.noise_gain = numbers[4]
        self.ionosphere_scale = numbers[5]  # 0 for a pair
        self.group_delay_m = numbers[6]
        self.orbit_sigma_m = numbers[7]  # orbit, clock and group delay
        self.metres_per_cycle = self.coefficients * self.wavelength_m


class _Wanted(NamedTuple):
    """The satellites of a roster that the settings allow."""

    satellites: list[str]
    signals: list[tuple[list[int], tuple[str, ...], slice]]  # where, their codes, and their part of `order`
    order: Indices
    refused: dict[str, str]


_Choices = dict[tuple[tuple[str, ...], bytes], Recipe | str]


class Planner:
    def __init__(self, settings: MonitoringSettings, navigation: NavigationStore) -> None:
        self._settings, self._navigation = settings, navigation
        self._enabled = {letter for letter, system in settings.systems.by_letter().items() if system.enabled}
        self._wanted = lru_cache(_KEPT)(self._wanted_of)
        self._plans: dict[tuple[Roster, bytes], Plan] = {}
        self._choices: dict[str, tuple[Navigation, _Choices]] = {}
        self._revision = -1

    def plan(self, roster: Roster, grades: NDArray[np.uint8], gps_s: float) -> Plan:
        if (revision := self._navigation.revision(gps_s)) != self._revision:
            self._revision, self._plans = revision, {}
        key = roster, grades.tobytes()
        if (plan := self._plans.get(key)) is None:
            if len(self._plans) >= _KEPT:
                del self._plans[next(iter(self._plans))]
            wanted = self._wanted(roster)
            plan = self._plans[key] = self._made(wanted, grades[wanted.order].tobytes(), gps_s)
        return plan

    def _wanted_of(self, roster: Roster) -> _Wanted:
        satellites, signals, refused = [], [], {}
        order: list[int] = []
        for satellite, places in by_satellite(roster).items():
            if satellite[0] not in self._enabled:
                refused[satellite] = "system_off" if satellite[0] in SYSTEMS else "unsupported_system"
            elif satellite in self._settings.tracking.ignore:
                refused[satellite] = "ignored"
            else:
                satellites.append(satellite)
                codes = tuple([roster.codes[place] for place in places])
                signals.append((places, codes, slice(len(order), len(order) + len(places))))
                order += places
        return _Wanted(satellites, signals, np.array(order, dtype=np.intp), refused)

    def _made(self, wanted: _Wanted, grades: bytes, gps_s: float) -> Plan:
        recipes, refused = {}, wanted.refused.copy()
        chosen: list[int] = []
        for satellite, (places, codes, part) in zip(wanted.satellites, wanted.signals, strict=True):
            navigation = self._navigation.lookup(satellite, gps_s)
            if isinstance(navigation, str):
                refused[satellite] = navigation
            elif isinstance(recipe := self._recipe(satellite, codes, grades[part], navigation), str):
                refused[satellite] = recipe
            else:
                recipes[satellite] = recipe
                chosen += places[recipe.first], places[recipe.second]
        return Plan(recipes, chosen, refused)

    def _recipe(
        self, satellite: str, codes: tuple[str, ...], grades: bytes, navigation: Navigation
    ) -> Recipe | str:
        known = self._choices.get(satellite)
        if known is None or known[0] is not navigation or len(known[1]) >= _KEPT:
            known = self._choices[satellite] = navigation, {}
        recipe = known[1].get((codes, grades))
        if recipe is None:
            recipe = known[1][codes, grades] = choose(self._settings, codes, grades, navigation)
        return recipe
