"""What a judge is told, and what it finds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from monitor.integrity.exclusion.candidates import Candidate
from monitor.integrity.exclusion.residuals import Residuals
from monitor.integrity.exclusion.stories import Hearing
from monitor.integrity.method import Budget, Protection, Protector
from monitor.integrity.model import Floats
from monitor.integrity.separation import Separations


@dataclass(frozen=True, eq=False)
class Policy:
    """The method, and how the budgets are shared. The integrity risk itself is with the threats."""

    design: Callable[[Separations, Budget], Protector]
    false_alert_risk: float
    axis_shares: Floats
    exclusion_share: float
    max_inflation: Floats | float = np.inf
    max_accuracy_sigma_m: Floats | float = np.inf
    samples: float = 1.0  # in the interval that both risks refer to


class Verdict(NamedTuple):
    consistent: bool
    excluded: Candidate
    offset_m: Floats  # east, north, up
    residuals: Residuals
    protection: Protection | None  # None if inconsistent, or if the redundancy cannot support a bound
    starved: bool = False  # what was held out leaves no position
    systems_disagree: bool = False  # two stories stand; such a verdict is not consistent
    hearing: Hearing | None = None  # if the systems had to be heard

    def withheld(self) -> "Verdict":
        return self._replace(consistent=False, protection=None, systems_disagree=True)
