"""A RINEX file's lines, however an editor or a web page has saved them."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator

from drivers.files.textfile import unicode_encoding

# The format allows 999 fields of 16 characters on a line.
_MAX_LINE_CHARACTERS = 16_384
_DECIMAL_COMMA = re.compile(r"(?<=[\d -]),(?=\d)")  # phone apps format numbers in the phone's language


def text_chunks(chunks: Iterable[bytes]) -> Iterator[str]:
    """ASCII text with plain newlines and blanks, from whichever encoding the first chunk shows."""
    decoder = None
    for chunk in chunks:
        if decoder is None:
            declared = unicode_encoding(chunk)
            errors = "replace" if declared else "surrogateescape"
            characters = codecs.getincrementaldecoder(declared or "utf-8")(errors)
            decoder = io.IncrementalNewlineDecoder(characters, translate=True)
        yield _plain(decoder.decode(chunk))
    if decoder:
        yield _plain(decoder.decode(b"", final=True))


def _plain(text: str) -> str:
    if text.isascii():
        return text
    # The second is a no-break space of a Windows code page, which is not UTF-8.
    return text.replace("\xa0", " ").replace("\udca0", " ").encode("ascii", "replace").decode()


def text_lines(chunks: Iterable[bytes]) -> Iterator[str]:
    """Lines without their ends, in bounded memory however long a line is."""
    rest = ""
    for text in text_chunks(chunks):
        text = rest + text
        text = _DECIMAL_COMMA.sub(".", text) if "," in text else text
        *lines, rest = (text.expandtabs() if "\t" in text else text).split("\n")
        rest = rest[:_MAX_LINE_CHARACTERS]
        yield from lines
    if rest:
        yield rest
