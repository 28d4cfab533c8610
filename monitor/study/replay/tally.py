"""The counts and distributions of a replay. Its size does not grow with the log."""

from collections import Counter
from collections.abc import Iterable

from monitor.engine.report.messages import Alert, Report
from monitor.study.replay.distribution import Distribution
from monitor.study.replay.scoring import Score


class Distances:
    def __init__(self) -> None:
        self.horizontal, self.vertical = Distribution(), Distribution()

    def add(self, horizontal_m: float | None, vertical_m: float | None) -> None:
        if horizontal_m is not None:
            self.horizontal.add(horizontal_m)
        if vertical_m is not None:
            self.vertical.add(vertical_m)


class Tally:
    def __init__(self) -> None:
        self.last: Report | None = None
        self.first_time: str | None = None
        self.last_time: str | None = None
        self.states: Counter[str] = Counter()
        self.reasons: Counter[tuple[str, str]] = Counter()  # by state and reason code
        self.reason_texts: dict[tuple[str, str], str] = {}  # the latest of each
        self.alerts: Counter[str] = Counter()
        self.first_alerts: dict[str, Alert] = {}
        self.used: Counter[str] = Counter()  # epochs with a level, by satellite
        self.excluded: Counter[str] = Counter()
        self.levels, self.least_squares_levels = Distances(), Distances()
        self.errors, self.unbounded_errors = Distances(), Distances()  # with and without a level
        self.misleading = self.hazardous = 0
        self.worst_error_to_level = 0.0

    @property
    def epochs(self) -> int:
        return self.states.total()

    @property
    def protected(self) -> int:
        """Epochs with a level, whether or not it is within the limits."""
        return self.levels.horizontal.count

    def add(self, report: Report, alerts: Iterable[Alert] = (), score: Score | None = None) -> None:
        self.last = report
        self.first_time, self.last_time = self.first_time or report.time, report.time or self.last_time
        self.states[report.state] += 1
        if report.reason_code:
            self.reasons[report.state, report.reason_code] += 1
            self.reason_texts[report.state, report.reason_code] = report.reason or ""
        for alert in alerts:
            if alert.event == "raised":
                self.alerts[alert.kind] += 1
                self.first_alerts.setdefault(alert.kind, alert)
        if report.excluded:
            self.excluded.update(report.excluded)
        if levels := report.protection:
            self.used.update(report.used)
            self.levels.add(levels.horizontal_m, levels.vertical_m)
            self.least_squares_levels.add(levels.least_squares_horizontal_m, levels.least_squares_vertical_m)
        if score:
            self._add_score(report, score)

    def _add_score(self, report: Report, score: Score) -> None:
        levels = report.protection
        (self.errors if levels else self.unbounded_errors).add(score.horizontal_m, score.vertical_m)
        self.misleading += score.misleading
        self.hazardous += score.hazardous
        if levels:
            ratios = score.horizontal_m / levels.horizontal_m, score.vertical_m / levels.vertical_m
            self.worst_error_to_level = max(self.worst_error_to_level, *ratios)
