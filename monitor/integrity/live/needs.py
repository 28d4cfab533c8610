"""Proposals for the shares of the false-alert budget: the tests that set the level get most.

Nothing here has to be exact, since `Space.bound` evaluates whatever is proposed.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from monitor.integrity.live.discs import Allowance
from monitor.integrity.live.space import Bound, Estimator, Space
from monitor.integrity.model import Floats
from monitor.integrity.tails import one_level_m

# This part is shared equally, so that every fault is still found at about the usual size.
_EQUAL_PART = 0.1
# Before there are shares, each test is sized up as if it had this one.
_USUAL_SHARE = 1 / 6
# Of the chance to leave a disc, about this much lies beyond one tangent.
_BEYOND_A_TANGENT = 0.4
_ROUGH = 0.04
_TINY = 1e-300


class Sizing(NamedTuple):
    """An estimator's rough level, and each term's part in it."""

    estimator: Estimator
    level_m: float
    decays: Floats  # how fast its risk falls there
    own_m: Floats  # the level that it alone needs


class Needs:
    def __init__(self, space: Space) -> None:
        self._space = space
        alone = space.integrity * (_BEYOND_A_TANGENT if space.in_plane else 1.0)
        self.margins: Floats = -ndtri(alone / np.maximum(space.term_weights, alone))
        self.factors = np.full(len(self.margins), -ndtri(0.5 * _USUAL_SHARE * space.false_alert))
        self.factors[0] = 0.0

    def sized_up(self, estimator: Estimator, guess_m: float | None = None) -> Sizing:
        tails = self._space.tails(estimator, self.factors * estimator.tests.sigma_m)
        own_m = tails.offset_m + self.margins * tails.sigma_m
        guess_m = guess_m or 1.03 * own_m.item(own_m.argmax())
        level_m, decays = one_level_m(tails.risk_and_decays, self._space.integrity, guess_m, _ROUGH)
        return Sizing(estimator, level_m, decays, own_m)

    def bound(self, sizing: Sizing) -> Bound:
        """At the best shares, each is in proportion to the risk that it saves. A larger share saves less,
        which the power allows for."""
        space, estimator = self._space, sizing.estimator
        saving = sizing.decays * estimator.tests.sigma_m
        needs = np.cbrt(saving * saving)
        needs += _EQUAL_PART * float(np.add.reduce(needs[1:])) / len(needs) + _TINY
        return space.bound(estimator, Allowance(needs, space.false_alert, space.in_plane), sizing.level_m)
