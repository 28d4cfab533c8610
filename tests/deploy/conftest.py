"""Installing without the network: the libraries of this environment stand ready, but raimd does not."""

import os
import shutil
import sysconfig
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]


@pytest.fixture
def checkout(tmp_path):
    """A copy that a test may damage."""
    copy = tmp_path / "a checkout"
    for name in ("monitor", "drivers", "deploy", "systemd"):
        shutil.copytree(CHECKOUT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(CHECKOUT / name, copy)
    return copy


@pytest.fixture
def offline(tmp_path):
    """Environment variables."""
    libraries = tmp_path / "libraries"
    libraries.mkdir()
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "raimd" not in entry.name:
            (libraries / entry.name).symlink_to(entry)
    # pip reads the zeros as the new values of `build_isolation` and `compile`.
    pip = {"PIP_NO_INDEX": "1", "PIP_NO_BUILD_ISOLATION": "0", "PIP_NO_COMPILE": "0", "PIP_NO_CACHE_DIR": "1"}
    return os.environ | pip | {"PYTHONPATH": str(libraries)}
