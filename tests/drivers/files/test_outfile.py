import os

import pytest

from drivers.errors import RaimdError, UsageError
from drivers.files.outfile import replacing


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
