"""Where the satellites of a replay were seen, in bounded memory."""

import math

from monitor.engine.report.messages import Report, Sky

_EVERY_S = 10.0
_MAX_POINTS = 40_000

Direction = tuple[float, float]  # azimuth and elevation, in degrees


class SkyTracks:
    """One point for each cell of the sky and kind: a system letter, "unused" or "excluded"."""

    def __init__(self) -> None:
        self.points: dict[tuple[str, int, int], Direction] = {}
        self.last_seen: dict[str, Direction] = {}
        self._cell_deg = 0.5
        self._taken_tow_s = -math.inf
        self._taken_use: tuple[int, tuple[str, ...]] = (0, ())

    def is_due(self, report: Report) -> bool:
        """Satellites move slowly, so the sky is looked at only now and then, or when its use changes."""
        is_old = abs((report.gps_tow_s or 0.0) - self._taken_tow_s) >= _EVERY_S
        return report.position is not None and (
            is_old or self._taken_use != (len(report.used), report.excluded)
        )

    def add(self, report: Report, sky: Sky) -> None:
        self._taken_tow_s, self._taken_use = report.gps_tow_s or 0.0, (len(report.used), report.excluded)
        for satellite in sky.satellites:
            azimuth_deg, elevation_deg = satellite.azimuth_deg, satellite.elevation_deg
            if azimuth_deg is None or elevation_deg is None or elevation_deg < 0:
                continue
            unused = "excluded" if satellite.id in report.excluded else "unused"
            direction = self.last_seen[satellite.id] = (azimuth_deg, elevation_deg)
            self.points[self._cell(satellite.id[0] if satellite.used else unused, direction)] = direction
        if len(self.points) > _MAX_POINTS:
            self._cell_deg *= 1.5
            self.points = {
                self._cell(cell[0], direction): direction for cell, direction in self.points.items()
            }

    def _cell(self, kind: str, direction: Direction) -> tuple[str, int, int]:
        azimuth_rad, radius = math.radians(direction[0]), (90 - direction[1]) / self._cell_deg
        return kind, round(radius * math.sin(azimuth_rad)), round(radius * math.cos(azimuth_rad))
