"""systemd/raimd@.service, as systemd judges it."""

import re
import socket
import subprocess
import sys
from pathlib import Path

from drivers.errors import RaimdError, UsageError
from tests.support.daemon import Port, Process, simulated_epochs
from tests.support.mosquitto import free_port, until
from tests.support.needs import program
from tests.support.web import get

UNIT = Path(__file__).resolve().parents[2] / "systemd/raimd@.service"


def analyze(*arguments):
    return subprocess.run(
        [program("systemd-analyze"), *arguments], capture_output=True, text=True, check=False
    )


def directive(name):
    return re.search(rf"(?m)^{name}=(.*)$", UNIT.read_text())[1]


def test_it_verifies_without_a_remark(tmp_path):
    # systemd wants the program to exist.
    copy = tmp_path / "raimd@roof.service"
    copy.write_text(UNIT.read_text().replace("/opt/raimd/current/bin/raimd", sys.executable))
    result = analyze("verify", copy)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")


def test_its_exposure_is_at_most_2_5():
    result = analyze("security", "--offline=true", UNIT)
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", result.stdout)[1]) <= 2.5


def test_it_gives_up_on_a_settings_error_alone():
    assert int(directive("RestartPreventExitStatus")) == UsageError.exit_status != RaimdError.exit_status
    assert (directive("Restart"), directive("StartLimitIntervalSec")) == ("always", "0")


def test_its_command_with_the_sample_settings_reports_ready_and_serves_both_ports(tmp_path):
    receiver, http_port, nmea_port = Port(tmp_path / "ublox"), free_port(), free_port()
    sample = (UNIT.parents[1] / "deploy/raimd.toml").read_text(encoding="utf-8")
    (tmp_path / "roof.toml").write_text(sample.replace("/dev/ublox", str(receiver.path)), encoding="utf-8")
    line = directive("ExecStart").replace("%i", "roof").replace("%S", ".").replace("/etc/raimd", ".")
    arguments = [re.sub(r"^\./", f"{tmp_path}/", word) for word in line.split()[1:]]
    variables = {"RAIMD_HTTP": str(http_port), "RAIMD_NMEA": str(nmea_port), "RAIMD_MQTT": "embedded:0"}
    variables |= {"RAIMD_HAL": "500", "RAIMD_VAL": "none", "NOTIFY_SOCKET": f"@raimd-test-{http_port}"}
    variables["RAIMD_RECEIVER_LIVE"] = "false"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0raimd-test-{http_port}")
        manager.settimeout(30)
        daemon = Process(*arguments, environment=variables)
        try:
            until(lambda: b"READY=1" in manager.recv(4096))
            with socket.create_connection(("127.0.0.1", nmea_port), 30) as link, link.makefile() as plotter:
                assert plotter.readline().startswith("$GNGGA,,,,,,0,")
                receiver.play(simulated_epochs(6), 0.1)
                until(lambda: ",A,4736.0" in (heard := plotter.readline()) or ",A,4735.9" in heard)
                bounds, sigmas = (plotter.readline().partition("*")[0].split(",") for _ in range(2))
                assert (bounds[0], sigmas[0]) == ("$GNGBS", "$GNGST")
                assert 0.1 < float(sigmas[-1]) < float(bounds[4]) / 5
                until(lambda: plotter.readline().startswith("$GNRMC,,V,"))
            assert get(f"http://127.0.0.1:{http_port}/healthz")[0] == 503
            assert (
                'raimd_epochs_total{receiver="roof"} 6.0' in get(f"http://127.0.0.1:{http_port}/metrics")[1]
            )
        finally:
            daemon.stop()
            receiver.unplug()
    assert list((tmp_path / "raimd/roof").iterdir()), "no ephemeris cache in the state directory"
