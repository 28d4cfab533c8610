"""Files that a crash or a power cut leaves either old or new."""

import glob
import os
from contextlib import suppress
from pathlib import Path

from drivers.files.outfile import replacing


def write_durably(path: Path, data: bytes) -> None:
    """Blocks. Raises OSError or RaimdError."""
    with replacing(path) as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    with suppress(OSError):  # the new name is an entry of the directory; some file systems cannot flush one
        directory = os.open(path.resolve().parent, os.O_RDONLY)
        try:
            os.fsync(directory)
        finally:
            os.close(directory)


def remove_leftovers(path: Path) -> None:
    """Those of a process that was killed as it wrote."""
    with suppress(OSError):
        for partial in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.partial"):
            partial.unlink()
