"""Which of one satellite's signals make its range, and the numbers that go with that choice."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from monitor.gnss.constants import SPEED_OF_LIGHT_M_S, Floats
from monitor.gnss.navigation.store import Navigation
from monitor.gnss.ranging.choice.combinations import Combination, best_signals, combine
from monitor.gnss.systems import SYSTEMS
from monitor.settings.monitoring import MonitoringSettings

# A signal's grade in one epoch is a sum of these.
STRONG, PLAUSIBLE, STEADY, OUTDONE = 1, 2, 4, 8


class Recipe(Struct, frozen=True, eq=False):
    """How to make a satellite's range; it holds while its signals, their grades and its navigation do."""

    combination: Combination
    navigation: Navigation
    first: int  # of the combination's signals among the satellite's
    second: int  # the same for one band
    track: str  # a filter goes on only with the same satellite and signals
    unsteady: bool  # it takes a signal whose carrier is missing or only just regained
    numbers: Floats  # as `Plan` unpacks them


def choose(
    settings: MonitoringSettings, codes: Sequence[str], grades: bytes, navigation: Navigation
) -> Recipe | str:
    """Or the code of the reason why there is none. Signals with a steady carrier go before a second band."""
    satellite = navigation.ephemeris.satellite
    sane = {code: at for at, code in enumerate(codes) if grades[at] & STRONG and grades[at] & PLAUSIBLE}
    if not sane:
        return "implausible_range" if any(grade & STRONG for grade in grades) else "weak_signal"
    calibrated = [code for code in sane if code in navigation.signals]
    overridden = "5" if satellite[0] == "G" and settings.tracking.use_unhealthy_l5 else ""
    healthy = [code for code in calibrated if navigation.signals[code].healthy or code[0] == overridden]
    for candidates in [code for code in healthy if grades[sane[code]] & STEADY], healthy:
        led = {code[0] for code in candidates if not grades[sane[code]] & OUTDONE}
        best = [code for code in candidates if code[0] not in led or not grades[sane[code]] & OUTDONE]
        if chosen := best_signals(SYSTEMS[satellite[0]], best):
            return _recipe(settings, navigation, chosen, sane[chosen[0]], sane[chosen[-1]], grades)
    return "unhealthy" if calibrated and not healthy else "no_group_delay"


def _recipe(
    settings: MonitoringSettings,
    navigation: Navigation,
    codes: tuple[str, ...],
    first: int,
    second: int,
    grades: bytes,
) -> Recipe:
    satellite = navigation.ephemeris.satellite
    combination = combine(SYSTEMS[satellite[0]], codes, navigation.glonass_channel)
    terms = list(zip(combination.coefficients, (navigation.signals[code] for code in codes), strict=True))
    orbit_sigma_m = max(navigation.accuracy_m, settings.systems.by_letter()[satellite[0]].orbit_sigma_m)
    coefficients = (*combination.coefficients, 0.0)[:2]
    wavelengths_m = combination.wavelengths_m[0], combination.wavelengths_m[-1]
    numbers = (
        *coefficients,
        *wavelengths_m,
        combination.noise_gain,
        combination.ionosphere_scale,
        SPEED_OF_LIGHT_M_S * sum(share * term.delay_s for share, term in terms),
        math.hypot(orbit_sigma_m, *(share * term.sigma_m for share, term in terms)),
    )
    unsteady = not grades[first] & grades[second] & STEADY
    track = satellite + "".join(codes)
    return Recipe(combination, navigation, first, second, track, unsteady, np.array(numbers))
