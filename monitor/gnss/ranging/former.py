"""From an epoch's signals to one smoothed range for each usable satellite."""

from itertools import compress

import numpy as np

from drivers.records import RawEpoch
from monitor.gnss.navigation.store import NavigationStore
from monitor.gnss.ranging.choice.band_delays import MAX_BAND_DIFFERENCE_M, BandDelays
from monitor.gnss.ranging.choice.locks import LockWatch
from monitor.gnss.ranging.choice.plan import Planner
from monitor.gnss.ranging.choice.recipes import OUTDONE, PLAUSIBLE, STEADY, STRONG
from monitor.gnss.ranging.choice.rival_codes import RivalCodes
from monitor.gnss.ranging.error_model import code_factor, weak_signal_factor
from monitor.gnss.ranging.ranges import Ranges, Ranging
from monitor.gnss.ranging.smoothing import Smoother
from monitor.settings.monitoring import MonitoringSettings

# Wide enough for any orbit seen through a receiver clock that is tens of milliseconds off.
_SHORTEST_RANGE_M, _LONGEST_RANGE_M = 1e6, 1e8
_GRADES = np.array([STRONG, PLAUSIBLE, STEADY, OUTDONE], dtype=np.uint8)


class RangeFormer:
    """Keeps the smoothing filters, which must see every epoch."""

    def __init__(self, settings: MonitoringSettings, navigation: NavigationStore) -> None:
        tracking, errors = self._tracking, self._errors = settings.tracking, settings.errors
        navigation.use_unhealthy_l5(tracking.use_unhealthy_l5)
        self.band_delays = BandDelays()
        self._locks = LockWatch(tracking.steady_carrier_s)
        self._rivals = RivalCodes(errors.code_cn0_knee_dbhz)
        self._planner = Planner(settings, navigation)
        self._smoother = Smoother(tracking.smoothing_s, errors.code_noise_correlation_s)
        self._previous_gps_s = 0.0

    def form(self, epoch: RawEpoch, gps_s: float) -> Ranging:
        signals, delays = epoch.signals, self.band_delays
        elapsed_s, self._previous_gps_s = gps_s - self._previous_gps_s, gps_s
        locks = self._locks.update(signals, elapsed_s)
        strong = ~(signals.cn0_dbhz < self._tracking.cn0_mask_dbhz)  # so is one that gives no C/N0
        plausible = (signals.pseudorange_m > _SHORTEST_RANGE_M) & (signals.pseudorange_m < _LONGEST_RANGE_M)
        delays.learn(signals, strong & plausible)
        marks = [strong, plausible, locks.steady]
        if (outdone := self._rivals.outdone(signals)) is not None:
            marks.append(outdone)
        plan = self._planner.plan(signals.roster, _GRADES[: len(marks)].dot(marks), gps_s)

        bands_m = signals.pseudorange_m[plan.index]
        if delays.delayed_systems:
            bands_m[1] -= delays.of_second_bands_m(plan)
        apart_m = bands_m[1] - bands_m[0]
        code_m = bands_m[0] + plan.coefficients[1] * apart_m  # the two coefficients sum to 1
        split = np.abs(apart_m) > MAX_BAND_DIFFERENCE_M
        noise = weak_signal_factor(self._errors, signals.cn0_dbhz[plan.index]) * plan.coefficients
        if epoch.clock_reset:
            self._smoother.restart()
        tracks = self._smoother.update(signals, plan, code_m, np.hypot(noise[0], noise[1]), elapsed_s)
        ranges = Ranges(
            signals,
            plan,
            code_m,
            tracks.range_m,
            tracks.age_s,
            tracks.slow_gain,
            tracks.fast_variance,
            code_factor(self._errors, tracks.slow_gain, tracks.fast_variance),
            locks.expected,
            delays.delayed_systems,
            tuple(compress(plan.satellites, split.tolist())) if np.count_nonzero(split) else (),
        )
        return Ranging(ranges, plan.refused)
