"""A real Mosquitto on a free loopback port, and a subscriber that keeps what it hears."""

import getpass
import json
import signal
import socket
import subprocess
import time
from contextlib import suppress
from typing import NamedTuple

import paho.mqtt.client as mqtt

from tests.support.needs import program


def until(condition, timeout_s=30, explain=lambda: ""):
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"waited {timeout_s} s in vain\n{explain()}"
        time.sleep(0.02)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Mosquitto:
    """Sessions survive a restart, as with Debian's settings. Entering does not start it."""

    def __init__(self, directory, *settings):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._directory = directory
        self._settings = settings or ("allow_anonymous true",)
        self._process = None
        self._subscribers = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
        for subscriber in self._subscribers:
            subscriber.close()

    def start(self, *, remembering=True):
        config = self._directory / "mosquitto.conf"
        lines = [f"user {getpass.getuser()}", f"persistence_location {self._directory}/"]
        lines += [f"persistence {str(remembering).lower()}", f"listener {self.port} 127.0.0.1"]
        config.write_text("\n".join([*lines, *self._settings, ""]))
        log = self._directory / "mosquitto.log"
        with log.open("w") as file:
            self._process = subprocess.Popen([program("mosquitto"), "-c", config], stderr=file)
        until(lambda: " running" in log.read_text(), explain=log.read_text)
        return self

    def stop(self):
        if self._process:
            self.wake()
            self._process.terminate()
            self._process.wait()
            self._process = None

    def hang(self):
        self._process.send_signal(signal.SIGSTOP)

    def wake(self):
        self._process.send_signal(signal.SIGCONT)

    def subscribe(self, **options):
        self._subscribers.append(Subscriber(self.port, **options))
        return self._subscribers[-1]

    def retained(self, topic, **options):
        """What a newcomer is told."""
        subscriber = self.subscribe(topic=topic, **options)
        message = until(lambda: next((heard for heard in subscriber.heard if heard.retain), None))
        subscriber.close()
        return message.json


class Heard(NamedTuple):
    topic: str
    payload: bytes
    qos: int
    retain: bool
    at_s: float

    @property
    def json(self):
        return json.loads(self.payload)


class Subscriber:
    def __init__(self, port, *, topic="#", session="", login=None, tls=None):
        self.heard = []
        self._subscribed = False
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, session, clean_session=not session)
        self._client.on_connect = lambda *_: self._client.subscribe(topic, qos=1)
        self._client.on_subscribe = lambda *_: setattr(self, "_subscribed", True)
        self._client.on_message = lambda _client, _data, message: self.heard.append(
            Heard(message.topic, message.payload, message.qos, message.retain, time.monotonic())
        )
        if login:
            self._client.username_pw_set(*login)
        if tls:
            self._client.tls_set(**tls)
        self._client.reconnect_delay_set(0.1, 0.1)
        self._client.connect("127.0.0.1", port)
        self._client.loop_start()
        until(lambda: self._subscribed)

    def close(self):
        with suppress(OSError):
            self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, payload, retain=False):
        self._client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(30)

    def messages(self, leaf):
        return [heard for heard in list(self.heard) if heard.topic.endswith(f"/{leaf}")]

    def payloads(self, leaf):
        return [heard.json for heard in self.messages(leaf)]

    def latest(self, leaf):
        messages = self.messages(leaf)
        return messages[-1].json if messages else {}

    def await_latest(self, leaf, **wanted):
        until(lambda: wanted.items() <= self.latest(leaf).items(), explain=lambda: self.latest(leaf))
        return self.latest(leaf)
