import pytest

from tests.support.daemon import Port, Process
from tests.support.mosquitto import Mosquitto


@pytest.fixture
def absent_broker(tmp_path):
    with Mosquitto(tmp_path) as mosquitto:
        yield mosquitto


@pytest.fixture
def broker(absent_broker):
    return absent_broker.start()


@pytest.fixture
def port(tmp_path):
    port = Port(tmp_path / "gnss")
    yield port
    port.unplug()


@pytest.fixture
def launch():
    processes = []

    def launch(*arguments, **options):
        processes.append(Process(*arguments, **options))
        return processes[-1]

    yield launch
    for process in processes:
        process.kill()


@pytest.fixture
def start_daemon(launch, port, absent_broker):
    def start(*arguments, source=port.path, live=False, **options):
        """Only a `live` one needs its epochs in real time."""
        usual = ("--name", "roof", "--mqtt", absent_broker.url, "--hal", 150, "--val", 150)
        daemon = launch("run", source, *usual, *([] if live else ["--not-live"]), *arguments, **options)
        daemon.await_log("monitoring")
        return daemon

    return start
