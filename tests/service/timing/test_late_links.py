"""The real daemon on links that are late, heard through a real broker. Epochs come at 10 Hz."""

import signal
import socket
import time
from contextlib import ExitStack

from tests.support.daemon import simulated_epochs
from tests.support.mosquitto import until
from tests.support.web import get

RATE_HZ = 10


class Sender:
    """Epoch n is measured n intervals after `began_s`, and goes to every link as late as is asked."""

    def __init__(self, writes, backlog_s):
        self._writes, self._epochs = writes, simulated_epochs(600, rate_hz=RATE_HZ)
        self.began_s, self.count = time.monotonic() - backlog_s, 0

    def send(self, delays_s):
        for delay_s in delays_s:
            time.sleep(max(self.began_s + self.count / RATE_HZ + delay_s - time.monotonic(), 0))
            for write in self._writes:
                write(self._epochs[self.count])
            self.count += 1

    def send_promptly_until(self, condition):
        while not condition():
            self.send([0])


def twice_real_time(backlog_s):
    return [backlog_s - n / RATE_HZ / 2 for n in range(round(2 * RATE_HZ * backlog_s))]


def test_no_output_calls_a_late_epoch_usable_and_each_recovers(broker, port, start_daemon):
    subscriber, names = broker.subscribe(), ("serial", "tcp")
    with socket.create_server(("127.0.0.1", 0)) as server, ExitStack() as stack:
        outputs = ("--json", "--http", 0, "--nmea", 0)
        settings = {"RAIMD_MQTT_HOME_ASSISTANT": "true", "RAIMD_MQTT_HOME_ASSISTANT_INTERVAL_S": "1"}
        daemon = start_daemon("--name", "serial", *outputs, environment=settings, live=True)
        start_daemon("--name", "tcp", source=f"tcp://127.0.0.1:{server.getsockname()[1]}", live=True)
        link = stack.enter_context(server.accept()[0])
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        page = daemon.await_log(r"dashboard is at (\S+)")[1]
        nmea_port = int(daemon.await_log(r"served on \S+:(\d+)")[1])
        sender = Sender([port.write, link.sendall], backlog_s=1.5)

        def all_are(**wanted):
            return all(wanted.items() <= subscriber.latest(f"{name}/report").items() for name in names)

        def recover():
            count = sender.count
            sender.send_promptly_until(lambda: sender.count > count + 2 and all_are(usable=True))

        sender.send(twice_real_time(1.5))
        recover()
        sender.send(twice_real_time(1.2))
        recover()
        daemon.popen.send_signal(signal.SIGSTOP)
        sender.send([0, 0, 1.0])
        daemon.popen.send_signal(signal.SIGCONT)
        recover()
        sender.send([0.2 * n / RATE_HZ for n in range(35)])
        plotter = stack.enter_context(socket.create_connection(("127.0.0.1", nmea_port), 30))
        sender.send([0.7 + 0.04 * n for n in range(10)])
        until(lambda: subscriber.latest("serial/report")["reason_code"] == "link_late")
        assert b"GGA" in (heard := plotter.recv(9999))
        assert b",A," not in heard
        assert 'raimd_usable{receiver="serial"} 0.0' in get(page + "metrics")[1]
        assert '"usable":true' not in get(page + "page/snapshot")[1]
        assert not subscriber.latest("summary")["usable"]
        assert not daemon.reports[-1]["usable"]
        assert "link is late by" in daemon.log
        assert "nothing survives a restart" in daemon.log
        recover()

    for name in names:
        heard = subscriber.messages(f"{name}/report")
        first_s = heard[0].json["gps_tow_s"] - (heard[0].json["skipped_epochs"]) / RATE_HZ
        usable = [each for each in heard if each.json["usable"]]
        ages_s = [each.at_s - sender.began_s - (each.json["gps_tow_s"] - first_s) for each in usable]
        assert max(ages_s) < 1.0
        assert min(each.json["valid_for_s"] for each in usable) <= 0.6
        assert sum(each.json["reason_code"] == "link_late" for each in heard) > 10
