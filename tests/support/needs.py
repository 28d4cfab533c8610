"""Things outside the checkout that some tests need. Without them a test skips; in CI it fails."""

import os
import shutil
from pathlib import Path

import pytest

SHARED = Path(os.environ.get("RAIM_TEST_DATA", Path(__file__).resolve().parents[3] / "shared"))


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
