"""A geometry as the integrity core sees it."""

from dataclasses import dataclass

import numpy as np

from drivers.errors import RaimdError
from monitor.gnss.frames import sight_from_angles
from monitor.integrity.faults import Fault
from monitor.integrity.hypotheses import FaultEvent, all_combinations
from monitor.integrity.method import Budget, Feature
from monitor.integrity.model import UP, Floats, LinearModel
from monitor.integrity.separation import NoSolutionError, Separations, separate
from monitor.study.geometry.file import Geometry


@dataclass(frozen=True)
class Problem:
    geometry: Geometry
    separations: Separations
    measurements: Floats
    unobservable: int  # hypotheses under which the height cannot be found

    @property
    def has_level(self) -> bool:
        return self.separations.hypotheses.p_unmonitored < self.geometry.integrity_risk

    @property
    def budget(self) -> Budget:
        """With nothing left for a level, the whole risk stands in: methods still give their risk."""
        paid = self.separations.hypotheses.p_unmonitored if self.has_level else 0.0
        geometry = self.geometry
        return Budget(np.array([geometry.integrity_risk - paid]), np.array([geometry.false_alert_risk]))

    @property
    def features(self) -> set[Feature]:
        model = self.separations.model
        used = {
            Feature.BIAS: model.bias is not None,
            Feature.ACCURACY_SIGMA: model.accuracy_ratio is not None,
            Feature.EARTH_ORIENTATION: any(fault.rotated for fault in self.separations.hypotheses.faults),
        }
        return {feature for feature, is_used in used.items() if is_used}

    def fault_name(self, fault: Fault) -> str:
        satellites = self.geometry.satellites

        def letters(rows: frozenset[int]) -> str:
            return "".join(sorted({satellites[row].id[0] for row in rows}))

        return " + ".join(
            [f"all {letter}" for letter in letters(fault.group_rows)]
            + sorted(f"EOP {letters(rows)}" for rows in fault.rotated)
            + [satellites[row].id for row in sorted(fault.single_rows)]
        )


def _model(geometry: Geometry) -> LinearModel:
    satellites = geometry.satellites
    azimuth = np.radians([satellite.azimuth_deg for satellite in satellites])
    elevation = np.radians([satellite.elevation_deg for satellite in satellites])
    clocks = [[satellite.id[0] == letter for letter in geometry.letters] for satellite in satellites]
    return LinearModel.from_metres(
        np.hstack([-sight_from_angles(azimuth, elevation), clocks]),
        np.array([satellite.sigma_m for satellite in satellites]),
        np.array([satellite.sigma_accuracy_m or satellite.sigma_m for satellite in satellites]),
        np.array([satellite.bias_m for satellite in satellites]),
    )


def _events(geometry: Geometry) -> list[FaultEvent]:
    return [
        *(FaultEvent(each.p_fault, frozenset([row])) for row, each in enumerate(geometry.satellites)),
        *(FaultEvent(prior, geometry.rows(letter)) for letter, prior in geometry.p_constellation.items()),
        *(FaultEvent(prior, geometry.rows(letters), True) for letters, prior in geometry.p_eop.items()),
    ]


def pose(geometry: Geometry) -> Problem:
    count, states = len(geometry.satellites), 3 + max(len(geometry.letters), 1)
    if count < states:
        raise RaimdError(
            f"a position and a clock for each system need at least {states} satellites; "
            f"the geometry has {count}"
        )
    model = _model(geometry)
    hypotheses = all_combinations(_events(geometry), count, geometry.max_faults)
    try:
        separations = separate(model, hypotheses, [UP])
    except NoSolutionError:
        raise RaimdError(
            "these satellites cannot tell height from the clocks, as when they all have one elevation, "
            "too few distinct directions, or sigmas many thousand times apart"
        ) from None
    residual_m = np.array([satellite.residual_m for satellite in geometry.satellites])
    unobservable = len(hypotheses.faults) - len(separations.hypotheses.faults)
    return Problem(geometry, separations, residual_m / model.sigma_m, unobservable)
