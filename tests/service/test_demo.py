import signal
import socket
import sys

from tests.support.mosquitto import Subscriber
from tests.support.web import get


def test_the_demo_catches_its_fault_although_its_usual_ports_are_taken(launch):
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        taken = squatter.getsockname()[1]
        script = (
            "import sys, monitor.cli.demo as demo, monitor.cli.main as cli;"
            f"demo.MQTT_PORT = demo.HTTP_PORT = {taken}; sys.exit(cli.main())"
        )
        demo = launch("demo", command=[sys.executable, "-c", script])
        broker_port = int(demo.await_output(r"raimd watch --mqtt mqtt://127.0.0.1:(\d+)")[1])
    assert broker_port != taken
    assert "SIMULATED" in demo.output[0]
    assert get(demo.await_output(r"Dashboard: +(\S+)")[1])[0] == 200
    subscriber = Subscriber(broker_port)
    subscriber.await_latest("report", receiver="demo", live=False, usable=True, excluded=["G07"])
    demo.await_output("12:00:10  warning exclusion: G07")

    demo.popen.send_signal(signal.SIGINT)
    assert (demo.wait(), demo.log) == (0, "")
    assert subscriber.latest("state")["state"] == "offline"
    subscriber.close()


def test_the_demo_ends_by_itself_after_its_duration(launch):
    demo = launch("demo", "--duration", 0.5, "--mqtt", "embedded:0", "--http", 0)
    assert (demo.wait(), demo.log) == (0, "")
