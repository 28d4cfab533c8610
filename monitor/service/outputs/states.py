"""What the daemon and the replay share about the retained state."""

from monitor.engine.report.messages import Status


def is_news(status: Status, previous: Status | None) -> bool:
    """Time and the figures in a reason change with every epoch; that is no change of state."""
    return previous is None or _essence(status) != _essence(previous)


def _essence(status: Status) -> tuple[object, ...]:
    return status.state, status.reason_code, status.active_alerts


def stopped(last: Status) -> Status:
    return _offline(last.receiver, last.live, last.time, "stopped", "The monitor was stopped.")


def last_will(receiver: str, live: bool) -> Status:
    reason = "The broker has lost the monitor: it died, or the network between them is down."
    return _offline(receiver, live, None, "connection_lost", reason)


def _offline(receiver: str, live: bool, time: str | None, reason_code: str, reason: str) -> Status:
    return Status(
        receiver=receiver,
        live=live,
        time=time,
        state="offline",
        reason_code=reason_code,
        reason=reason,
        active_alerts=(),
    )
