"""An output that runs beside a test."""

from tests.support.web import Served


class Running(Served):
    def __init__(self, output):
        output.url = None  # only a dashboard has one
        super().__init__(output)
