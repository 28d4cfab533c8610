import pytest

from drivers.errors import RaimdError
from drivers.files.textfile import read_text

TEXT = 'name = "Besançon"\nbaud = 38400\n'


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "file").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "file", max_bytes=1000) == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"x" * 101, "larger than the 100 bytes"),
        (b"\xb5\x62\x02\x15\x00\x00", "not a text file"),
        (b"\xff\xfea", "not a text file"),
    ],
)
def test_refusals(tmp_path, content, cause):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(RaimdError, match=cause):
        read_text(tmp_path / "file", max_bytes=100)


@pytest.mark.parametrize("newline", [b"\n", b"\r\n", b"\r"])
@pytest.mark.parametrize("first", ['password = "pässwort"', "\ufeff# only the mark says UTF-8"])
@pytest.mark.parametrize("stray", [b"\xb0", b"\x81", b"\xe2\x82"])
def test_utf_8_with_a_stray_byte_is_refused_and_not_garbled(tmp_path, first, newline, stray):
    (tmp_path / "file").write_bytes(newline.join([first.encode(), b"", b"# 5" + stray, b""]))
    with pytest.raises(RaimdError, match="line 3 has a character that is not UTF-8"):
        read_text(tmp_path / "file", max_bytes=100)


@pytest.mark.parametrize(("name", "cause"), [("absent", "no such file"), (".", "is a directory")])
def test_what_cannot_be_opened(tmp_path, name, cause):
    with pytest.raises(RaimdError, match=cause):
        read_text(tmp_path / name, max_bytes=100)
