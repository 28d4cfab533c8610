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
from drivers.files.compression import (
    CHUNK_BYTES,
    MAGIC_BYTES,
    Stream,
    decompress,
    decompressor_for,
    refuse_unsupported,
)
from drivers.files.textfile import unreadable
from drivers.files.zip_archive import MEMBER_MAGIC, Member, listed_members, member_at, members_in_sequence

STANDARD_INPUT = "-"
_MAX_LAYERS = 3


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
            is_archive = self.size_bytes is not None and file.peek(len(MEMBER_MAGIC)).startswith(MEMBER_MAGIC)
            entries = listed_members(file) if is_archive else None
            for entry in entries or ():
                file.seek(entry.header_offset)
                yield from _unwrapped(member_at(Stream(self._chunks(file)), self.name, entry), 1)
            if not entries:
                if is_archive:
                    file.seek(0)
                yield from _unwrapped(Member(self.name, Stream(self._chunks(file))), 0)

    def make_rereadable(self) -> None:
        """Copy a pipe to a temporary file, which goes when this object does."""
        if self.size_bytes is not None:
            return
        directory = Path(tempfile.mkdtemp(prefix="raimd-"))
        weakref.finalize(self, shutil.rmtree, directory, ignore_errors=True)
        with self._opened() as file, (directory / "input").open("wb") as copy:
            copy.writelines(self._chunks(file))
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

    def _chunks(self, file: BufferedReader) -> Iterator[bytes]:
        try:
            # read1 returns what a pipe has, without waiting for a full buffer.
            while chunk := file.read1(CHUNK_BYTES):
                self.done_bytes += len(chunk)
                yield chunk
        except OSError as error:
            raise unreadable(self.name, error) from None


def _unwrapped(member: Member, layers: int) -> Iterator[Member]:
    name, stream, auxiliary = member
    head = stream.peek(MAGIC_BYTES)
    refuse_unsupported(head, name)
    if head.startswith(MEMBER_MAGIC):
        inner = members_in_sequence(stream, name)
    elif decompressor_for(head):
        inner = iter([Member(name, Stream(decompress(stream)))])
    else:
        if not auxiliary:
            yield member
        return
    if layers == _MAX_LAYERS:
        raise RaimdError(f"{name} is packed more than {_MAX_LAYERS} times over: unpack it first")
    for each in inner:
        yield from _unwrapped(each, layers + 1)
