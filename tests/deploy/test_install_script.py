"""deploy/install.sh, run for real into a scratch root."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.needs import program

SCRIPT = Path(__file__).resolve().parents[2] / "deploy/install.sh"


def write_script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


@pytest.fixture
def root(tmp_path):
    return tmp_path / "scratch root"


@pytest.fixture
def install(tmp_path, root, checkout, offline):
    program("systemd-sysusers")
    tools = tmp_path / "tools"
    tools.mkdir()
    # pip is among the libraries already, and unpacking it anew takes longer than all the rest.
    python = f'[ "$2" = venv ] && set -- "$@" --without-pip\nexec "{sys.executable}" "$@"'
    write_script(tools / "python3", python)

    def install(*options, **variables):
        environment = offline | {"PATH": f"{tools}:{os.environ['PATH']}"} | variables
        command = [checkout / "deploy/install.sh", "--root", root, *options]
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)

    return install


def test_install_two_failed_upgrades_an_upgrade_and_uninstall(tmp_path, root, checkout, offline, install):
    def installed():
        command = [root / "usr/local/bin/raimd", "doctor", "--help"]
        subprocess.run(command, env=offline, check=True, cwd="/")
        (package,) = root.glob("opt/raimd/current/lib/*/site-packages/raimd-*.dist-info")
        return package.name, list(root.glob("opt/raimd/release-*")), unit.read_text()

    unit, settings = root / "etc/systemd/system/raimd@.service", root / "etc/raimd/gnss.toml"
    result = install()
    assert result.returncode == 0, result.stderr
    assert "systemctl enable --now raimd@gnss" in result.stdout
    assert (root / "etc/udev/rules.d/70-raimd.rules").is_file()
    assert settings.stat().st_mode & 0o777 == 0o640
    if os.geteuid() == 0:
        assert f"raimd:x:{settings.stat().st_gid}:" in (root / "etc/group").read_text()
    first = installed()
    settings.write_text("limits.horizontal_m = 12\n")

    project = checkout / "pyproject.toml"
    newer = project.read_text().replace('\nversion = "', '\nversion = "1!')
    project.write_text("not TOML")
    assert "pip failed, so nothing was changed" in install().stderr
    assert installed() == first

    project.write_text(newer)
    with (checkout / "systemd/raimd@.service").open("a") as file:
        file.write("# newer\n")
    running = (
        'case $1 in list-units) echo "raimd@gnss.service loaded active running";; restart) exit %d;; esac'
    )
    refused = install(SYSTEMCTL=str(write_script(tmp_path / "refusing", running % 1)))
    assert (refused.returncode, "the old one is back" in refused.stderr) == (1, True)
    assert installed() == first

    result = install("--name", "mast", SYSTEMCTL=str(write_script(tmp_path / "willing", running % 0)))
    assert result.returncode == 0, result.stderr
    version, releases, unit_text = installed()
    assert (version.startswith("raimd-1!"), len(releases), unit_text.endswith("# newer\n")) == (True, 1, True)

    enabled = root / "etc/systemd/system/multi-user.target.wants/raimd@gnss.service"
    enabled.parent.mkdir()
    enabled.symlink_to(unit)
    assert [install("--uninstall").returncode for _ in range(2)] == [0, 0]
    left = {str(path.relative_to(root)) for path in root.rglob("*raimd*")}
    assert (left, sorted(path.name for path in settings.parent.iterdir())) == (
        {"etc/raimd"},
        ["gnss.toml", "mast.toml"],
    )
    assert settings.read_text() == "limits.horizontal_m = 12\n"


@pytest.mark.parametrize("options", [["--name", "../x"], ["--name"], ["--force"]])
def test_a_wrong_option_is_one_line_and_changes_nothing(root, options):
    result = subprocess.run([SCRIPT, "--root", root, *options], capture_output=True, text=True, check=False)
    assert (result.returncode, len(result.stderr.splitlines()), root.exists()) == (2, 1, False)


def test_shellcheck_finds_nothing():
    subprocess.run([program("shellcheck"), SCRIPT], check=True)
