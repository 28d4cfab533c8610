import os
from pathlib import Path

import pytest

from drivers.errors import RaimdError, UsageError
from drivers.files.outfile import GPX, HTML, PICTURE, csv_kind, replacing


def test_a_failed_run_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "out"
    path.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == b"old"


def test_a_link_stays_a_link_and_the_mode_is_kept(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(mode=0o600)
    link.symlink_to(target)
    with replacing(link) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert (target.read_bytes(), target.stat().st_mode & 0o777) == (b"new", 0o600)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with replacing(pipe) as file:
        file.write(b"through")
    assert os.read(reader, 99) == b"through"
    os.close(reader)


def test_bad_paths_are_refused_on_entry(tmp_path):
    (log := tmp_path / "log").touch()
    with pytest.raises(UsageError, match="also an input"):
        replacing(log, inputs=[tmp_path / "." / "log"]).__enter__()
    with pytest.raises(RaimdError, match="is a directory"):
        replacing(tmp_path).__enter__()
    with pytest.raises(RaimdError, match="No such file"):
        replacing(tmp_path / "absent" / "out").__enter__()


UBX = b"\xb5\x62\x02\x15\x10\x00" + bytes(18)
CSV = csv_kind("time")


@pytest.mark.parametrize(
    ("name", "old", "kind"),
    [
        ("drive.ubx", UBX, HTML),
        ("drive.csv", UBX, CSV),
        ("roof.toml", b"name = 'roof'", CSV),
        ("roof.png", b"name = 'roof'", PICTURE),
        ("page", b"<!doctype html>", GPX),
    ],
)
def test_a_file_of_another_kind_is_replaced_only_by_force(tmp_path, name, old, kind):
    (path := tmp_path / name).write_bytes(old)
    with pytest.raises(UsageError, match=f"not {kind.name}.*--force"):
        replacing(path, kind).__enter__()
    assert path.read_bytes() == old
    with replacing(path, kind, force=True) as file:
        file.write(b"new")
    assert path.read_bytes() == b"new"


@pytest.mark.parametrize(
    ("name", "old", "kind"),
    [
        ("empty", b"", HTML),
        ("page", b"<!DOCTYPE html>", HTML),
        ("table.txt", b"time,state", CSV),
        ("SAVED AGAIN.CSV", "Zeit;Zustand".encode("utf-16"), CSV),
        ("plot.png", b"\x89PNG\r\n\x1a\n", PICTURE),
        ("track", b"<?xml version='1.0'?>\n<gpx version='1.1'>", GPX),
    ],
)
def test_a_file_of_the_same_kind_is_replaced(tmp_path, name, old, kind):
    (path := tmp_path / name).write_bytes(old)
    with replacing(path, kind) as file:
        file.write(b"new")
    assert path.read_bytes() == b"new"


def test_not_even_force_replaces_an_input_under_another_name(tmp_path):
    (log := tmp_path / "log").write_bytes(UBX)
    (link := tmp_path / "link.html").hardlink_to(log)
    with pytest.raises(UsageError, match="also an input"):
        replacing(link, HTML, inputs=[None, log], force=True).__enter__()


def test_a_dash_is_standard_output(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with replacing(Path("-"), CSV) as file:
        file.write(b"time,state")
    assert (capsys.readouterr().out, list(tmp_path.iterdir())) == ("time,state", [])
