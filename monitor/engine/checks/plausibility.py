"""Our position against places that come from elsewhere: a fixed antenna's, and the receiver's own fix."""

import math

from drivers.records import ReceiverFix
from monitor.engine.levels import Levels
from monitor.engine.report import reasons
from monitor.engine.report.reasons import Reason
from monitor.gnss.frames import Place, offset_enu_m
from monitor.settings.sections.checks import CheckSettings


def left_fixed_position(checks: CheckSettings, place: Place, levels: Levels) -> Reason | None:
    if checks.fixed_at is None:
        return None
    offset_m = offset_enu_m(Place(*checks.fixed_at), place).tolist()
    if levels.exceeded_by(offset_m, checks.fixed_at_tolerance_m):
        return reasons.LEFT_FIXED_POSITION.filled(distance_m=math.hypot(*offset_m))
    return None


def fix_disagreement(
    checks: CheckSettings, fix: ReceiverFix, apart_m: tuple[float, float], levels: Levels
) -> str | None:
    """A warning if the receiver's own fix is farther from ours than both claims together allow."""
    claims_m = (fix.horizontal_accuracy_m, fix.vertical_accuracy_m)
    for word, distance_m, level_m, claim_m in zip(
        ("horizontally", "vertically"), apart_m, levels, claims_m, strict=True
    ):
        allowed_m = level_m + (
            checks.receiver_fix_multiple * claim_m if claim_m else checks.receiver_fix_allowance_m
        )
        if checks.receiver_fix and distance_m > allowed_m:
            return f"The receiver's fix is {distance_m:.0f} m from ours {word}, over {allowed_m:.0f} m."
    return None
