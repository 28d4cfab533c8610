"""How an epoch's signals become ranges. A plan is made only when signals, grades or navigation change."""

from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.signals import Indices, Roster
from monitor.gnss.navigation.store import Navigation, NavigationStore
from monitor.gnss.ranging.choice.recipes import Recipe, choose
from monitor.gnss.systems import SYSTEMS
from monitor.settings.monitoring import MonitoringSettings

# A weak signal comes and goes, so an earlier plan or recipe often serves again.
_KEPT = 32


class Plan:
    """One element for each range, in the order of the satellites' names; one row for each of two bands."""

    def __init__(self, recipes: dict[str, Recipe], places: Indices, refused: dict[str, str]) -> None:
        self.satellites = tuple(recipes)
        self.recipes = tuple(recipes.values())
        self.refused = refused  # satellite -> reason code
        self.ephemerides = [recipe.navigation.ephemeris for recipe in self.recipes]
        self.tracks = [recipe.track for recipe in self.recipes]
        self.unsteady = np.array([recipe.unsteady for recipe in self.recipes], dtype=bool)
        # Of each range's signals among the epoch's. One band stands twice, with a second coefficient of 0.
        self.index = places.reshape(-1, 2).T.copy()
        numbers = np.array([recipe.numbers for recipe in self.recipes]).reshape(-1, 8).T.copy()
        self.coefficients, self.wavelength_m = numbers[:2], numbers[2:4]
        self.noise_gain = numbers[4]
        self.ionosphere_scale = numbers[5]  # 0 for a pair
        self.group_delay_m = numbers[6]
        self.orbit_sigma_m = numbers[7]  # orbit, clock and group delay
        self.metres_per_cycle = self.coefficients * self.wavelength_m


class _Layout(NamedTuple):
    """A roster's signals in the order of their names."""

    order: Indices
    codes: tuple[str, ...]
    counts: Counter[str]  # of each satellite's


@lru_cache(maxsize=_KEPT)
def _layout(roster: Roster) -> _Layout:
    order = roster.keys.argsort(kind="stable")
    codes = tuple(map(roster.codes.__getitem__, order.tolist()))
    return _Layout(order, codes, Counter(sorted(roster.satellites)))


# A satellite's navigation or why it has none, and the choices made with it, by codes and grades.
_Known = tuple[Navigation | str, dict[tuple[tuple[str, ...], bytes], Recipe | str]]


class Planner:
    def __init__(self, settings: MonitoringSettings, navigation: NavigationStore) -> None:
        self._settings, self._navigation = settings, navigation
        self._enabled = {letter for letter, system in settings.systems.by_letter().items() if system.enabled}
        self._plans: dict[tuple[Roster, bytes], Plan] = {}
        self._known: dict[str, _Known] = {}
        self._current: dict[str, _Known] = {}  # those that hold for this revision
        self._revision = -1

    def plan(self, roster: Roster, grades: NDArray[np.uint8], gps_s: float) -> Plan:
        if (revision := self._navigation.revision(gps_s)) != self._revision:
            self._revision, self._plans, self._current = revision, {}, {}
        key = roster, grades.tobytes()
        if (plan := self._plans.get(key)) is None:
            if len(self._plans) >= _KEPT:
                del self._plans[next(iter(self._plans))]
            plan = self._plans[key] = self._made(_layout(roster), grades, gps_s)
        return plan

    def _made(self, layout: _Layout, grades: NDArray[np.uint8], gps_s: float) -> Plan:
        recipes, refused, ordered = {}, {}, grades[layout.order].tobytes()
        chosen: list[int] = []
        end = 0
        for satellite, count in layout.counts.items():
            start, end = end, end + count
            navigation, choices = self._current.get(satellite) or self._looked_up(satellite, gps_s)
            key = layout.codes[start:end], ordered[start:end]
            if isinstance(navigation, str):
                recipe: Recipe | str = navigation
            elif not (recipe := choices.get(key, "")):
                if len(choices) >= _KEPT:
                    choices.clear()
                recipe = choices[key] = choose(self._settings, *key, navigation)
            if isinstance(recipe, str):
                refused[satellite] = recipe
            else:
                recipes[satellite] = recipe
                chosen += start + recipe.first, start + recipe.second
        return Plan(recipes, layout.order.take(chosen), refused)

    def _looked_up(self, satellite: str, gps_s: float) -> _Known:
        navigation: Navigation | str
        if satellite[0] not in self._enabled:
            navigation = "system_off" if satellite[0] in SYSTEMS else "unsupported_system"
        elif satellite in self._settings.tracking.ignore:
            navigation = "ignored"
        else:
            navigation = self._navigation.lookup(satellite, gps_s)
        known = self._known.get(satellite)
        if known is None or known[0] is not navigation:
            known = self._known[satellite] = navigation, {}
        self._current[satellite] = known
        return known
