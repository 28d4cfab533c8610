"""The embedded broker against Mosquitto's own clients, in each version of the protocol."""

import socket
import subprocess
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.mqtt.embedded.conversation import Conversation
from drivers.mqtt.embedded.hub import Hub, matches
from drivers.mqtt.embedded.server import EmbeddedBroker
from tests.support.mosquitto import Subscriber, until
from tests.support.needs import program
from tests.support.publishing import Running

CONNECT = b"\x10\x0d\0\4MQTT\4\2\0\0\0\1x"
CONNECT_5 = b"\x10\x0e\0\4MQTT\5\2\0\0\0\0\1x"


class _Output(EmbeddedBroker):
    async def start(self):
        self.port = (await super().start(0)).port


@pytest.fixture
def port():
    with Running(_Output()) as running:
        yield running.output.port


@pytest.fixture(params=["31", "311", "5"])
def client(request, port):
    def run(name, *arguments):
        command = [program(f"mosquitto_{name}"), "-h", "127.0.0.1", "-p", str(port), "-V", request.param]
        return subprocess.run([*command, *arguments], capture_output=True, text=True, timeout=20, check=False)

    return run


def test_retained_messages_go_only_to_their_own_filters(client, port):
    everything = Subscriber(port)
    client("pub", "-t", "raimd/roof/state", "-m", "state", "-r", "-q", "1")
    client("pub", "-t", "raimd/roof/report", "-m", "report", "-r", "-q", "2")
    assert client("sub", "-t", "raimd/+/report", "-C", "1", "-F", "%p %r").stdout == "report 1\n"
    client("pub", "-t", "raimd/roof/state", "-n", "-r", "-q", "1")
    assert client("sub", "-t", "raimd/#", "-C", "1").stdout == "report\n"
    until(lambda: len(everything.heard) == 3)
    assert [heard.retain for heard in everything.heard] == [False] * 3
    everything.close()


def test_a_persistent_session_keeps_alerts_in_order_and_no_reports(client):
    session = ("-t", "raimd/#", "-q", "1", "-c", "-i", "logbook")
    client("sub", *session, "-E")
    client("pub", "-t", "raimd/roof/report", "-m", "stale")
    for number in "123":
        client("pub", "-t", "raimd/roof/alert", "-m", number, "-q", "1")
    assert client("sub", *session, "-C", "3", "-F", "%p %q %r").stdout == "1 1 0\n2 1 0\n3 1 0\n"


def test_no_message_gains_in_qos(client, port):
    subscriber = Subscriber(port)
    for qos in "012":
        assert client("pub", "-t", "a", "-m", qos, "-q", qos).returncode == 0
    until(lambda: len(subscriber.heard) == 3)
    assert [heard.qos for heard in subscriber.heard] == [0, 1, 1]
    subscriber.close()


@pytest.mark.parametrize("client", ["5"], indirect=True)
def test_version_5_properties_are_passed_on_and_an_expired_message_is_not(client):
    client(
        "pub", "-t", "a/old", "-m", "old", "-r", "-q", "1", "-D", "publish", "message-expiry-interval", "0"
    )
    client("pub", "-t", "a/new", "-m", "new", "-r", "-q", "1", "-D", "publish", "user-property", "k", "v")
    subscribed = client(
        "sub", "-t", "a/#", "-C", "1", "-F", "%p %P %S", "-D", "subscribe", "subscription-identifier", "7"
    )
    assert subscribed.stdout == "new k:v 7\n"


def connected(port, greeting=CONNECT):
    link = socket.create_connection(("127.0.0.1", port), timeout=20)
    link.sendall(greeting)
    return link, link.recv(100)


def test_a_silent_client_is_dropped_and_its_will_is_sent(port):
    subscriber = Subscriber(port)
    link, _ = connected(port, b"\x10\x16\0\4MQTT\4\6\0\1\0\1x\0\1w\0\4gone")
    began_s = time.monotonic()
    with link:
        assert link.recv(1) == b""
    assert time.monotonic() - began_s > 1.4
    until(lambda: [heard.payload for heard in subscriber.heard] == [b"gone"])
    subscriber.close()


@pytest.mark.parametrize(("greeting", "farewell"), [(CONNECT, b""), (CONNECT_5, b"\xe0\1\x8e")])
def test_a_repeated_client_id_ends_the_old_connection(port, greeting, farewell):
    with connected(port, greeting)[0] as old, connected(port, greeting)[0] as new:
        assert (old.recv(10), old.recv(10)) == (farewell, b"")
        new.sendall(b"\xc0\0")
        assert new.recv(10) == b"\xd0\0"


def test_an_unknown_version_is_refused_properly(port):
    link, answer = connected(port, CONNECT.replace(b"MQTT\4", b"MQTT\6"))
    link.close()
    assert answer == b"\x20\2\0\1"


def test_a_huge_packet_is_refused_before_it_is_read(port):
    with connected(port)[0] as link:
        link.sendall(b"\x30\xff\xff\xff\x7f")
        assert link.recv(10) == b""


@pytest.mark.parametrize(
    ("topic_filter", "topic", "matched"),
    [
        ("a/#", "a", True),
        ("a/+", "a", False),
        ("+/+", "/a", True),
        ("#", "$SYS/a", False),
        ("a", "a/b", False),
    ],
)
def test_filters(topic_filter, topic, matched):
    assert matches(topic_filter, topic) == matched


class _Wire:
    congested, data = False, b""

    def write(self, data):
        self.data += data

    def close(self):
        pass


@given(
    st.sampled_from([b"", CONNECT, CONNECT_5]),
    st.lists(st.tuples(st.integers(0, 255), st.binary(max_size=12))),
)
def test_no_packet_of_one_client_harms_another(greeting, packets):
    hub, wire = Hub(), _Wire()
    other, rude = Conversation(hub, wire, 0), Conversation(hub, _Wire(), 0)
    other.receive(CONNECT.replace(b"\1x", b"\1y") + b"\x82\x06\0\1\0\1#\1", 0)
    rude.receive(greeting + b"".join(bytes([first, len(body)]) + body for first, body in packets), 0)
    other.receive(b"\xc0\0", 0)
    assert wire.data.endswith(b"\xd0\0")
