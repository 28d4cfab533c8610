"""From an epoch's observations to one smoothed range for each usable satellite."""

import math
from typing import NamedTuple

from msgspec import Struct

from drivers.records import Observation, RawEpoch
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S
from monitor.gnss.navigation.store import Navigation, NavigationStore
from monitor.gnss.ranging.combinations import Combination, best_signals, combine
from monitor.gnss.ranging.error_model import weak_signal_factor
from monitor.gnss.ranging.smoothing import Track, kept_lock, smoothed
from monitor.gnss.systems import SYSTEMS
from monitor.settings.monitoring import MonitoringSettings

# Wide enough for any orbit seen through a receiver clock that is tens of milliseconds off.
_SHORTEST_RANGE_M, _LONGEST_RANGE_M = 1e6, 1e8
# More than the worst ionosphere and the receiver's own delay can put between two bands.
_MAX_BAND_DIFFERENCE_M = 100.0


class Recipe(Struct, frozen=True, eq=False):
    """How to make a satellite's range; it holds while the signals and the navigation data do."""

    combination: Combination
    navigation: Navigation
    positions: tuple[int, ...]  # of the combination's signals among those available
    group_delay_m: float
    group_delay_sigma_m: float


class Range(Struct, frozen=True, gc=False):
    satellite: str
    recipe: Recipe
    observations: tuple[Observation, ...]
    track: Track
    noise_gain: float  # of the combination, widened for weak signals


class Ranging(NamedTuple):
    ranges: list[Range]  # in the order of their names
    refused: dict[str, str]  # satellite -> reason code
    tracked: dict[str, list[Observation]]


class RangeFormer:
    """Keeps the smoothing filters, which must see every epoch."""

    def __init__(self, settings: MonitoringSettings, navigation: NavigationStore) -> None:
        self._tracking, self._errors, self._navigation = settings.tracking, settings.errors, navigation
        navigation.use_unhealthy_l5(settings.tracking.use_unhealthy_l5)
        self._enabled = {letter for letter, system in settings.systems.by_letter().items() if system.enabled}
        self._recipes: dict[str, tuple[list[str], Recipe]] = {}
        self._previous: dict[str, Range] = {}
        self._previous_gps_s = 0.0

    def form(self, epoch: RawEpoch, gps_s: float) -> Ranging:
        elapsed_s = gps_s - self._previous_gps_s
        previous = {} if epoch.clock_reset else self._previous
        ranging = Ranging([], {}, by_satellite(epoch))
        for satellite in sorted(ranging.tracked):
            chosen = self._choose(satellite, ranging.tracked[satellite], gps_s)
            if isinstance(chosen, str):
                ranging.refused[satellite] = chosen
            else:
                ranging.ranges.append(self._range(chosen[0], chosen[1], previous.get(satellite), elapsed_s))
        self._previous = {formed.satellite: formed for formed in ranging.ranges}
        self._previous_gps_s = gps_s
        return ranging

    def _choose(
        self, satellite: str, observations: list[Observation], gps_s: float
    ) -> tuple[Recipe, tuple[Observation, ...]] | str:
        if satellite[0] not in self._enabled:
            return "system_off" if satellite[0] in SYSTEMS else "unsupported_system"
        if satellite in self._tracking.ignore:
            return "ignored"
        navigation = self._navigation.lookup(satellite, gps_s)
        if isinstance(navigation, str):
            return navigation
        mask_dbhz = self._tracking.cn0_mask_dbhz
        sane = [
            seen
            for seen in observations
            if (seen.cn0_dbhz is None or seen.cn0_dbhz >= mask_dbhz)
            and _SHORTEST_RANGE_M < seen.pseudorange_m < _LONGEST_RANGE_M
        ]
        if not sane:
            strong = any(seen.cn0_dbhz is None or seen.cn0_dbhz >= mask_dbhz for seen in observations)
            return "implausible_range" if strong else "weak_signal"
        recipe = self._recipe(satellite, sane, navigation)
        if isinstance(recipe, str):
            return recipe
        first, last = sane[recipe.positions[0]], sane[recipe.positions[-1]]
        if first is last:
            return recipe, (first,)
        # One of two such bands is false, and nothing says which.
        agree = abs(first.pseudorange_m - last.pseudorange_m) <= _MAX_BAND_DIFFERENCE_M
        return (recipe, (first, last)) if agree else "bands_disagree"

    def _recipe(
        self, satellite: str, observations: list[Observation], navigation: Navigation
    ) -> Recipe | str:
        signals = [seen.signal for seen in observations]
        known = self._recipes.get(satellite)
        if known and known[0] == signals and known[1].navigation is navigation:
            return known[1]
        calibrated = [signal for signal in signals if signal in navigation.signals]
        overridden = "5" if satellite[0] == "G" and self._tracking.use_unhealthy_l5 else ""
        healthy = [code for code in calibrated if navigation.signals[code].healthy or code[0] == overridden]
        chosen = best_signals(SYSTEMS[satellite[0]], healthy)
        if not chosen:
            return "unhealthy" if calibrated and not healthy else "no_group_delay"
        recipe = _recipe_for(chosen, observations, navigation)
        self._recipes[satellite] = signals, recipe
        return recipe

    def _range(
        self, recipe: Recipe, observations: tuple[Observation, ...], before: Range | None, elapsed_s: float
    ) -> Range:
        combination = recipe.combination
        locked = before is not None and before.recipe.combination.signals == combination.signals
        code_m = carrier_m = noise_variance = 0.0
        for index, seen in enumerate(observations):
            coefficient = combination.coefficients[index]
            code_m += coefficient * seen.pseudorange_m
            cycles = math.nan if seen.carrier_cycles is None else seen.carrier_cycles
            carrier_m += coefficient * combination.wavelengths_m[index] * cycles
            noise = coefficient * weak_signal_factor(self._errors, seen.cn0_dbhz)
            noise_variance += noise * noise
            locked = locked and before is not None and kept_lock(before.observations[index], seen, elapsed_s)
        if locked and before is not None:
            window_s = self._tracking.smoothing_s
            track = smoothed(before.track, code_m, carrier_m, elapsed_s, window_s, combination.noise_gain)
        else:
            track = Track(code_m, carrier_m)
        return Range(observations[0].satellite, recipe, observations, track, math.sqrt(noise_variance))


def by_satellite(epoch: RawEpoch) -> dict[str, list[Observation]]:
    tracked: dict[str, list[Observation]] = {}
    for observation in epoch.observations:
        tracked.setdefault(observation.satellite, []).append(observation)
    return tracked


def _recipe_for(signals: tuple[str, ...], observations: list[Observation], navigation: Navigation) -> Recipe:
    combination = combine(SYSTEMS[observations[0].satellite[0]], signals, navigation.glonass_channel)
    available = [seen.signal for seen in observations]
    terms = [
        (share, navigation.signals[code])
        for share, code in zip(combination.coefficients, signals, strict=True)
    ]
    return Recipe(
        combination,
        navigation,
        tuple(available.index(signal) for signal in signals),
        SPEED_OF_LIGHT_M_S * sum(share * term.delay_s for share, term in terms),
        math.hypot(*(share * term.sigma_m for share, term in terms)),
    )
