"""The receiver's own fix, and what it says of jamming and spoofing.

These arrive in every epoch, and pyubx2 takes 0.1 to 0.25 ms for each, so the few fields are read directly.
Each parser takes a payload and raises ValueError or struct.error if it is malformed.
"""

import struct
from typing import Literal

from drivers.records import InterferenceStatus, RadioPath, ReceiverFix, Threat

_PVT = struct.Struct("<I16xBB2xiii4xII30xH")
_POSITION_FIX_TYPES = (2, 3, 4)  # 2D, 3D, with dead reckoning; not dead reckoning alone or time only
_RTK: dict[int, Literal["float", "fixed"]] = {1: "float", 2: "fixed"}
_MON_RF_BLOCK = struct.Struct("<xB12xHB7x")
_FULL_GAIN, _FULL_NARROWBAND = 8191, 255


def parse_nav_pvt(payload: bytes) -> ReceiverFix:
    fields = _PVT.unpack_from(payload)
    tow_ms, fix_type, flags, longitude, latitude, height_mm, horizontal_mm, vertical_mm, flags3 = fields
    fix_ok, position_invalid = flags & 0x01, flags3 & 0x01
    if fix_type not in _POSITION_FIX_TYPES or not fix_ok or position_invalid:
        return ReceiverFix("NAV-PVT", tow_ms / 1000, None)
    if abs(latitude) > 90e7 or abs(longitude) > 180e7:
        raise ValueError("the position is not on the globe")
    return ReceiverFix(
        "NAV-PVT",
        gps_tow_s=tow_ms / 1000,
        utc_day_s=None,
        latitude_deg=latitude / 1e7,
        longitude_deg=longitude / 1e7,
        height_m=height_mm / 1000,
        horizontal_accuracy_m=horizontal_mm / 1000,
        vertical_accuracy_m=vertical_mm / 1000,
        rtk=_RTK.get(flags >> 6),
    )


def parse_nav_status(payload: bytes) -> InterferenceStatus:
    (flags,) = struct.unpack_from("7xB", payload)
    return InterferenceStatus("NAV-STATUS", spoofing=Threat(flags >> 3 & 0x03))


def _path(gain: int, narrowband: int) -> RadioPath:
    return RadioPath(gain / _FULL_GAIN, narrowband / _FULL_NARROWBAND)


def parse_mon_hw(payload: bytes) -> InterferenceStatus:
    gain, flags = struct.unpack_from("<18xH2xB", payload)
    # Generation 6 has a longer table of pins before its narrow-band figure.
    narrowband = payload[{60: 45, 68: 53}[len(payload)]] if len(payload) in (60, 68) else 0
    return InterferenceStatus("MON-HW", jamming=Threat(flags >> 2 & 0x03), paths=(_path(gain, narrowband),))


def parse_mon_rf(payload: bytes) -> InterferenceStatus:
    blocks = list(_MON_RF_BLOCK.iter_unpack(payload[4:]))
    worst = max((flags & 0x03 for flags, _, _ in blocks), default=0)
    return InterferenceStatus("MON-RF", Threat(worst), paths=tuple([_path(*block[1:]) for block in blocks]))


def parse_sec_sig(payload: bytes) -> InterferenceStatus | None:
    version, flags = struct.unpack_from("BB", payload)
    if version == 1:
        jamming, spoofing = struct.unpack_from("4xB3xB", payload)
    elif version >= 2:  # as pyubx2 does; a newer firmware must not silence these warnings
        jamming, spoofing = flags, flags >> 3
    else:
        return None
    return InterferenceStatus("SEC-SIG", _detector_state(jamming & 0x07), _detector_state(spoofing & 0x0F))


def _detector_state(bits: int) -> Threat:
    """An "enabled" bit with the state above it. A state that u-blox has not defined says nothing."""
    state = bits >> 1
    return Threat(state) if bits & 0x01 and state <= Threat.SEVERE else Threat.UNKNOWN
