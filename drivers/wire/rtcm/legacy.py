"""The observation messages from before MSM: 1001 to 1004 for GPS, 1009 to 1012 for GLONASS.

The odd ones lack whole ranges, so only their headers are read.
"""

from bisect import bisect_right
from math import isnan, nan
from typing import NamedTuple

from drivers.wire.rtcm.bits import Bits
from drivers.wire.rtcm.signals import LAST_SATELLITE, LIGHT_MS_M, Cell, Part, channel_from

LEGACY_TYPES = frozenset((*range(1001, 1005), *range(1009, 1013)))
# An encoder keeps the carrier near the code by adding or taking away this many cycles, and does not say so.
ROLLOVER_CYCLES = 1500
_RANGE_STEP_M, _CARRIER_STEP_M, _CN0_STEP_DBHZ = 0.02, 0.0005, 0.25
_NO_GPS_RANGE = 0x80000


class _Layout(NamedTuple):
    system: str
    time_bits: int
    range_bits: int
    ambiguity_bits: int
    ambiguity_m: float
    second_codes: tuple[str | None, ...]


_GPS = _Layout("G", 30, 24, 8, LIGHT_MS_M, ("2X", "2P", "2D", "2W"))
_GLONASS = _Layout("R", 27, 25, 7, 2 * LIGHT_MS_M, ("2C", "2P", None, None))


def _lock_time_s(indicator: int) -> int:
    """DF013: the step doubles after every 24 values."""
    doublings = bisect_right((24, 48, 72, 96, 120), indicator)
    return min(24 * (2**doublings - 1) + ((indicator - 24 * doublings) << doublings), 937)


def parse_legacy(bits: Bits) -> Part:
    layout = _GPS if bits.message_type <= 1004 else _GLONASS
    station, time_ms, more_follow = bits.unsigned(12), bits.unsigned(layout.time_bits), bits.unsigned(1)
    part = Part(bits.message_type, station, layout.system, time_ms, layout is _GPS, bool(more_follow), [], {})
    count = bits.unsigned(5)
    bits.unsigned(4)  # smoothing
    if bits.message_type % 2 == 0:
        for _ in range(count):
            _read_satellite(bits, part, layout)
    return part


def _read_satellite(bits: Bits, part: Part, layout: _Layout) -> None:
    number, first_code = bits.unsigned(6), ("1C", "1P")[bits.unsigned(1)]
    satellite = f"{layout.system}{number:02}"
    if layout is _GLONASS and (channel := channel_from(bits.unsigned(5))) is not None:
        part.channels[satellite] = channel
    steps, carrier_m, lock = (
        bits.unsigned(layout.range_bits),
        bits.measured(20, _CARRIER_STEP_M),
        bits.unsigned(7),
    )
    range_m = steps * _RANGE_STEP_M + bits.unsigned(layout.ambiguity_bits) * layout.ambiguity_m
    first_m = nan if layout is _GPS and steps == _NO_GPS_RANGE else range_m
    signals: list[tuple[str | None, float, float, int, int]] = [
        (first_code, first_m, carrier_m, lock, bits.unsigned(8))
    ]
    if bits.message_type in (1004, 1012):
        code, second_m = layout.second_codes[bits.unsigned(2)], range_m + bits.measured(14, _RANGE_STEP_M)
        signals.append(
            (code, second_m, bits.measured(20, _CARRIER_STEP_M), bits.unsigned(7), bits.unsigned(8))
        )
    if not (1 <= number <= LAST_SATELLITE[layout.system] and range_m):
        return
    for code, code_m, carrier_m, lock, cn0 in signals:
        if code and not isnan(code_m):
            cn0_dbhz = cn0 * _CN0_STEP_DBHZ or nan
            part.cells.append(
                Cell(satellite, code, code_m, range_m + carrier_m, nan, cn0_dbhz, _lock_time_s(lock), 0)
            )
