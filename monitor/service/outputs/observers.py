"""What the daemon tells its outputs."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from monitor.engine.report.messages import Alert, Status

if TYPE_CHECKING:
    from monitor.engine.engine import Outcome

# The share of a report's `valid_for_s` that it may wait in an output's queue. After that it is dropped.
DELIVERY_SHARE = 0.5


class Observer:
    """An output of the daemon. Every method runs in the event loop, and no `on_` method may block.

    For an epoch the order is `on_outcome`, `on_alert` for each of its events, then `on_status`.
    """

    async def start(self) -> None:
        """Open what is needed, before the first `on_` call. A RaimdError ends the daemon."""

    async def stop(self) -> None:
        """Close it again. The last status before this is `offline`."""

    def on_outcome(self, outcome: "Outcome") -> None:
        """An epoch, with what is left of its validity. One that went stale in here never comes."""

    def on_alert(self, alert: Alert) -> None:
        """Every alert event, once, in order: those of `outcome.alerts` too."""

    def on_status(self, status: Status) -> None:
        """The state at the start and whenever it changes, `no_data` and `offline` included."""


@dataclass(slots=True)
class Counters:
    """The daemon's running totals and the state of its links, kept up to date in place."""

    received_bytes: int = 0
    damaged_frames: int = 0
    skipped_bytes: int = 0
    epochs: int = 0
    skipped_epochs: int = 0  # not solved, because the daemon was behind
    stale_epochs: int = 0  # solved, but too late to be published
    late_epochs: int = 0  # held up on the link
    link_delay_seconds: float = 0.0  # of the last epoch
    source_connected: bool = False
    source_reopens: int = 0
    mqtt_connected: bool = False
    mqtt_connects: int = 0
    dropped_reports: int = 0  # the broker was away or too slow
    queued_alerts: int = 0
    dropped_alerts: int = 0  # the queue overflowed
    recorded_bytes: int = 0
    unrecorded_bytes: int = 0  # the disk was full or too slow
    observer_errors: int = 0
