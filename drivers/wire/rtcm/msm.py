"""Multiple signal messages. MSM1 to MSM3 lack whole ranges, so only their headers are read."""

from collections.abc import Mapping
from math import isnan, nan
from typing import NamedTuple

from drivers.gps_time import DAY_S
from drivers.wire.rtcm.bits import Bits
from drivers.wire.rtcm.signals import (
    LAST_SATELLITE,
    LIGHT_MS_M,
    MSM_SIGNALS,
    MSM_SYSTEMS,
    Cell,
    Part,
    channel_from,
)

MSM_TYPES = frozenset(10 * tens + level for tens in MSM_SYSTEMS for level in range(1, 8))
MOST_CELLS = 64
RATE_STEP_M_S = 0.0001
_NO_RANGE, _NO_WEEKDAY = 255, 7


class Resolution(NamedTuple):
    """The widths and steps of a signal's fields."""

    range_bits: int
    range_step_ms: float
    carrier_bits: int
    carrier_step_ms: float
    lock_bits: int
    lock_times_s: tuple[float, ...]  # the least, by indicator
    cn0_bits: int
    cn0_step_dbhz: float


def _fine_lock_time_ms(indicator: int) -> int:
    """DF407: the step doubles after every 32 values. Those above 704 are reserved."""
    doublings = max(indicator // 32 - 1, 0)
    return (indicator - 32 * doublings) << doublings if indicator <= 704 else 0


_COARSE_LOCK_TIMES_S = (0.0, *(2 ** (indicator + 4) / 1000 for indicator in range(1, 16)))  # DF402
_FINE_LOCK_TIMES_S = tuple(_fine_lock_time_ms(indicator) / 1000 for indicator in range(1024))
_COARSE = Resolution(15, 2**-24, 22, 2**-29, 4, _COARSE_LOCK_TIMES_S, 6, 1.0)
_FINE = Resolution(20, 2**-29, 24, 2**-31, 10, _FINE_LOCK_TIMES_S, 10, 2**-4)
# The odd levels add range rates and GLONASS channels.
RESOLUTIONS: Mapping[int, Resolution] = {4: _COARSE, 5: _COARSE, 6: _FINE, 7: _FINE}


def parse_msm(bits: Bits) -> Part:
    tens, level = divmod(bits.message_type, 10)
    system, station = MSM_SYSTEMS[tens], bits.unsigned(12)
    if system == "R":
        weekday, time_ms = bits.unsigned(3), bits.unsigned(27)
        has_weekday = weekday != _NO_WEEKDAY
        time_ms += has_weekday * weekday * DAY_S * 1000
    else:
        time_ms, has_weekday = bits.unsigned(30), True
    part = Part(bits.message_type, station, system, time_ms, has_weekday, bool(bits.unsigned(1)), [], {})
    bits.unsigned(18)  # issue of data, clock steering and smoothing
    if level in RESOLUTIONS and system in MSM_SIGNALS:
        _read_cells(bits, part, RESOLUTIONS[level], has_rates=bool(level % 2))
    return part


def _read_cells(bits: Bits, part: Part, resolution: Resolution, *, has_rates: bool) -> None:
    system = part.system
    numbers = [place + 1 for place in bits.mask(64)]
    codes = [MSM_SIGNALS[system].get(place + 1) for place in bits.mask(32)]
    if len(numbers) * len(codes) > MOST_CELLS:
        raise ValueError("the message has too many cells")
    places = bits.mask(len(numbers) * len(codes))
    satellites = [f"{system}{number:02}" for number in numbers]

    whole_ms = bits.column(len(numbers), 8)
    extras = bits.column(len(numbers), 4) if has_rates else []
    rough_m = [
        nan if whole == _NO_RANGE or not whole + part_ms else (whole + part_ms / 1024) * LIGHT_MS_M
        for whole, part_ms in zip(whole_ms, bits.column(len(numbers), 10), strict=True)
    ]
    rough_m_s = bits.measured_column(len(numbers), 14, 1.0) if has_rates else [nan] * len(numbers)
    if system == "R":
        channels = zip(satellites, map(channel_from, extras), strict=False)
        part.channels.update({satellite: channel for satellite, channel in channels if channel is not None})

    count = len(places)
    columns = (
        bits.measured_column(count, resolution.range_bits, resolution.range_step_ms * LIGHT_MS_M),
        bits.measured_column(count, resolution.carrier_bits, resolution.carrier_step_ms * LIGHT_MS_M),
        bits.column(count, resolution.lock_bits),
        bits.column(count, 1),
        bits.column(count, resolution.cn0_bits),
        bits.measured_column(count, 15, RATE_STEP_M_S) if has_rates else [nan] * count,
    )
    last_number = LAST_SATELLITE[system]
    for place, fine_m, carrier_m, lock, half_cycle, cn0, fine_m_s in zip(places, *columns, strict=True):
        row, column = divmod(place, len(codes))
        code, range_m = codes[column], rough_m[row] + fine_m
        if code and numbers[row] <= last_number and not isnan(range_m):
            part.cells.append(
                Cell(
                    satellites[row],
                    code,
                    range_m,
                    rough_m[row] + carrier_m,
                    rough_m_s[row] + fine_m_s,
                    cn0 * resolution.cn0_step_dbhz or nan,
                    resolution.lock_times_s[lock],
                    half_cycle,
                )
            )
