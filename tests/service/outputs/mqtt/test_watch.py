import json
import signal

from msgspec.json import encode

from monitor.service.outputs.mqtt.watching import Watch
from tests.support.outcomes import alert, outcome, status


def texts(lines):
    return [line.text for line in lines]


def report(watch, now_s, state="ok", retained=False):
    payload = encode(outcome(state, valid_for_s=3.0).report)
    return texts(watch.on_message("raimd/roof/report", payload, retained, now_s))


def test_reports_are_thinned_but_a_change_shows_at_once():
    watch = Watch(interval_s=5)
    assert report(watch, 0) == [
        "15:00:45  roof  usable  44.399814 8.937663  HPL 23.7 m  VPL 30.4 m  4 satellites"
    ]
    assert report(watch, 1) == []
    assert "NOT USABLE (fault)" in report(watch, 2, "fault")[0]
    assert report(watch, 7, "fault")


def test_a_receiver_goes_stale_once_and_comes_back_at_once():
    watch = Watch(interval_s=60)
    report(watch, 0)
    assert texts(watch.on_time(2.9)) == []
    assert "STALE" in texts(watch.on_time(3.1))[0]
    assert texts(watch.on_time(4)) == []
    assert report(watch, 5)


def test_what_is_retained_is_never_shown_as_usable():
    watch = Watch(interval_s=5)
    assert report(watch, 0, retained=True) == []
    assert (
        "last known state ok" in texts(watch.on_message("raimd/roof/state", encode(status("ok")), True, 0))[0]
    )
    assert "STALE" in texts(watch.on_time(6))[0]


def test_junk_is_mentioned_once():
    watch = Watch(interval_s=5)
    junk = [b"\xff\xfe", b"[]", b"null", b'{"state": 5}', b'{"x":' + b"[" * 50_000, b'{"reason": "\xff"}']
    junk.append(bytes(10**6))
    topics = [f"raimd/roof/{leaf}" for leaf in ("report", "state", "alert")]
    lines = [line for data in junk for topic in topics for line in watch.on_message(topic, data, False, 0)]
    assert texts(lines) == ["--:--:--  roof  ignoring messages on report that are not raimd's"]


def test_control_characters_are_blanked_and_a_new_kind_of_alert_is_shown():
    payload = encode(alert(1, kind="meteor", message="a\x1b[2J\nb\u202e[red]"))
    (line,) = texts(Watch(5).on_message("raimd/ro\x9bof/alert", payload, False, 0))
    assert line == "15:00:45  ro of  warning meteor: a [2J b [red]"


def test_the_command_shows_every_receiver_and_outlasts_the_broker(absent_broker, launch):
    watch = launch("watch", "--mqtt", absent_broker.url)
    watch.await_log("no MQTT broker")
    publisher = absent_broker.start().subscribe()
    publisher.publish("raimd/roof/state", encode(status("no_data", "Silent.")), retain=True)
    watch.await_output("roof .*state no_data: Silent.")

    absent_broker.stop()
    absent_broker.start(remembering=False)
    watch.await_log("(?s)watching.*watching")
    publisher = absent_broker.subscribe()
    publisher.publish("raimd/mast/report", json.dumps([]))
    publisher.publish("raimd/mast/report", encode(outcome(valid_for_s=0.1, live=False).report))
    watch.await_output(r"(?s)mast \(not live\)  usable.*mast  STALE")
    watch.popen.send_signal(signal.SIGINT)
    assert watch.wait() == 0
    assert "Traceback" not in watch.log
