"""The epochs of a RINEX observation file. A fault costs only what it puts in doubt, and is counted."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from itertools import groupby

from drivers.errors import RaimdError
from drivers.files.rinex.epochs import Group, Stamp, groups, stamp_of, unfolded, without_header_lines
from drivers.files.rinex.fields import NAME_WIDTH, FieldReader
from drivers.files.rinex.header import full_year, read_header
from drivers.files.rinex.layout import Layout, Wanted
from drivers.gps_time import GPS_EPOCH, WEEK_S
from drivers.records import RawEpoch, StationPlace
from drivers.wire.framing import Counts

_NORMAL, _POWER_FAILED = "0", "1"
_MAX_SATELLITES = 999  # what the count has room for
_EVENTS = "23456"  # 6 repeats carriers that slipped; the others may bring header lines

Fault = tuple[str, str]  # what is counted, and what is wrong with it
_LOST_SATELLITES = "satellite line", "out of shape and left out"
_LOST_EPOCHS = "epoch", "out of shape or cut short, and left out"
_WRONG_COUNTS = "epoch", "with a wrong count of satellites, read all the same"


def read_observations(
    lines: Iterable[str], name: str, counts: Counts, note: Callable[[str], None], wanted: Wanted | None = None
) -> Iterator[RawEpoch | StationPlace]:
    """The antenna's place comes first, if the header has one, and again when an event changes it."""
    lines = iter(lines)
    header = read_header(lines, name)
    if header.file_type != "O":
        raise RaimdError(f"{name} is RINEX of type {header.file_type!r}, not a file of observation data")
    try:
        reader = _Reader(Layout(header, wanted), counts)
        yield from reader.records(lines)
    except ValueError as error:
        raise RaimdError(f"cannot read {name}: {error}") from None
    for fault, count in reader.faults.items():
        some = f"{count} {fault[0]}{'' if count == 1 else 's'}"
        note(f"has {some} {fault[1]}, first at {reader.first_times[fault]}")


class _Reader:
    def __init__(self, layout: Layout, counts: Counts) -> None:
        self._layout, self._counts = layout, counts
        self._fields = FieldReader(layout)
        self._old = layout.version < 3
        self.faults: Counter[Fault] = Counter()
        self.first_times: dict[Fault, str] = {}

    def records(self, lines: Iterator[str]) -> Iterator[RawEpoch | StationPlace]:
        if place := self._layout.place:
            yield place
        for group in groups(lines, old=self._old):
            stamp = stamp_of(group.first, old=self._old)
            is_event = stamp is not None and stamp.flag in _EVENTS
            is_plain = stamp and not (is_event or self._old) and stamp.satellite_count == len(group.body)
            data, header_lines = (group.body, []) if is_plain else without_header_lines(group.body)
            if not group.first:
                self._counts.skipped_bytes += sum(len(line.strip()) for line in data)
            elif epoch := stamp and not is_event and self._epoch(group, stamp, data):
                self._counts.frames["RINEX-OBS"] += 1
                yield epoch
            elif not is_event:
                self._fault(_LOST_EPOCHS, group)
            if any(line.label != "COMMENT" for line in header_lines):
                self._layout.update(header_lines)
                self._fields = FieldReader(self._layout)
                if (moved := self._layout.place) and moved != place:
                    yield (place := moved)

    def _fault(self, fault: Fault, group: Group, count: int = 1) -> None:
        self.faults[fault] += count
        self.first_times.setdefault(fault, " ".join(group.first[1:29].split()[:6]))
        self._counts.damaged_frames += count * (fault != _WRONG_COUNTS)

    def _epoch(self, group: Group, stamp: Stamp, data: list[str]) -> RawEpoch | None:
        time = self._time(stamp)
        if time is None or (lines := self._satellite_lines(group, stamp, data)) is None:
            return None
        signals, lost = self._fields.read(lines, restarted=stamp.flag == _POWER_FAILED)
        if lost:
            self._fault(_LOST_SATELLITES, group, lost)
        return RawEpoch(*time, signals, self._layout.leap_s)

    def _time(self, stamp: Stamp) -> tuple[int, float] | None:
        try:
            year, month, day, hour, minute = map(int, stamp.calendar[:-1])
            elapsed = datetime(full_year(year), month, day, hour, minute) - GPS_EPOCH
        except ValueError:
            return None
        second = float(stamp.calendar[-1])
        if stamp.flag not in (_NORMAL, _POWER_FAILED) or second >= 61 or elapsed.days < 0:
            return None
        # Whole seconds and their fraction stay apart, so that the tag keeps all seven decimals.
        minute_s = int(elapsed.total_seconds())
        week, whole_s = divmod(minute_s + self._layout.time_offset_s(minute_s) + int(second), WEEK_S)
        return week, whole_s + second % 1

    def _satellite_lines(self, group: Group, stamp: Stamp, data: list[str]) -> list[str] | None:
        if self._old:
            lines = unfolded(group, data, len(self._layout.types.get("G", ())))
        elif len(data) == stamp.satellite_count:
            return data
        else:
            lines = [line for line, _ in groupby(data) if line[1:NAME_WIDTH].strip(" \0`")]
        if lines is not None and len(lines) > _MAX_SATELLITES:
            return None
        if lines is None or len(lines) == stamp.satellite_count:
            return lines
        if group.is_last and len(lines) < stamp.satellite_count - 1:
            return None
        if len({line[:NAME_WIDTH] for line in lines}) < len(lines):
            # The next epoch has lost its epoch line, and only the count says where it begins.
            own = lines[: stamp.satellite_count]
            if len({line[:NAME_WIDTH] for line in own}) < len(own):
                return None
            self._fault(_LOST_EPOCHS, group)
            return own
        self._fault(_WRONG_COUNTS, group)
        return lines
