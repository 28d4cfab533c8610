"""One file or pipe named on the command line, with its compression and archives taken off."""

import shutil
import stat
import sys
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path
from typing import cast

from drivers.errors import RaimdError
from drivers.files.logs.barren import MAX_BARREN_BYTES
from drivers.files.packing.compression import CHUNK_BYTES
from drivers.files.packing.member import Member
from drivers.files.packing.unpacking import Unpacking
from drivers.files.textfile import unreadable

STANDARD_INPUT = "-"


class LogFile:
    def __init__(self, path: Path | str) -> None:
        self._path = None if str(path) == STANDARD_INPUT else Path(path)
        self.name = str(self._path or "standard input")
        self.size_bytes = self._regular_size()  # None for a pipe, which can be read only once
        self.done_bytes = 0

    def members(self) -> Iterator[Member]:
        """What the file holds: one stream, or several if it is an archive."""
        self.done_bytes = 0
        with self._opened() as file:
            unpacking = Unpacking(self.name, self._advance)
            try:
                yield from unpacking.members(file, seekable=self.size_bytes is not None)
            except OSError as error:
                raise unreadable(self.name, error) from None

    def _advance(self, byte_count: int) -> None:
        self.done_bytes += byte_count

    def make_rereadable(self) -> None:
        """Copy a pipe to a temporary file, which goes when this object does."""
        if self.size_bytes is not None:
            return
        directory = Path(tempfile.mkdtemp(prefix="raimd-"))
        weakref.finalize(self, shutil.rmtree, directory, ignore_errors=True)
        with self._opened() as file, (directory / "input").open("wb") as copy:
            last, same_bytes = b"", 0
            while chunk := file.read(CHUNK_BYTES):
                last, same_bytes = chunk, same_bytes + len(chunk) if chunk == last else 0
                if same_bytes > MAX_BARREN_BYTES:
                    break  # as /dev/zero never ends; a reader would stop here too
                copy.write(chunk)
        self._path = directory / "input"
        self.size_bytes = self._regular_size()

    def _regular_size(self) -> int | None:
        if self._path is None:
            return None
        try:
            status = self._path.stat()
        except OSError as error:
            raise unreadable(self.name, error) from None
        if stat.S_ISDIR(status.st_mode):
            raise RaimdError(
                f"{self.name} is a directory: name the files in it, as in {self._path / '*.ubx'}"
            )
        return status.st_size if stat.S_ISREG(status.st_mode) else None

    @contextmanager
    def _opened(self) -> Iterator[BufferedReader]:
        if self._path is None:
            if sys.stdin is None:
                raise RaimdError("standard input is closed")
            yield cast(BufferedReader, sys.stdin.buffer)
            return
        try:
            file = self._path.open("rb")
        except OSError as error:
            raise unreadable(self.name, error) from None
        with file:
            if file.isatty():
                raise RaimdError(f"{self.name} is a serial device, not a log: monitor it with `raimd run`")
            yield file
