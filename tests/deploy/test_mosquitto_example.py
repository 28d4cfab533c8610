"""deploy/mosquitto, on a real Mosquitto."""

import asyncio
import shutil
import subprocess
from pathlib import Path

import aiomqtt
import pytest

from monitor.service.outputs.mqtt.home_assistant import discovery_messages
from tests.support.mosquitto import Mosquitto
from tests.support.needs import program

EXAMPLE = Path(__file__).resolve().parents[2] / "deploy/mosquitto"


@pytest.fixture
def client(tmp_path):
    text = (EXAMPLE / "raimd.conf").read_text().replace("/etc/mosquitto", str(tmp_path))
    shutil.copy(EXAMPLE / "raimd.acl", tmp_path)
    passwords = tmp_path / "raimd.passwd"
    passwords.touch(0o600)
    for user in ("gnss", "viewer", "homeassistant"):
        subprocess.run([program("mosquitto_passwd"), "-b", passwords, user, f"{user} secret"], check=True)
    with Mosquitto(tmp_path, text.replace("listener 1883\n", "")) as broker:  # it picks the port
        port = broker.start().port
        yield lambda user: aiomqtt.Client(
            "127.0.0.1", port, username=user, password=user and f"{user} secret"
        )


def test_strangers_are_refused(client):
    async def scenario(user):
        async with client(user):
            pass

    for user in (None, "nobody"):
        with pytest.raises(aiomqtt.MqttError, match=r"(?i)not authori[sz]ed"):
            asyncio.run(scenario(user))


def test_only_a_receivers_own_daemon_can_speak_for_it(client):
    allowed = [*discovery_messages("gnss", "homeassistant", 10), "raimd/gnss/report"]

    async def scenario():
        async with asyncio.timeout(30), client("homeassistant") as listener:
            await listener.subscribe([("raimd/#", 1), ("homeassistant/#", 1)])
            async with client("viewer") as viewer, client("gnss") as daemon:
                await viewer.subscribe("raimd/#")
                await viewer.publish("raimd/gnss/state", qos=1)
                await listener.publish("raimd/gnss/alert", qos=1)
                for topic in ("raimd/mast/report", *allowed):
                    await daemon.publish(topic, qos=1)
                assert (await anext(viewer.messages)).topic.value == "raimd/gnss/report"
            assert [(await anext(listener.messages)).topic.value for _ in allowed] == allowed

    asyncio.run(scenario())
