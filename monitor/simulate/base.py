"""A base station in software, under the same sky as the simulated receiver."""

import math

import numpy as np

from monitor.gnss.frames import ecef_from_place
from monitor.gnss.timescales import tabled_leap_seconds
from monitor.simulate import rtcm_messages
from monitor.simulate.scenario import Base, Scenario
from monitor.simulate.sky import Sky, Wander
from monitor.simulate.tracker import Tracker

_PLACE_EVERY_S = 10
# By how much the air above the base differs from that above the receiver, at the zenith, on a quiet day.
_IONOSPHERE_M_PER_KM, _TROPOSPHERE_M_PER_KM = 0.002, 0.0005
_STILL = np.zeros(3)


class SimulatedBase:
    """It measures on whole seconds with a steered clock, and hears only the true sky."""

    def __init__(self, base: Base, scenario: Scenario, sky: Sky) -> None:
        self._base, self._scenario, self._sky = base, scenario, sky
        random = np.random.default_rng([scenario.seed, 1])
        self._tracker = Tracker(sky, random)
        self._air = Wander(random, (2, len(sky.satellites)), period_s=1800)
        self._baseline_km = math.dist(ecef_from_place(base.place), ecef_from_place(scenario.place)) / 1000
        self._leap_s = tabled_leap_seconds(scenario.start_gps_s)
        self._measured_s = self._placed_s = -math.inf

    def frames(self, elapsed_s: float) -> list[bytes]:
        """Of the latest whole second, unless they have been sent."""
        base, second = self._base, math.floor(elapsed_s + 1e-6)
        if second <= self._measured_s:
            return []
        self._measured_s = second
        gps_s = self._scenario.start_gps_s + second
        paths = self._sky.paths(second, gps_s, base.place, _STILL)
        ionosphere, troposphere = self._baseline_km * paths.obliquity * self._air.at(second)
        paths = paths._replace(
            range_m=paths.range_m + _TROPOSPHERE_M_PER_KM * troposphere,
            ionosphere_m=paths.ionosphere_m
            + _IONOSPHERE_M_PER_KM * ionosphere[:, None] * self._sky.dispersion,
        )
        signals = self._tracker.measure(second, paths, 0.0, 0.0)
        if not base.from_s <= second < base.until_s:  # the link is down, but the base keeps its locks
            return []
        frames = rtcm_messages.observations(signals, gps_s, self._leap_s)
        if second - self._placed_s < _PLACE_EVERY_S:
            return frames
        self._placed_s = second
        return [rtcm_messages.station_place(ecef_from_place(base.place), self._scenario.systems), *frames]
