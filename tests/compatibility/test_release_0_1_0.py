"""What release 0.1.0 offered and stored still works. It wrote the files in `0.1.0`; never renew them."""

import inspect
import json
import re
import shutil
import tomllib
from functools import reduce
from pathlib import Path

import pytest

import monitor
from monitor.cli.main import main
from monitor.settings.loading import load_settings
from monitor.settings.sources import OPTIONS
from tests.support.command import raimd
from tests.support.daemon import Port, Process, epochs_of
from tests.support.mosquitto import Mosquitto, free_port, until
from tests.support.needs import CHECKOUT
from tests.support.web import get

RELEASE = Path(__file__).with_name("0.1.0")
INTERFACE = json.loads((RELEASE / "interface.json").read_text())
RECORDING = RELEASE / "roof-000001-000001.ubx"


@pytest.mark.parametrize("command", INTERFACE["options"])
def test_every_option_is_there(command, capsys):
    main([command, "--help"])
    assert set(INTERFACE["options"][command]) <= set(re.findall(r"--[a-z-]+", capsys.readouterr().out))


def test_every_short_variable_is_there():
    assert set(INTERFACE["variables"]) <= set(OPTIONS)


@pytest.mark.parametrize("name", INTERFACE["python"])
def test_every_python_name_takes_its_arguments_and_needs_no_more(name):
    parameters = inspect.signature(reduce(getattr, name.split("."), monitor)).parameters
    released = INTERFACE["python"][name]
    assert list(parameters)[: len(released)] == released
    assert all(each.default is not each.empty for each in list(parameters.values())[len(released) :])


def _fields(schema, definitions, path, found):
    schema = definitions[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema
    for choice in schema.get("anyOf", []):
        _fields(choice, definitions, path, found)
    if isinstance(schema.get("items"), dict):
        _fields(schema["items"], definitions, path + "[]", found)
    for name, member in schema.get("properties", {}).items():
        _fields(member, definitions, f"{path}.{name}", found)
    found.setdefault(path, set()).update(schema.get("enum") or [schema.get("type")])


def test_every_json_field_keeps_its_name_type_and_values():
    found = {}
    for path in (CHECKOUT / "docs/schemas").glob("*.json"):
        schema = json.loads(path.read_text())
        _fields(schema, schema.get("$defs", {}), path.stem, found)
    assert [
        name for name, kinds in INTERFACE["fields"].items() if not set(kinds) <= found.get(name, set())
    ] == []


def test_a_settings_file_with_every_key_opens_whole():
    settings = load_settings(RELEASE / "settings.toml", {}, {})

    def compare(table, section):
        for key, written in table.items():
            if isinstance(written, dict):
                compare(written, getattr(section, key))
            else:
                expected = (
                    tuple(written) if isinstance(written, list) else None if written == "none" else written
                )
                assert getattr(section, key) == expected, key

    compare(tomllib.loads((RELEASE / "settings.toml").read_text()), settings)


def test_a_recording_replays_to_the_same_positions():
    run = raimd("replay", RECORDING, RECORDING.with_suffix(".nav"), "--json")
    reports = [json.loads(line) for line in run.stdout.splitlines()]
    assert [report["usable"] for report in reports] == [False] + [True] * 5
    for report, then in zip(reports[1:], INTERFACE["positions"][1:], strict=True):
        latitude_deg, longitude_deg, height_m = report["position"].values()
        assert (latitude_deg, longitude_deg) == pytest.approx(then[:2], abs=2e-5)
        assert height_m == pytest.approx(then[2], abs=2)


def test_a_checkpoint_is_resumed_with_its_results(tmp_path):
    checkpoint = shutil.copy(RELEASE / "study.checkpoint", tmp_path)
    run = raimd("availability", RELEASE / "study.toml", "--checkpoint", checkpoint, "--json", "--workers", 1)
    assert "100% is done" in run.stderr
    assert INTERFACE["study"].items() <= json.loads(run.stdout).items()


def test_the_daemon_starts_warm_from_its_cache_and_has_every_topic_and_metric(tmp_path):
    (tmp_path / "state").mkdir()
    shutil.copy(RELEASE / "roof.nav", tmp_path / "state")
    port, http_port = Port(tmp_path / "gnss"), free_port()
    with Mosquitto(tmp_path) as broker:
        subscriber = broker.start().subscribe()
        options = (
            "--name",
            "roof",
            "--mqtt",
            broker.url,
            "--state-dir",
            tmp_path / "state",
            "--http",
            http_port,
        )
        daemon = Process(
            "run", port.path, *options, "--not-live", environment={"RAIMD_MQTT_HOME_ASSISTANT": "1"}
        )
        try:
            daemon.await_log("connected to the MQTT broker")
            port.play(epochs_of(RECORDING.read_bytes())[1:])  # the ephemerides came with the first
            until(lambda: subscriber.latest("report").get("usable"), explain=lambda: daemon.log)
            metrics = get(f"http://127.0.0.1:{http_port}/metrics")[1]
            until(lambda: set(INTERFACE["topics"]) <= {heard.topic for heard in subscriber.heard})
        finally:
            daemon.kill()
            port.unplug()
    assert set(INTERFACE["metrics"]) <= set(re.findall(r"# TYPE (\w+)", metrics))
