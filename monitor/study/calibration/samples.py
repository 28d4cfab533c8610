"""Range errors at a fixed antenna.

The ranges are the monitor's own, but no fault test sees them: exclusion would cut off the very tails that
are to be measured.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import RaimdError
from drivers.records import BroadcastRecord, KlobucharRecord, NavFrame, RawEpoch, Record
from monitor.engine.pace import tag_gps_s
from monitor.gnss.constants import Floats
from monitor.gnss.frames import Place, ecef_from_place
from monitor.gnss.navigation.store import NavigationStore
from monitor.gnss.ranging.error_model import code_sigma_m, young_smoothing_factor
from monitor.gnss.ranging.former import RangeFormer
from monitor.gnss.ranging.linearise import Linearisation, Lineariser, Transmissions
from monitor.gnss.ranging.locate import locate
from monitor.gnss.ranging.ranges import Range
from monitor.integrity.model import fit
from monitor.settings.monitoring import MonitoringSettings

SAMPLE_INTERVAL_S = 30.0  # well below the errors' correlation time
MAX_SAMPLES = 600_000  # a week of four systems

_MIN_RANGES = 5
_GROSS_SIGMAS = 10.0
_SETTLED_M = 30.0  # linearised this close to the antenna, ranges are right to a few centimetres

SAMPLE = np.dtype(
    [
        ("gps_s", "f8"),
        ("satellite", "U3"),
        ("clock", "U3"),  # the system and its bands
        ("excess_m", "f8"),  # over the range predicted at the reference, with the receiver's clock still in
        ("sight", "f8", 3),
        ("elevation_rad", "f8"),
        ("cn0_dbhz", "f4", 2),  # of each band; infinite where the log does not say
        ("coefficients", "f4", 2),
        ("young_factor", "f4"),
        ("other_variance_m2", "f4"),  # what the model allows for orbit, clock and atmosphere
    ]
)
Samples = NDArray[Any]


def _both_bands(formed: Range) -> tuple[list[float], list[float]]:
    cn0_dbhz = [math.inf if seen.cn0_dbhz is None else seen.cn0_dbhz for seen in formed.observations]
    return [cn0_dbhz[0], cn0_dbhz[-1]], [*formed.recipe.combination.coefficients, 0.0][:2]


def _offset_m(linear: Linearisation) -> Floats | None:
    """The least-squares position less the reference, Earth-fixed."""
    solution = fit(linear.model.design, np.ones(len(linear.measurements), dtype=bool))
    return solution.weights[:3] @ linear.measurements @ linear.axes if solution.observable[:3].all() else None


def _is_consistent(linear: Linearisation) -> bool:
    """Whether no gross fault has dragged the position away."""
    solution = fit(linear.model.design, np.ones(len(linear.measurements), dtype=bool))
    return bool(
        solution.redundancy > 0 and np.abs(solution.projector @ linear.measurements).max() < _GROSS_SIGMAS
    )


class Sampler:
    def __init__(
        self, settings: MonitoringSettings, navigation: NavigationStore, place: Place | None
    ) -> None:
        self.epochs = 0
        self.reference_m = None if place is None else ecef_from_place(place)
        self.offsets_m: list[Floats] = []  # of each sampled epoch's own position
        self._errors, self._navigation = settings.errors, navigation
        self._former, self._lineariser = RangeFormer(settings, navigation), Lineariser(settings)
        self._tables: dict[int, Samples] = {}  # by time, so that a log given twice counts once
        self._count = 0

    @property
    def is_full(self) -> bool:
        return self._count >= MAX_SAMPLES

    def read(self, records: Iterable[Record]) -> Samples:
        gps_s = None
        for record in records:
            if isinstance(record, NavFrame | BroadcastRecord | KlobucharRecord):
                self._navigation.add(record, gps_s)
            elif isinstance(record, RawEpoch):
                self.epochs += 1
                if (gps_s := tag_gps_s(record)) is not None:
                    self._take(record, gps_s)
                if self.is_full:
                    break
        return np.concatenate([np.empty(0, SAMPLE), *(self._tables[slot] for slot in sorted(self._tables))])

    def _take(self, epoch: RawEpoch, gps_s: float) -> None:
        self._navigation.leap_s = epoch.leap_s or self._navigation.leap_s
        ranges = self._former.form(epoch, gps_s).ranges
        slot = math.floor((gps_s + 0.5) / SAMPLE_INTERVAL_S)  # tags may fall just short of the second
        if slot in self._tables or len(ranges) < _MIN_RANGES:
            return
        sent = self._lineariser.transmissions(ranges, gps_s, self._navigation.klobuchar)
        if self.reference_m is None:
            self.reference_m = self._first_position_m(sent)
        if self.reference_m is None:
            return
        if (linear := self._lineariser.linearise(sent, self.reference_m)) is None:
            raise RaimdError("no satellite of the log is above the mask there: check --fixed-at")
        if np.isfinite(linear.measurements).all() and (offset_m := _offset_m(linear)) is not None:
            self.offsets_m.append(offset_m)
            self._tables[slot] = self._table(linear)
            self._count += len(linear.ranges)

    def _first_position_m(self, sent: Transmissions) -> Floats | None:
        position_m = locate(sent.states.position_m, sent.range_m)
        for _ in range(3):
            linear = None if position_m is None else self._lineariser.linearise(sent, position_m)
            if linear is None or (offset_m := _offset_m(linear)) is None:
                break
            position_m = linear.reference_m + offset_m
            if np.linalg.norm(offset_m) < _SETTLED_M and _is_consistent(linear):
                return position_m
        return None

    def _table(self, linear: Linearisation) -> Samples:
        ranges, above, quality = linear.ranges, linear.above_mask, linear.transmissions.quality
        table = np.empty(len(ranges), SAMPLE)
        sigma_m = linear.model.sigma_m[: len(ranges)]
        table["gps_s"] = linear.transmissions.gps_s
        table["satellite"] = [formed.satellite for formed in ranges]
        table["clock"] = [formed.recipe.combination.name for formed in ranges]
        table["excess_m"] = linear.measurements[: len(ranges)] * sigma_m
        table["sight"], table["elevation_rad"] = linear.sight_ecef, linear.elevation_rad[above]
        table["cn0_dbhz"], table["coefficients"] = zip(*map(_both_bands, ranges), strict=True)
        young = table["young_factor"] = young_smoothing_factor(self._errors, quality.smoothing_age_s[above])
        code_m = code_sigma_m(self._errors, table["elevation_rad"]) * quality.noise_gain[above] * young
        table["other_variance_m2"] = sigma_m**2 - code_m**2
        return table
