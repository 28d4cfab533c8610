"""What a receiver at a true place and time would measure."""

import math
from collections.abc import Sequence

import numpy as np

from drivers.records import KlobucharRecord, Observation
from monitor.gnss.atmosphere import klobuchar_m, troposphere_m
from monitor.gnss.constants import EARTH_ROTATION_RAD_S, SPEED_OF_LIGHT_M_S, Floats
from monitor.gnss.frames import Place, azimuth_elevation_rad, ecef_from_place, local_axes
from monitor.gnss.orbits.states import Orbits
from monitor.gnss.systems import L1_HZ
from monitor.simulate.constellations import Satellite

KLOBUCHAR = KlobucharRecord((1.2e-8, 1.5e-8, -6e-8, -1.2e-7), (96256.0, 81920.0, -65536.0, -458752.0))

_TRACKING_MASK_RAD = math.radians(5)
_TYPICAL_FLIGHT_S = 0.08
_ORBITS_KEPT_S = 300
_MAX_LOCK_TIME_S = 64.5

# The true atmosphere is not the broadcast model's.
_IONOSPHERE_FACTOR, _IONOSPHERE_SPREAD = 1.2, 0.1
_TROPOSPHERE_FACTOR = 1.02
# Code errors as shares of 0.4 + 1.2 exp(-elevation / 15°) m, which the monitor takes as their overbound.
_CODE_NOISE_SHARE, _MULTIPATH_SHARE = 0.4, 0.5
_CARRIER_NOISE_M, _DOPPLER_NOISE_M_S, _CN0_NOISE_DB = 0.002, 0.02, 0.5
_RECEIVER_DELAY_M = 1.5  # the most by which the receiver delays one band of one system
_HALF_CYCLE_RESOLVED = 1


class Wander:
    """Smooth random errors of unit variance, the same at any rate of epochs."""

    def __init__(self, random: np.random.Generator, shape: tuple[int, ...], period_s: float) -> None:
        self._rates_rad_s = math.tau / period_s * random.uniform(0.5, 2, (2, *shape))
        self._phases_rad = random.uniform(0, math.tau, (2, *shape))

    def at(self, elapsed_s: float) -> Floats:
        first, second = np.sin(self._rates_rad_s * elapsed_s + self._phases_rad)
        total: Floats = first + second
        return total


