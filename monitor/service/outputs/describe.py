"""One-line descriptions for people. They may come from a broker, so what is printed goes through `plain`."""

from drivers.host.terminal import printable
from monitor.engine.report.messages import Alert, Report, Status

_LONGEST_LINE = 500


def plain(text: str) -> str:
    return printable(text[:_LONGEST_LINE])


def clock_time(time: str | None) -> str:
    return time[11:19] if time else "--:--:--"


def describe_status(status: Status | Report) -> str:
    alerts = f" [{', '.join(status.active_alerts)}]" if status.active_alerts else ""
    return f"{status.state}{alerts}" + (f": {status.reason}" if status.reason else "")


def describe_alert(alert: Alert) -> str:
    label = (
        {"critical": "ALERT", "warning": "warning"}[alert.severity] if alert.event == "raised" else "cleared"
    )
    return f"{label} {alert.kind}: {alert.message}"


def describe_report(report: Report) -> str:
    parts = ["usable" if report.usable else f"NOT USABLE ({report.state})"]
    if report.position:
        parts.append(f"{report.position.latitude_deg:.6f} {report.position.longitude_deg:.6f}")
    if report.protection:
        parts.append(f"HPL {report.protection.horizontal_m:.1f} m  VPL {report.protection.vertical_m:.1f} m")
    parts.append(f"{len(report.used)} satellites")
    if report.excluded:
        parts.append(f"excluded {' '.join(report.excluded)}")
    return "  ".join(parts)
