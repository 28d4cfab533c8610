"""What archives of all kinds have in common."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from drivers.files.packing.compression import CHUNK_BYTES, BrokenArchiveError, Stream


class Member(NamedTuple):
    name: str
    stream: Stream
    auxiliary: bool = False  # a folder, or the file of attributes that macOS adds for each file


def archived(path: str, archive: str, chunks: Iterator[bytes]) -> Member:
    auxiliary = path.endswith("/") or path.startswith("__MACOSX/") or path.rpartition("/")[2].startswith("._")
    return Member(f"{path[-200:]} in {archive}", Stream(chunks), auxiliary)


def name_order(name: str) -> str:
    """A key that puts part2 before part10."""
    return re.sub(r"\d+", lambda run: run[0].zfill(20), name.lower().removeprefix("./"))


def limited(stream: Stream, count: int) -> Iterator[bytes]:
    while count:
        chunk = stream.take(min(count, CHUNK_BYTES))
        if not chunk:
            raise BrokenArchiveError
        count -= len(chunk)
        yield chunk
