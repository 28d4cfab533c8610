"""RINEX 3 navigation files (RINEX 3.05, tables A5 to A18)."""

from collections.abc import Iterable, Iterator
from datetime import datetime

from drivers.files.rinex.header import SATELLITES, label, number, read_header
from drivers.records import BroadcastRecord, KlobucharRecord
from drivers.wire.framing import Counts

# Lines in a record. GLONASS gained a fifth in version 3.05.
_RECORD_LINES = {"G": (8,), "E": (8,), "C": (8,), "J": (8,), "R": (4, 5)}
# raimd does not range on SBAS or NavIC, whose records are a large part of a merged file.
_UNUSED_SYSTEMS = "SI"
_MAX_RECORD_LINES = 8
_FIELD_WIDTH = 19
_FIELD_STARTS = (4, 23, 42, 61)


def read_navigation(
    lines: Iterable[str], name: str, counts: Counts
) -> Iterator[BroadcastRecord | KlobucharRecord]:
    """A damaged record is counted and left out."""
    lines = iter(lines)
    _, header = read_header(lines, name, "N")
    try:
        yield from _klobuchar(header)
    except ValueError:
        counts.damaged_frames += 1
    for group in _groups(lines):
        if group[0][0] in _UNUSED_SYSTEMS:
            continue
        try:
            record = _record(group)
        except (ValueError, KeyError, OverflowError):
            counts.damaged_frames += 1
        else:
            counts.frames["RINEX-NAV"] += 1
            yield record


def _klobuchar(header: list[str]) -> Iterator[KlobucharRecord]:
    rows = {line[:4]: line for line in reversed(header) if label(line) == "IONOSPHERIC CORR"}
    if "GPSA" in rows and "GPSB" in rows:
        alpha, beta = (
            (number(line[5:17]), number(line[17:29]), number(line[29:41]), number(line[41:53]))
            for line in (rows["GPSA"], rows["GPSB"])
        )
        if any(beta):  # converters write zeros when they have seen no coefficients
            yield KlobucharRecord(alpha, beta)


def _groups(lines: Iterator[str]) -> Iterator[list[str]]:
    """A record's first line starts with its satellite, and the others with blanks."""
    group: list[str] = []
    for line in lines:
        line = line.rstrip()
        if not line:
            continue
        if line[0] != " " and group:
            yield group
            group = []
        if len(group) <= _MAX_RECORD_LINES:
            group.append(line)
    if group:
        yield group


def _record(group: list[str]) -> BroadcastRecord:
    first = group[0]
    if len(group) not in _RECORD_LINES[first[0]]:
        raise ValueError("lines are missing or left over")
    # Numbers end at their field's end, so any other length means that characters were lost.
    if any(len(line) > 80 or (len(line) - _FIELD_STARTS[0]) % _FIELD_WIDTH for line in group):
        raise ValueError("a line is cut short")
    year, month, day, hour, minute, second = map(int, first[3:23].split())
    datetime(year, month, day, hour, minute, second)  # raises if it is no date
    fields = [line[start : start + _FIELD_WIDTH] for line in group for start in _FIELD_STARTS][1:]
    values = tuple(map(number, fields))
    return BroadcastRecord(SATELLITES[first[:3]], (year, month, day, hour, minute, second), values)