class Signals:
    """Arrays have a row for each satellite, seen or not, and a column for each of its two bands."""

    def __init__(self, satellites: Sequence[Satellite], random: np.random.Generator) -> None:
        self._satellites, self._random = satellites, random
        count = len(satellites)
        frequencies_hz = np.array([satellite.frequencies_hz for satellite in satellites])
        self._cycles_per_m = frequencies_hz / SPEED_OF_LIGHT_M_S
        self._ionosphere_scale = (L1_HZ / frequencies_hz) ** 2 * (
            _IONOSPHERE_FACTOR + random.uniform(-_IONOSPHERE_SPREAD, _IONOSPHERE_SPREAD, (count, 1))
        )
        letters = [satellite.name[0] for satellite in satellites]
        receiver_m = {each: random.uniform(0, _RECEIVER_DELAY_M, 2) for each in dict.fromkeys(letters)}
        self._code_delays_m = SPEED_OF_LIGHT_M_S * np.array([each.group_delays_s for each in satellites])
        self._code_delays_m += [receiver_m[letter] for letter in letters]
        self._orbit_sigma_m = np.array([satellite.design.orbit_error_m for satellite in satellites])
        self._orbit_error = Wander(random, (count,), period_s=4 * 3600)
        self._multipath = Wander(random, (count, 2), period_s=240)
        self._locked_at_s = np.full(count, np.nan)
        self._ambiguities = np.zeros((count, 2))
        self._orbits: tuple[float, Orbits] | None = None
        self.tracked: list[Satellite] = []

    def lose_all(self) -> None:
        self._locked_at_s[:] = np.nan
        self.tracked = []

    def measure(
        self,
        elapsed_s: float,
        gps_s: float,
        place: Place,
        velocity_enu_m_s: Floats,
        clock: tuple[float, float],
    ) -> tuple[Observation, ...]:
        """`clock` is how far the receiver's clock is ahead of `gps_s`, and its drift."""
        range_m, rate_m_s, sight_enu = self._geometry(gps_s, place, velocity_enu_m_s)
        range_m += self._orbit_sigma_m * self._orbit_error.at(elapsed_s) + SPEED_OF_LIGHT_M_S * clock[0]
        azimuth_rad, elevation_rad = azimuth_elevation_rad(sight_enu)
        rows = self._track(elapsed_s, elevation_rad > _TRACKING_MASK_RAD)
        azimuth_rad, elevation_rad = azimuth_rad[rows], elevation_rad[rows]

        range_m = (range_m[rows] + _TROPOSPHERE_FACTOR * troposphere_m(place, elevation_rad, gps_s))[:, None]
        rate_m_s = rate_m_s[rows, None] + SPEED_OF_LIGHT_M_S * clock[1]
        on_l1_m = klobuchar_m(KLOBUCHAR, place, azimuth_rad, elevation_rad, gps_s).delay_m
        ionosphere_m = on_l1_m[:, None] * self._ionosphere_scale[rows]
        noise = self._random.standard_normal((4, len(rows), 2))
        code_sigma_m = 0.4 + 1.2 * np.exp(-elevation_rad[:, None] / math.radians(15))
        code_error = _CODE_NOISE_SHARE * noise[0] + _MULTIPATH_SHARE * self._multipath.at(elapsed_s)[rows]
        cycles_per_m = self._cycles_per_m[rows]
        columns = (
            range_m + ionosphere_m + self._code_delays_m[rows] + code_sigma_m * code_error,
            (range_m - ionosphere_m + _CARRIER_NOISE_M * noise[1]) * cycles_per_m + self._ambiguities[rows],
            (_DOPPLER_NOISE_M_S * noise[2] - rate_m_s) * cycles_per_m,
            np.rint(14 * np.sin(elevation_rad)[:, None] + (36, 34) + _CN0_NOISE_DB * noise[3]),
        )
        lock_times_s = np.minimum(elapsed_s - self._locked_at_s[rows], _MAX_LOCK_TIME_S).tolist()
        return tuple(
            Observation(
                satellite.name,
                signal,
                code,
                carrier,
                doppler,
                cn0,
                lock_s,
                lock_s == 0,
                _HALF_CYCLE_RESOLVED,
                satellite.channel,
            )
            for satellite, bands, lock_s in zip(
                self.tracked, np.stack(columns, axis=-1).tolist(), lock_times_s, strict=True
            )
            for signal, (code, carrier, doppler, cn0) in zip(satellite.design.signals, bands, strict=True)
        )

    def _track(self, elapsed_s: float, visible: np.ndarray) -> np.ndarray:
        rows = np.flatnonzero(visible)
        risen = rows[np.isnan(self._locked_at_s[rows])]
        if len(risen):
            self._locked_at_s[risen] = elapsed_s
            self._ambiguities[risen] = self._random.integers(-1000, 1000, (len(risen), 2))
        self._locked_at_s[~visible] = np.nan
        self.tracked = [self._satellites[row] for row in rows.tolist()]
        return rows

    def _geometry(
        self, gps_s: float, place: Place, velocity_enu_m_s: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Distances less the satellites' clocks, their rates, and the lines of sight."""
        period = gps_s // _ORBITS_KEPT_S
        if self._orbits is None or self._orbits[0] != period:
            self._orbits = period, Orbits([satellite.ephemeris(gps_s) for satellite in self._satellites])
        states = self._orbits[1].states(gps_s - _TYPICAL_FLIGHT_S)
        receiver_m, axes = ecef_from_place(place), local_axes(place)
        # In the inertial frame that matches the Earth's at reception, flight moves a satellite straight back.
        spin = EARTH_ROTATION_RAD_S * np.array([[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 0.0]])
        inertial_m_s = states.velocity_m_s + states.position_m @ spin
        at_reception_m = states.position_m + states.velocity_m_s * _TYPICAL_FLIGHT_S - receiver_m
        flight_s = np.linalg.norm(at_reception_m, axis=1, keepdims=True) / SPEED_OF_LIGHT_M_S
        sight_m = at_reception_m - inertial_m_s * flight_s
        distance_m = np.linalg.norm(sight_m, axis=1)
        sight = sight_m / distance_m[:, None]
        rate_m_s = (sight * (states.velocity_m_s - velocity_enu_m_s @ axes)).sum(axis=1)
        return (
            distance_m - SPEED_OF_LIGHT_M_S * states.clock_s,
            rate_m_s - SPEED_OF_LIGHT_M_S * states.clock_drift,
            sight @ axes.T,
        )
