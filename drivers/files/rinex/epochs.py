"""Cuts an observation file's body into epochs (RINEX 3.05 table A3, and 2.11 table A2).

An epoch runs from one epoch line to the next, since writers get its count of satellites wrong.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from drivers.files.rinex.fields import FIELD_WIDTH, NAME_WIDTH
from drivers.files.rinex.header import HeaderLine, header_line

_MAX_BODY_LINES = 20_000
_FIELDS_PER_OLD_LINE = 5
_OLD_NAMES = slice(32, 68)
_CALENDAR = r" +(\d\d?) +(\d\d?) +(\d\d?) +(\d\d?) +(\d\d?(?:\.\d*)?)"
_FLAG_AND_COUNT = r"(\d) {0,3}(\d{0,3})"
_EPOCH_LINE = re.compile(rf"> *(?:(\d{{4}}){_CALENDAR} +)?{_FLAG_AND_COUNT}(?![.\d])")
_OLD_EPOCH_LINE = re.compile(rf"(?: {{0,3}}(\d\d?){_CALENDAR} +| {{28}}){_FLAG_AND_COUNT}(?![.\d])")
_OLD_NAME_LINE = re.compile(r" {32}(?:[A-Z ][ \d]\d)+ *$")


class Group(NamedTuple):
    """An epoch line and all lines up to the next. The first group has no epoch line."""

    first: str
    body: list[str]
    is_last: bool


class Stamp(NamedTuple):
    calendar: tuple[str, ...]  # year to second; empty for an event without a time
    flag: str
    satellite_count: int


def groups(lines: Iterator[str], *, old: bool) -> Iterator[Group]:
    first = ""
    body: list[str] = []
    for line in lines:
        # A comment may look like an epoch line, but it has a label.
        if (_OLD_EPOCH_LINE.match(line) if old else line[:1] == ">") and not _is_labelled(line):
            yield Group(first, body, is_last=False)
            first, body = line, []
        elif len(body) < _MAX_BODY_LINES:
            body.append(line)
    yield Group(first, body, is_last=True)


def _is_labelled(line: str) -> bool:
    return (
        len(line) >= len("COMMENT") and not line.rstrip()[-1:].isdecimal() and bool(header_line(line).label)
    )


def stamp_of(first: str, *, old: bool) -> Stamp | None:
    if not (match := (_OLD_EPOCH_LINE if old else _EPOCH_LINE).match(first)):
        return None
    *calendar, flag, count = match.groups()
    return Stamp(tuple(calendar) if calendar[0] else (), flag, int(count or 0))


def without_header_lines(body: list[str]) -> tuple[list[str], list[HeaderLine]]:
    """The lines of data, and the header lines that an event or a file joined on has brought."""
    parsed = [header_line(line) if _is_labelled(line) else None for line in body]
    data = [line for line, labelled in zip(body, parsed, strict=True) if not labelled]
    return data, [line for line in parsed if line]


def unfolded(group: Group, data: list[str], type_count: int) -> list[str] | None:
    """Version 2's lines as version 3 has them. None if one is missing: whose are the rest?"""
    name_lines = [group.first]
    while len(name_lines) <= len(data) and _OLD_NAME_LINE.match(data[len(name_lines) - 1]):
        name_lines.append(data[len(name_lines) - 1])
    listed = "".join(line[_OLD_NAMES].rstrip() for line in name_lines)
    # A blank system is GPS.
    names = [
        (listed[at].strip() or "G") + listed[at + 1 : at + NAME_WIDTH] for at in range(0, len(listed), 3)
    ]
    step, rows = -(-type_count // _FIELDS_PER_OLD_LINE), data[len(name_lines) - 1 :]
    if group.is_last:  # editors take blank lines off a file's end
        rows += [""] * (step - 1)
    if len(rows) < step * len(names) or any(map(str.strip, rows[step * len(names) :])):
        return None
    width = _FIELDS_PER_OLD_LINE * FIELD_WIDTH
    template = "%s" + f"%-{width}.{width}s" * step
    return [template % (name, *rows[step * index : step * (index + 1)]) for index, name in enumerate(names)]
