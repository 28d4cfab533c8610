"""RINEX 3 observation files (RINEX 3.05, table A3)."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from math import isfinite

from drivers.errors import RaimdError
from drivers.files.rinex.header import SATELLITES, read_header
from drivers.files.rinex.layout import FIELD_WIDTH, FIRST_FIELD, VALUE_WIDTH, Layout, Signal, Wanted
from drivers.records import Observation, RawEpoch
from drivers.signals import Signals
from drivers.wire.framing import Counts
from drivers.wire.ubx.raw import MAX_PSEUDORANGE_M

_GPS_EPOCH = datetime(1980, 1, 6)
_NORMAL, _POWER_FAILED = "0", "1"
_HEADER_EVENTS = ("2", "3", "4", "5")
_CYCLE_SLIP_EVENT = "6"
# The loss-of-lock indicator: bit 0 is a possible slip, bit 1 an unresolved half cycle.
_INDICATORS = {"": (False, 0), " ": (False, 0)} | {str(n): (bool(n & 1), n >> 1 & 1) for n in range(8)}


def read_observations(
    lines: Iterable[str], name: str, counts: Counts, wanted: Wanted | None = None
) -> Iterator[RawEpoch]:
    """With `wanted`, a band hands on only its most wanted signal. A damaged epoch is counted and left out."""
    lines = iter(lines)
    version, header = read_header(lines, name, "O")
    layout = Layout(version, header[0][40], wanted)
    _update(layout, header, name)
    for first, body in _groups(lines, counts):
        flag = first[31]
        if flag in _HEADER_EVENTS:
            _update(layout, body, name)
        elif flag != _CYCLE_SLIP_EVENT:
            try:
                epoch = _epoch(first, body, layout)
            except (ValueError, KeyError, OverflowError):
                counts.damaged_frames += 1
            else:
                counts.frames["RINEX-OBS"] += 1
                yield epoch


def _update(layout: Layout, header: list[str], name: str) -> None:
    try:
        layout.update(header)
    except ValueError as error:
        raise RaimdError(f"cannot read {name}: {error}") from None


def _groups(lines: Iterator[str], counts: Counts) -> Iterator[tuple[str, list[str]]]:
    """Each epoch line with the lines that it announces, as soon as the last has come."""
    first, count = "", 0
    body: list[str] = []
    for line in lines:
        if line[:1] == ">":
            counts.damaged_frames += bool(first)
            count_text = line[32:35].strip()
            first, count, body = line, int(count_text) if count_text.isdecimal() else -1, []
        elif not first or count < 0:
            counts.skipped_bytes += len(line.strip())
            continue
        elif line := line.rstrip():
            body.append(line)
        if len(body) == count:
            yield first, body
            first = ""
    counts.damaged_frames += bool(first)


def _epoch(first: str, body: list[str], layout: Layout) -> RawEpoch:
    *calendar, second_text = first[1:29].split()
    year, month, day, hour, minute = map(int, calendar)
    second = float(second_text)
    elapsed = datetime(year, month, day, hour, minute) - _GPS_EPOCH + timedelta(seconds=layout.time_offset_s)
    if first[31] not in (_NORMAL, _POWER_FAILED) or not 0 <= second < 61 or elapsed.days < 0:
        raise ValueError("not an epoch line")
    # Whole seconds and their fraction stay apart, so that the tag keeps all seven decimals.
    week, whole_s = divmod(int(elapsed.total_seconds()) + int(second), 7 * 86_400)
    observations: list[Observation] = []
    for line in body:
        _add_satellite(observations, line, layout, first[31] == _POWER_FAILED)
    return RawEpoch(week, whole_s + second % 1, Signals.from_rows(observations), layout.leap_s)


def _add_satellite(observations: list[Observation], line: str, layout: Layout, restarted: bool) -> None:
    # A line may end after a value or either of its two flags; anywhere else, characters were lost.
    if 0 < (len(line) - FIRST_FIELD) % FIELD_WIDTH < VALUE_WIDTH:
        raise ValueError("a line is cut short")
    satellite = SATELLITES[line[:FIRST_FIELD]]
    channel = layout.glonass_channels.get(satellite)
    for choices in layout.choices[satellite[0]]:
        for signal in choices:
            if code := _value(line, signal.code):
                if observation := _observation(satellite, signal, code, line, channel, restarted):
                    observations.append(observation)
                break


def _observation(
    satellite: str, signal: Signal, range_m: float, line: str, channel: int | None, restarted: bool
) -> Observation | None:
    name, _, carrier, doppler, strength, scales = signal
    cycles = doppler_hz = cn0_dbhz = None
    slipped, half_cycle = False, 0
    if carrier:
        cycles = _value(line, carrier)
        slipped, half_cycle = _INDICATORS[line[carrier.stop : carrier.stop + 1]]
    if doppler:
        doppler_hz = _value(line, doppler)
    if strength:
        cn0_dbhz = _value(line, strength)
    if scales:
        range_m /= scales[0]
        cycles, doppler_hz, cn0_dbhz = (
            value and value / scale
            for value, scale in zip((cycles, doppler_hz, cn0_dbhz), scales[1:], strict=True)
        )
    if not 0 < abs(range_m) < MAX_PSEUDORANGE_M:
        return None
    return Observation(
        satellite,
        name,
        range_m,
        cycles,
        doppler_hz,
        cn0_dbhz,
        None,
        slipped or restarted,
        half_cycle,
        channel,
    )


def _value(line: str, field: slice) -> float | None:
    """A missing value is written as blanks or as zero."""
    text = line[field]
    if not text or text.isspace():
        return None
    value = float(text)
    if text[-4:-3] != "." or not isfinite(value):
        raise ValueError("a value is out of its columns")
    return value or None
