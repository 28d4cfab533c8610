"""Every tracked satellite of an epoch: where it is, how it fits, and why it is not used."""

import math
from typing import NamedTuple

import numpy as np

from monitor.engine.examiner import Findings
from monitor.engine.report.messages import Satellite
from monitor.engine.solver import Solution
from monitor.integrity.model import Floats, fit


class _Entry(NamedTuple):
    reason_code: str | None
    azimuth_deg: float | None = None
    elevation_deg: float | None = None
    sigma_m: float | None = None
    residual_m: float | None = None


def residuals_m(solution: Solution) -> Floats:
    """Against the least-squares fit of the used satellites, for the excluded ones too."""
    model, measurements, count = solution.geometry.model, solution.geometry.measurements, len(solution.used)
    if solution.used.all():
        residuals = solution.verdict.residuals.values
    else:
        kept = np.concatenate([solution.used, np.ones(len(measurements) - count, dtype=bool)])
        residuals = measurements - model.design @ (fit(model.design, kept).weights @ measurements)
    return (residuals * model.sigma_m)[:count]


def _placed_entries(solution: Solution) -> dict[str, _Entry]:
    geometry = solution.geometry
    verdict = solution.verdict
    used_code = None if verdict.consistent else "no_fix" if verdict.starved else "inconsistent_measurements"
    columns = geometry.model.sigma_m.round(2).tolist(), residuals_m(solution).round(2).tolist()
    rows = dict(zip(solution.satellites, zip(solution.used.tolist(), *columns, strict=False), strict=True))
    directions_deg = np.degrees([geometry.azimuth_rad, geometry.elevation_rad]).round(1).T.tolist()
    entries = {}
    for formed, (azimuth_deg, elevation_deg) in zip(
        geometry.transmissions.ranges, directions_deg, strict=True
    ):
        used, sigma_m, residual_m = rows.get(formed.satellite, (None, None, None))
        code = "below_mask" if used is None else used_code if used else "excluded"
        entries[formed.satellite] = _Entry(code, azimuth_deg, elevation_deg, sigma_m, residual_m)
    return entries


def satellites_of(findings: Findings) -> tuple[Satellite, ...]:
    ranging = findings.ranging
    entries = _placed_entries(findings.solution) if findings.solution else {}
    chosen = {formed.satellite: formed.observations for formed in ranging.ranges}
    satellites = []
    for name in sorted(ranging.tracked):
        entry = entries.get(name) or _Entry(ranging.refused.get(name, "no_fix"))
        observations = chosen.get(name) or ranging.tracked[name]
        strengths = [seen.cn0_dbhz for seen in observations if seen.cn0_dbhz and math.isfinite(seen.cn0_dbhz)]
        satellites.append(
            Satellite(
                id=name,
                azimuth_deg=entry.azimuth_deg,
                elevation_deg=entry.elevation_deg,
                signals=tuple([seen.signal for seen in observations]),
                cn0_dbhz=max(strengths, default=None),
                sigma_m=entry.sigma_m,
                residual_m=entry.residual_m,
                used=entry.reason_code is None,
                reason_code=entry.reason_code,
            )
        )
    return tuple(satellites)
