"""The members of a tar archive, in order of name: tar itself keeps whatever order the disk gave."""

from collections.abc import Callable, Iterator
from typing import BinaryIO

from drivers.errors import RaimdError
from drivers.files.packing.compression import BrokenArchiveError, Stream
from drivers.files.packing.member import Member, archived, limited, name_order

TAR_HEAD_BYTES = _BLOCK_BYTES = 512
_MAX_MEMBERS = 50_000


def is_tar(head: bytes) -> bool:
    """The oldest format has no magic, only a sum of the header with blanks in the sum's own place."""
    total = sum(head[:148] + b" " * 8 + head[156:_BLOCK_BYTES])
    return head[257:262] == b"ustar" or head[148:156].strip(b" \0").lstrip(b"0") == b"%o" % total


def tar_members(file: BinaryIO, name: str, chunks: Callable[[], Iterator[bytes]]) -> Iterator[Member]:
    """`chunks` reads `file` from where it stands. Damage is raised after the members that precede it."""
    import tarfile

    entries, end = [], 0
    file.seek(0)
    try:
        with tarfile.open(fileobj=file, mode="r:") as archive:
            for count, entry in enumerate(archive):
                if count == _MAX_MEMBERS:
                    raise RaimdError(f"{name} holds more than {_MAX_MEMBERS:,} files: unpack it first")
                if entry.size < 0:
                    break
                if entry.isreg():
                    entries.append(entry)
                end = archive.offset
        file.seek(end)
        is_whole = file.read(_BLOCK_BYTES) == bytes(_BLOCK_BYTES)
    except (tarfile.TarError, ValueError, OverflowError, OSError, RecursionError):
        is_whole = False
    for entry in sorted(entries, key=lambda entry: name_order(entry.name)):
        file.seek(entry.offset_data)
        path = entry.name.encode(errors="replace").decode().removeprefix("./")
        yield archived(path, name, limited(Stream(chunks()), entry.size))
    if not is_whole:
        raise BrokenArchiveError
