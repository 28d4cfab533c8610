"""Ranges and orbits, seen from a trial position: directions, corrections and the linear model."""

import math
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from drivers.records import KlobucharRecord
from monitor.gnss.atmosphere import NIGHT_ONLY_KLOBUCHAR, klobuchar_m, troposphere_m
from monitor.gnss.constants import EARTH_ROTATION_RAD_S, SPEED_OF_LIGHT_M_S, Floats
from monitor.gnss.frames import Place, azimuth_elevation_rad, local_axes, place_from_ecef
from monitor.gnss.orbits.arcs import OrbitArcs
from monitor.gnss.orbits.ephemeris import Ephemeris
from monitor.gnss.orbits.states import Orbits, SatelliteStates
from monitor.gnss.ranging.error_model import RangeQuality, RangeSigmas, ionosphere_sigma_m, range_sigmas
from monitor.gnss.ranging.former import Range, Recipe
from monitor.gnss.ranging.linear_model import linear_model
from monitor.integrity.model import Flags, LinearModel, norm
from monitor.settings.monitoring import MonitoringSettings
from monitor.settings.sections.ranges import ErrorSettings


class Transmissions(NamedTuple):
    """What is known of an epoch's ranges before the receiver's position is."""

    gps_s: float
    ranges: list[Range]
    states: SatelliteStates
    range_m: Floats  # corrected for the satellite's clock and group delay
    quality: RangeQuality
    klobuchar: KlobucharRecord | None


@dataclass(frozen=True, eq=False)
class Linearisation:
    """Directions are given for all of the transmissions; the rest only for those above the mask."""

    transmissions: Transmissions
    reference_m: Floats
    axes: Floats
    azimuth_rad: Floats
    elevation_rad: Floats
    above_mask: Flags
    ranges: list[Range]  # one for each of the model's first rows
    sight_ecef: Floats
    model: LinearModel
    measurements: Floats  # z, less `clock_m`
    clock_m: float  # a rough receiver clock


class _Standing(NamedTuple):
    """What holds for as long as the ranges are made the same way."""

    recipes: list[Recipe]
    ephemerides: list[Ephemeris]
    arcs: OrbitArcs
    group_delay_m: Floats
    orbit_sigma_m: Floats
    ionosphere_scale: Floats


class Lineariser:
    def __init__(self, settings: MonitoringSettings) -> None:
        self._errors = settings.errors
        self._mask_rad = np.radians(settings.tracking.elevation_mask_deg)
        systems = settings.systems.by_letter()
        self._least_orbit_sigma_m = {letter: system.orbit_sigma_m for letter, system in systems.items()}
        self._standing: _Standing | None = None

    def _standing_for(self, ranges: list[Range]) -> _Standing:
        recipes = [formed.recipe for formed in ranges]
        if self._standing is None or self._standing.recipes != recipes:
            ephemerides = [recipe.navigation.ephemeris for recipe in recipes]
            same_orbits = self._standing and self._standing.ephemerides == ephemerides
            table = [
                (
                    recipe.group_delay_m,
                    math.hypot(
                        max(
                            recipe.navigation.accuracy_m,
                            self._least_orbit_sigma_m[recipe.combination.name[0]],
                        ),
                        recipe.group_delay_sigma_m,
                    ),
                    recipe.combination.ionosphere_scale,
                )
                for recipe in recipes
            ]
            arcs = self._standing.arcs if self._standing and same_orbits else OrbitArcs(Orbits(ephemerides))
            self._standing = _Standing(recipes, ephemerides, arcs, *np.array(table).T)
        return self._standing

    def transmissions(
        self, ranges: list[Range], gps_s: float, klobuchar: KlobucharRecord | None
    ) -> Transmissions:
        standing = self._standing_for(ranges)
        range_m = np.array([formed.track.range_m for formed in ranges]) - standing.group_delay_m
        # The receiver's clock error is in both the tag and the range, and cancels here.
        satellite_time_s = gps_s - range_m / SPEED_OF_LIGHT_M_S
        states = standing.arcs.states(satellite_time_s - standing.arcs.orbits.clock_s(satellite_time_s))
        quality = RangeQuality(
            standing.orbit_sigma_m,
            np.array([formed.noise_gain for formed in ranges]),
            np.array([formed.track.age_s for formed in ranges]),
            standing.ionosphere_scale,
        )
        corrected_m = range_m + SPEED_OF_LIGHT_M_S * states.clock_s
        return Transmissions(gps_s, ranges, states, corrected_m, quality, klobuchar)

    def linearise(self, sent: Transmissions, reference_m: Floats) -> Linearisation | None:
        """None if no satellite is above the mask there."""
        place = place_from_ecef(reference_m)
        axes = local_axes(place)
        to_satellite_m = sent.states.position_m - reference_m
        distance_m = norm(to_satellite_m)
        sight_ecef = to_satellite_m / distance_m[:, None]
        sight_enu = sight_ecef @ axes.T
        azimuth_rad, elevation_rad = azimuth_elevation_rad(sight_enu)
        above = elevation_rad >= self._mask_rad
        if not above.any():
            return None
        # The Earth turns while the signal travels.
        turn = np.array([reference_m[1], -reference_m[0], 0.0]) * (EARTH_ROTATION_RAD_S / SPEED_OF_LIGHT_M_S)
        excess_m = (sent.range_m - distance_m - sent.states.position_m @ turn)[above]
        quality = RangeQuality(*(column[above] for column in sent.quality))
        delay_m, sigmas = atmosphere_and_sigmas(
            self._errors, quality, place, azimuth_rad[above], elevation_rad[above], sent.gps_s, sent.klobuchar
        )
        ranges = list(compress(sent.ranges, above.tolist()))
        clock_names = tuple([formed.recipe.combination.name for formed in ranges])
        model = linear_model(self._errors, sight_enu[above], clock_names, sigmas)
        excess_m -= delay_m
        clock_m = float(np.sort(excess_m)[len(ranges) // 2])
        measurements = np.zeros(len(model.design))
        measurements[: len(ranges)] = (excess_m - clock_m) / sigmas.integrity_m
        return Linearisation(
            sent,
            reference_m,
            axes,
            azimuth_rad,
            elevation_rad,
            above,
            ranges,
            sight_ecef[above],
            model,
            measurements,
            clock_m,
        )


def atmosphere_and_sigmas(
    errors: ErrorSettings,
    quality: RangeQuality,
    place: Place,
    azimuth_rad: Floats,
    elevation_rad: Floats,
    gps_s: float,
    klobuchar: KlobucharRecord | None,
) -> tuple[Floats, RangeSigmas]:
    delay_m = troposphere_m(place, elevation_rad, gps_s)
    l1_sigma_m = np.zeros(len(delay_m))
    if quality.ionosphere_scale.any():
        ionosphere = klobuchar_m(klobuchar or NIGHT_ONLY_KLOBUCHAR, place, azimuth_rad, elevation_rad, gps_s)
        delay_m += ionosphere.delay_m * quality.ionosphere_scale
        l1_sigma_m = ionosphere_sigma_m(errors, ionosphere, klobuchar is not None)
    return delay_m, range_sigmas(errors, quality, elevation_rad, l1_sigma_m)
