"""The members of a zip archive, as streams (PKWARE APPNOTE, section 4.3).

zipfile needs the directory at the archive's end, which a file cut short cannot give, so it only
puts the members in order and they are unpacked from their own headers.
"""

import bz2
import lzma
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import BinaryIO

from drivers.errors import RaimdError
from drivers.files.packing.compression import (
    MAX_DICTIONARY_BYTES,
    BrokenArchiveError,
    Inflater,
    Stream,
    decompress_one,
)
from drivers.files.packing.member import Member, archived, limited, name_order

MEMBER_MAGIC = b"PK\x03\x04"
_HEADER = struct.Struct("<6xHH4xII4xHH")
_ENCRYPTED, _SIZES_FOLLOW = 0x01, 0x08
_SIZE_ELSEWHERE = 0xFFFFFFFF
_MAX_DESCRIPTOR_BYTES = 24


def listed_members(file: BinaryIO) -> list[zipfile.ZipInfo] | None:
    """The directory in order of name, with part2 before part10; None if there is none."""
    try:
        with zipfile.ZipFile(file) as archive:
            entries = archive.infolist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError):
        return None
    if any(entry.header_offset < 0 for entry in entries):
        return None
    return sorted(entries, key=lambda entry: name_order(entry.filename))


def members_in_sequence(stream: Stream, name: str, metered: Callable[[Member], Member]) -> Iterator[Member]:
    while True:
        member = metered(member_at(stream, name))
        yield member
        for _ in member.stream:
            pass
        following = stream.peek(_MAX_DESCRIPTOR_BYTES + len(MEMBER_MAGIC))
        if MEMBER_MAGIC not in following:
            return
        _exactly(stream, following.index(MEMBER_MAGIC))


def member_at(stream: Stream, name: str, entry: zipfile.ZipInfo | None = None) -> Member:
    """The member whose header comes next in `stream`."""
    flags, method, crc, size, name_bytes, extra_bytes = _HEADER.unpack(_exactly(stream, _HEADER.size))
    member_name = _exactly(stream, name_bytes + extra_bytes)[:name_bytes].decode(errors="replace")
    if flags & _ENCRYPTED:
        raise RaimdError(f"{name} is protected by a password: unpack it first")
    if entry:
        crc, size = entry.CRC, entry.compress_size
    elif flags & _SIZES_FOLLOW or size == _SIZE_ELSEWHERE:
        crc = size = None
    return archived(member_name, name, _checked(_unpacked(stream, method, size, name), crc))


def _unpacked(stream: Stream, method: int, size: int | None, name: str) -> Iterator[bytes]:
    if method == zipfile.ZIP_STORED:
        yield from stream if size is None else limited(stream, size)
    elif method == zipfile.ZIP_DEFLATED:
        yield from decompress_one(stream, Inflater(-zlib.MAX_WBITS))
    elif method == zipfile.ZIP_BZIP2:
        yield from decompress_one(stream, bz2.BZ2Decompressor())
    elif method == zipfile.ZIP_LZMA:
        yield from decompress_one(stream, _lzma_decompressor(_exactly(stream, 9)))
    else:
        raise RaimdError(f"{name} uses zip method {method}, which raimd cannot read: unpack it first")


def _lzma_decompressor(properties: bytes) -> lzma.LZMADecompressor:
    bits, dictionary_bytes = struct.unpack("<4xBI", properties)
    options = {"lc": bits % 9, "lp": bits // 9 % 5, "pb": bits // 45}
    options["dict_size"] = min(dictionary_bytes, MAX_DICTIONARY_BYTES)
    try:
        return lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=[{"id": lzma.FILTER_LZMA1, **options}])
    except lzma.LZMAError:
        raise BrokenArchiveError from None


def _checked(chunks: Iterator[bytes], expected_crc: int | None) -> Iterator[bytes]:
    crc = 0
    for chunk in chunks:
        crc = zlib.crc32(chunk, crc)
        yield chunk
    if expected_crc not in (None, crc):
        raise BrokenArchiveError


def _exactly(stream: Stream, count: int) -> bytes:
    return b"".join(limited(stream, count))
