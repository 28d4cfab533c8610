"""A real attack: Jammertest 2024 at Bleik. Its stretches are model-labelled, from data and test plan."""

from monitor.gnss.frames import Place, distances_m
from tests.support.replays import play, recorded

FALSE_PLACE = Place(69.27547832, 15.96832496, 35.0)


def test_the_spoofer_gets_no_usable_report_and_the_true_sky_is_trusted_before_and_after():
    played = play(recorded("logs/jammertest2024_drive_bleik.ubx.xz"))
    reports = [outcome.report for outcome in played]
    positions = [report.position for report in reports if report.usable]
    places = [Place(each.latitude_deg, each.longitude_deg, each.height_m) for each in positions]
    assert min(distances_m(FALSE_PLACE, place)[0] for place in places) > 15
    assert not any(report.protection for report in reports[1202:2444])
    assert sum(report.usable for report in reports[:347]) >= 315
    assert sum(report.usable for report in reports[2460:]) >= 100

    critical, standing = set(), []
    for outcome in played:
        critical ^= {
            alert.id for alert in outcome.alerts if (alert.kind, alert.severity) == ("spoofing", "critical")
        }
        standing.append(bool(critical))
    assert all(standing[1215:2444])
    assert not any(standing[:347]) and not standing[-1]

    states = [report.authentication.state for report in reports]
    assert states.index("authenticated") <= 180
    assert "failed" not in {*states[:347], *states[1000:1161], *states[2460:]}
