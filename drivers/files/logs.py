"""Records from logs as people have them: UBX or RINEX, packed or not, whole or in pieces."""

import re
from collections.abc import Generator, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

from drivers.errors import RaimdError, UsageError
from drivers.files.compression import BrokenArchiveError, Stream
from drivers.files.logfile import STANDARD_INPUT, LogFile
from drivers.files.rinex.compact import expand
from drivers.files.rinex.header import HEAD_BYTES, rinex_kind, text_lines
from drivers.files.rinex.layout import Wanted
from drivers.files.rinex.navigation import read_navigation
from drivers.files.rinex.observation import read_observations
from drivers.files.zip_archive import Member
from drivers.records import Record
from drivers.wire.decoder import ALL_PARSERS, NAVIGATION_PARSERS, Decoder, FrameWatcher
from drivers.wire.framing import Counts

_MAX_NOTES = 20
_FRAME_START = re.compile(rb"\xb5\x62|\$[A-Z]")


class LogReader:
    """Iterate to get the records: those of RINEX navigation files first, then the rest in the order given.

    UBX logs are read as one stream, so a frame may be split between files. `-` is standard input.
    """

    def __init__(
        self,
        paths: Sequence[Path | str],
        wanted: Wanted | None = None,
        *,
        on_frame: FrameWatcher | None = None,
    ) -> None:
        if sum(str(path) == STANDARD_INPUT for path in paths) > 1:
            raise UsageError("standard input (-) can be read only once")
        self._files = [LogFile(path) for path in paths]
        self._wanted = wanted
        self._on_frame = on_frame
        self.counts = Counts()
        self.notes: list[str] = []  # a line for each file that was empty or broke off

    @property
    def progress(self) -> tuple[int, int | None]:
        """Bytes done and in all, as they lie on disk. A pipe has no total."""
        sizes = [file.size_bytes for file in self._files if file.size_bytes is not None]
        done = sum(min(file.done_bytes, file.size_bytes or file.done_bytes) for file in self._files)
        return done, sum(sizes) if len(sizes) == len(self._files) else None

    def __iter__(self) -> Iterator[Record]:
        reading = _Pass(self._wanted, self._on_frame, navigation_only=False)
        self.counts, self.notes = reading.counts, reading.notes
        return reading.records(self._files)

    def navigation_first(self) -> Iterator[Record]:
        """A quick pass of its own: navigation records, and empty epochs that tell the time between them."""
        for file in self._files:
            file.make_rereadable()
        yield from _Pass(None, None, navigation_only=True).records(self._files)
        for file in self._files:
            file.done_bytes = 0


class _Pass:
    """One reading of all the files."""

    def __init__(
        self, wanted: Wanted | None, on_frame: FrameWatcher | None, *, navigation_only: bool
    ) -> None:
        self.counts = Counts()
        self.notes: list[str] = []
        parsers = NAVIGATION_PARSERS if navigation_only else ALL_PARSERS
        self._decoder = Decoder(self.counts, on_frame=on_frame, parsers=parsers)
        self._wanted = wanted
        self._navigation_only = navigation_only
        self._all_empty = True
        self._damaged: set[LogFile] = set()

    def records(self, files: list[LogFile]) -> Iterator[Record]:
        remainders = []
        for file in files:
            remainders.append((yield from self._navigation_files(file)))
        for file, remainder in zip(files, remainders, strict=True):
            for member in remainder:
                yield from self._read(file, member)
            file.done_bytes = file.size_bytes or file.done_bytes
        yield from self._decoder.finish()
        if self._all_empty and files:
            raise RaimdError(self.notes[0] if self.notes else f"{files[0].name} is empty")

    def _navigation_files(self, file: LogFile) -> Generator[Record, None, Iterator[Member]]:
        """Reads the file's RINEX navigation data and returns its other members."""
        members = self._members(file)
        for member in members:
            if _kind(member.stream) == "navigation":
                yield from self._read(file, member)
            elif file.size_bytes is None:
                return chain([member], members)  # a pipe cannot be read again, so it stays where it is
        if file.size_bytes is None:
            return members
        file.done_bytes = 0
        return (member for member in self._members(file) if _kind(member.stream) != "navigation")

    def _members(self, file: LogFile) -> Iterator[Member]:
        try:
            yield from file.members()
        except BrokenArchiveError:
            self._note_damage(file)

    def _read(self, file: LogFile, member: Member) -> Iterator[Record]:
        name, stream = member.name, member.stream
        kind = _kind(stream)
        self._all_empty &= not stream.peek(1)
        try:
            if kind == "navigation":
                yield from read_navigation(text_lines(stream), name, self.counts)
            elif kind is None:
                yield from self._decode(name, stream)
            elif not self._navigation_only:
                yield from self._decoder.finish()
                lines = text_lines(expand(stream, name) if kind == "compact" else stream)
                yield from read_observations(lines, name, self.counts, self._wanted)
        except BrokenArchiveError:
            self._note_damage(file)

    def _decode(self, name: str, chunks: Iterable[bytes]) -> Iterator[Record]:
        empty = True
        for chunk in chunks:
            empty = False
            yield from self._decoder.feed(chunk)
        if empty:
            self._note(f"{name} is empty")

    def _note_damage(self, file: LogFile) -> None:
        if file not in self._damaged:
            self._damaged.add(file)
            self.counts.damaged_files += 1
            self._note(f"{file.name} is cut short or damaged")

    def _note(self, text: str) -> None:
        if len(self.notes) < _MAX_NOTES:
            self.notes.append(text)


def _kind(stream: Stream) -> str | None:
    # A live pipe of frames must not wait until a whole RINEX line could have come.
    return None if _FRAME_START.match(stream.peek(2)) else rinex_kind(stream.peek(HEAD_BYTES))
