"""systemd/raimd@.service, as systemd judges it."""

import re
import subprocess
import sys
from pathlib import Path

from drivers.errors import RaimdError, UsageError
from tests.support.needs import program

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
