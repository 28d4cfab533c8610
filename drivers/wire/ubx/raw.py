"""Raw measurements and navigation messages: RXM-RAWX and RXM-SFRBX, and the older RXM-RAW and RXM-SFRB.

Each parser takes a payload and raises ValueError or struct.error if it is malformed.
"""

import struct
from math import isfinite

from drivers.records import NavFrame, Observation, RawEpoch
from drivers.wire.ubx.signals import GLONASS_CHANNELS, GLONASS_ID, NAMES

RAWX_HEADER = struct.Struct("<dHbxBB2x")
_RAWX_BLOCK = struct.Struct("<ddfBBBBHBxBxBx")
RAW_HEADER = struct.Struct("<ih2x")
_RAW_BLOCK = struct.Struct("<ddfBbbB")
_SFRB = struct.Struct("<xB10I")

_WEEK_S = 604_800
# Half a week of light. A range holds the clock's error: a spoofed F9P gave valid ones of ±2e11 m.
MAX_PSEUDORANGE_M = 1e14
_RANGE_VALID, _CARRIER_VALID = 0x01, 0x02
_NO_CARRIER_SIGMA = 0x0F
# RXM-RAW's quality indicator.
_CODE_LOCKED, _CARRIER_LOCKED = 4, 5


def _checked_time_of_week(tow_s: float) -> float:
    # A clock that is some milliseconds out can tag an epoch just outside its week.
    if not -1 <= tow_s <= _WEEK_S + 1:
        raise ValueError("the time tag is outside the week")
    return tow_s


def parse_rawx(payload: bytes) -> RawEpoch:
    tow_s, week, leap_s, status, version = RAWX_HEADER.unpack_from(payload)
    observations = []
    for block in _RAWX_BLOCK.iter_unpack(payload[RAWX_HEADER.size :]):
        range_m, cycles, doppler_hz, gnss_id, sv_id, sig_id, freq_id, lock_ms, cn0, sigma, tracking = block
        names = NAMES.get((gnss_id, sv_id, sig_id if version else 0))
        if names is None or not (tracking & _RANGE_VALID and 0 < abs(range_m) < MAX_PSEUDORANGE_M):
            continue
        has_carrier = tracking & _CARRIER_VALID and sigma & 0x0F != _NO_CARRIER_SIGMA
        observations.append(
            Observation(
                names[0],
                names[1],
                range_m,
                cycles if has_carrier and cycles and isfinite(cycles) else None,
                doppler_hz if isfinite(doppler_hz) else None,
                float(cn0),
                lock_ms / 1000,
                lock_ms == 0,
                tracking >> 2 & 0x03,
                GLONASS_CHANNELS.get(freq_id) if gnss_id == GLONASS_ID else None,
            )
        )
    return RawEpoch(
        week,
        _checked_time_of_week(tow_s),
        tuple(observations),
        leap_s=leap_s if status & 0x01 else None,
        clock_reset=bool(status & 0x02),
    )


def parse_sfrbx(payload: bytes) -> NavFrame | None:
    gnss_id, sv_id, sig_id, freq_id, word_count = struct.unpack_from("5B", payload)
    words = struct.unpack(f"<8x{word_count}I", payload)
    names = NAMES.get((gnss_id, sv_id, sig_id))
    if names is None:
        return None
    return NavFrame(*names, words, GLONASS_CHANNELS.get(freq_id) if gnss_id == GLONASS_ID else None)


def _legacy_names(sv_id: int) -> tuple[str, str] | None:
    """Before gnssId there was one list of numbers, in which GPS and SBAS have their PRNs."""
    return NAMES.get((0, sv_id, 0)) or NAMES.get((1, sv_id, 0))


def parse_legacy_raw(payload: bytes) -> RawEpoch:
    tow_ms, week = RAW_HEADER.unpack_from(payload)
    observations = []
    for block in _RAW_BLOCK.iter_unpack(payload[RAW_HEADER.size :]):
        cycles, range_m, doppler_hz, sv_id, quality, cn0, loss_of_lock = block
        names = _legacy_names(sv_id)
        if names is None or quality < _CODE_LOCKED or not 0 < abs(range_m) < MAX_PSEUDORANGE_M:
            continue
        observations.append(
            Observation(
                *names,
                range_m,
                carrier_cycles=cycles if quality >= _CARRIER_LOCKED and cycles and isfinite(cycles) else None,
                doppler_hz=doppler_hz if isfinite(doppler_hz) else None,
                cn0_dbhz=float(cn0),
                lost_lock=bool(loss_of_lock & 0x01),
                half_cycle_state=loss_of_lock >> 1 & 0x01,
            )
        )
    return RawEpoch(max(week, 0), _checked_time_of_week(tow_ms / 1000), tuple(observations))


def parse_legacy_sfrb(payload: bytes) -> NavFrame | None:
    sv_id, *words = _SFRB.unpack(payload)
    names = NAMES.get((0, sv_id, 0))
    if names is None:
        return None
    return NavFrame(*names, tuple(word & 0xFFFFFF for word in words), parity_stripped=True)
