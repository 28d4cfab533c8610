"""What observation and navigation files share: lines, labels and numbers (RINEX 3.05, sections 5 and 6)."""

import codecs
import io
from collections.abc import Iterable, Iterator, Mapping
from math import isfinite
from typing import Literal

from drivers.errors import RaimdError
from drivers.files.textfile import unicode_encoding

# The format allows 999 fields of 16 characters on a line.
_MAX_LINE_CHARACTERS = 16_384
HEAD_BYTES = 512  # enough for the first line, even in UTF-32
_MAX_HEADER_LINES = 20_000
_FIRST_LABEL = "RINEX VERSION / TYPE"
_COMPACT_LABEL = "CRINEX VERS"

# Names as files write them, with a zero or a blank in front of a single digit.
SATELLITES: Mapping[str, str] = {
    f"{letter}{prn:{fill}>2}": f"{letter}{prn:02}"
    for letter in "GRECJIS"
    for prn in range(1, 100)
    for fill in "0 "
}


def rinex_kind(head: bytes) -> Literal["observation", "navigation", "compact"] | None:
    """What the first bytes of a file say that it is."""
    text = head.decode(unicode_encoding(head) or "latin-1", errors="replace")
    line = next((line for line in text.splitlines() if line.strip()), "")
    if label(line).startswith(_COMPACT_LABEL):
        return "compact"
    if label(line) != _FIRST_LABEL:
        return None
    return "observation" if line[20].upper() == "O" else "navigation"


def text_chunks(chunks: Iterable[bytes]) -> Iterator[str]:
    """Text with plain newlines, in whichever encoding the first chunk shows."""
    decoder = None
    for chunk in chunks:
        if decoder is None:
            characters = codecs.getincrementaldecoder(unicode_encoding(chunk) or "latin-1")("replace")
            decoder = io.IncrementalNewlineDecoder(characters, translate=True)
        yield decoder.decode(chunk)
    if decoder:
        yield decoder.decode(b"", final=True)


def text_lines(chunks: Iterable[bytes]) -> Iterator[str]:
    """Lines without their ends, in bounded memory however long a line is."""
    rest = ""
    for text in text_chunks(chunks):
        *lines, rest = (rest + text).split("\n")
        rest = rest[:_MAX_LINE_CHARACTERS]
        yield from lines
    if rest:
        yield rest


def label(line: str) -> str:
    return line[60:80].strip()


def number(field: str) -> float:
    """A Fortran number; 0 if blank. Raises ValueError."""
    value = float(field.replace("D", "E").replace("d", "e")) if field.strip() else 0.0
    if not isfinite(value):
        raise ValueError("not a finite number")
    return value


def read_header(lines: Iterator[str], name: str, file_type: Literal["O", "N"]) -> tuple[float, list[str]]:
    """The version and the header's lines, leaving `lines` at the first record."""
    first = next((line for line in lines if line.strip()), "")
    try:
        version = number(first[:9]) if label(first) == _FIRST_LABEL else 0
    except ValueError:
        version = 0
    if not version:
        raise RaimdError(f"{name} is not a RINEX file")
    if not 3 <= version < 4:
        raise RaimdError(f"{name} is RINEX {version:.2f}: raimd reads RINEX 3, so convert it or fetch that")
    if first[20].upper() != file_type:
        wanted = "observation" if file_type == "O" else "navigation"
        raise RaimdError(f"{name} is RINEX of type {first[20]!r}, not a file of {wanted} data")
    header = [first]
    for line in lines:
        if label(line) == "END OF HEADER":
            return version, header
        header.append(line[:80])
        if len(header) > _MAX_HEADER_LINES:
            break
    raise RaimdError(f"{name} is damaged: its RINEX header has no END OF HEADER")
