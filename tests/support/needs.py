"""Things outside the checkout that some tests need. Without them a test skips; in CI it fails."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]
SHARED = Path(os.environ.get("RAIM_TEST_DATA", CHECKOUT.parent / "shared"))


def missing(reason):
    if os.environ.get("CI"):
        pytest.fail(f"{reason}, which CI must have")
    pytest.skip(reason)


def shared_file(name):
    path = SHARED / name
    if not path.exists():
        missing(f"the test data {name} is not in {SHARED}")
    return path


def program(name):
    path = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if path is None:
        missing(f"{name} is not installed")
    return path


def newest_python():
    """Python 3.13, as the present Raspberry Pi OS has it."""
    path = shutil.which(
        "python3.13", path=str(CHECKOUT / ".python3.13/bin") + os.pathsep + os.environ["PATH"]
    )
    asked = [path, "-c", "import sys; print(sys.executable)"]
    environment = os.environ | {"PYENV_VERSION": "3.13"}
    found = (
        path and subprocess.run(asked, env=environment, capture_output=True, text=True, check=False).stdout
    )
    if not found:
        missing("python3.13 is not installed")
    return found.strip()
