"""The parts of a report, from an epoch's findings."""

import numpy as np

from drivers.records import ReceiverFix
from monitor.engine.checks.plausibility import fix_disagreement
from monitor.engine.examiner import Findings
from monitor.engine.levels import Levels, rounded_up_m
from monitor.engine.report.messages import BoundedFix, Position, Protection, Velocity
from monitor.gnss.frames import Place, distances_m
from monitor.settings.sections.budgets import RiskSettings
from monitor.settings.sections.checks import CheckSettings


def position_of(findings: Findings) -> Position | None:
    if findings.positioned is None:
        return None
    latitude_deg, longitude_deg, height_m = findings.positioned.place
    return Position(round(latitude_deg, 9), round(longitude_deg, 9), round(height_m, 3))


def velocity_of(findings: Findings) -> Velocity | None:
    if findings.solution is None or findings.motion is None:
        return None
    return Velocity(*(findings.solution.geometry.axes @ findings.motion.velocity_m_s).round(3).tolist())


def protection_of(findings: Findings, risk: RiskSettings) -> Protection | None:
    levels, solution = findings.levels, findings.solution
    if levels is None or solution is None or solution.verdict.protection is None:
        return None
    plain_m = solution.verdict.protection.least_squares_level_m
    plain = Levels.from_axes(plain_m) if plain_m is not None and np.isfinite(plain_m).all() else (None, None)
    return Protection(levels.horizontal_m, levels.vertical_m, risk.integrity, risk.interval_s, *plain)


def bounded_fix(
    findings: Findings, fix: ReceiverFix | None, checks: CheckSettings
) -> tuple[BoundedFix | None, str | None]:
    """The receiver's fix with its bounds, and a warning if it is too far from ours."""
    if fix is None or fix.latitude_deg is None or fix.longitude_deg is None:
        return None, None
    height_m = None if fix.height_m is None else round(fix.height_m, 3)
    where = round(fix.latitude_deg, 9), round(fix.longitude_deg, 9), height_m
    levels, solution = findings.levels, findings.solution
    if levels is None or solution is None:
        return BoundedFix(*where, None, None), None
    ours = solution.place
    apart_m = distances_m(ours, Place(where[0], where[1], ours.height_m if height_m is None else height_m))
    horizontal_m = rounded_up_m(levels.horizontal_m + apart_m[0])
    vertical_m = None if height_m is None else rounded_up_m(levels.vertical_m + apart_m[1])
    return BoundedFix(*where, horizontal_m, vertical_m), fix_disagreement(checks, fix, apart_m, levels)
