"""All that is kept of a replay's outcomes."""

from monitor.engine.engine import Outcome
from monitor.engine.report.sky import unused_of
from monitor.gnss.frames import Place
from monitor.study.replay.page.history import History
from monitor.study.replay.scoring import Truth
from monitor.study.replay.tally import Tally


class Results:
    def __init__(self, truth: Place | None = None, *, for_page: bool = False) -> None:
        self.truth = Truth(truth) if truth else None
        self.tally = Tally()
        self.history = History() if for_page else None

    def add(self, outcome: Outcome) -> None:
        report = outcome.report
        score = self.truth.score(report) if self.truth else None
        self.tally.add(report, outcome.alerts, score)
        self.tally.unused.update(unused_of(outcome.findings).items())
        if self.history:
            self.history.add(report, outcome.alerts, score)
            if self.history.sky.is_due(report):
                self.history.sky.add(report, outcome.sky())
