"""The error-detecting codes of the navigation messages. Damage is detected, never corrected."""

from collections.abc import Iterable

from drivers.wire import checksums

_BCH_POLYNOMIAL = 0b10011


def _remainder(bits: int, polynomial: int) -> int:
    """Of the division over GF(2) of `bits`, followed by room for the check, by the polynomial."""
    degree = polynomial.bit_length() - 1
    bits <<= degree
    while bits >> degree:
        bits ^= polynomial << bits.bit_length() - 1 - degree
    return bits


def _parities(bits: int, masks: Iterable[int]) -> int:
    check = 0
    for mask in masks:
        check = check << 1 | (bits & mask).bit_count() & 1
    return check


def crc24q(bits: int) -> int:
    """CRC-24Q (IS-GPS-200 30.3.5.1). Leading zeros do not count; a message with its CRC gives 0."""
    return checksums.crc24q(bits.to_bytes((bits.bit_length() + 7) // 8))


# IS-GPS-200 table 20-XIV: the data bits, d1 highest, that enter each of D25 to D30.
_LNAV_MASKS = (0xEC7CD2, 0x763E69, 0xBB1F34, 0x5D8F9A, 0xAEC7CD, 0x2DEA27)
_LNAV_FROM_LAST_TWO = (0, 0b010110, 0b101001, 0b111111)  # where D30*, D29* and both enter
_LNAV_HIGH, _LNAV_MIDDLE, _LNAV_LOW = (
    bytes(_parities(byte << shift, _LNAV_MASKS) for byte in range(256)) for shift in (16, 8, 0)
)


def lnav_parity(data: int, previous_parity: int) -> int:
    """The six parity bits, as transmitted, of 24 upright data bits."""
    from_data = _LNAV_HIGH[data >> 16] ^ _LNAV_MIDDLE[data >> 8 & 0xFF] ^ _LNAV_LOW[data & 0xFF]
    return from_data ^ _LNAV_FROM_LAST_TWO[previous_parity & 3]


_BCH_TABLE = bytes(_remainder(data, _BCH_POLYNOMIAL) for data in range(2048))


def bch_parity(data: int) -> int:
    """The four check bits of BeiDou's BCH(15,11) on the low 11 bits (BDS-SIS-ICD-B1I 5.1.3)."""
    return _BCH_TABLE[data & 0x7FF]


# GLONASS ICD 4.7: data bits 9 to 85 take the places of a Hamming code that are no powers of two.
_HAMMING_PLACES = [place for place in range(3, 85) if place.bit_count() > 1]
_HAMMING_MASKS = tuple(
    sum(1 << bit for bit, place in enumerate(_HAMMING_PLACES) if place >> check & 1)
    for check in reversed(range(7))
)


def glonass_check(data: int) -> int:
    """The eight check bits that follow the 77 data bits of a string."""
    check = _parities(data, _HAMMING_MASKS)
    return (data.bit_count() + check.bit_count() & 1) << 7 | check
