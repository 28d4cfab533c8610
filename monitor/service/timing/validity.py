"""How a report's `valid_for_s` is spent on its way to a subscriber."""

import math

from msgspec.structs import replace

from monitor.engine.report.messages import Report

LINK_SHARE = 0.45  # an epoch that arrives later than this is not usable
PROCESSING_SHARE = 0.5  # by then it is with the outputs, or it is dropped

# An ordinary delay is not taken off, so that a prompt daemon's reports are those of a replay.
_ORDINARY_DELAY_S = 0.3


def aged(report: Report, delay_s: float) -> Report:
    """The report with what is left of its validity, since subscribers count that from its arrival."""
    if not report.usable or delay_s <= _ORDINARY_DELAY_S:
        return report
    return replace(report, valid_for_s=max(math.floor(10 * (report.valid_for_s - delay_s)) / 10, 0.0))
