"""The bit fields of a navigation message as a table. A run of bits is an int, first bit highest."""

import math
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

SEMICIRCLE_RAD = math.pi

Fields = Mapping[str, float]


class Field(NamedTuple):
    name: str
    width: int
    scale: float
    coding: Literal["unsigned", "twos_complement", "sign_magnitude"]


def unsigned(name: str, width: int, scale: float = 1) -> Field:
    return Field(name, width, scale, "unsigned")


def signed(name: str, width: int, scale: float = 1) -> Field:
    return Field(name, width, scale, "twos_complement")


def angle(name: str, width: int, power: int) -> Field:
    """An angle or its rate, sent in units of 2**power semicircles and read in radians."""
    return signed(name, width, 2.0**power * SEMICIRCLE_RAD)


def sign_magnitude(name: str, width: int, scale: float) -> Field:
    return Field(name, width, scale, "sign_magnitude")


def spare(width: int) -> Field:
    """Bits that are reserved, or of no use here."""
    return unsigned("", width)


class Layout:
    """Fields in the order of transmission."""

    def __init__(self, *fields: Field) -> None:
        self.width = shift = sum(field.width for field in fields)
        self._places: dict[str, tuple[int, int, int, float, str]] = {}
        for name, width, scale, coding in fields:
            shift -= width
            if name:
                sign_bit = 0 if coding == "unsigned" else 1 << width - 1
                self._places[name] = (shift, (1 << width) - 1, sign_bit, scale, coding)

    def read(self, bits: int, name: str) -> float:
        shift, mask, sign_bit, scale, coding = self._places[name]
        count = bits >> shift & mask
        if count & sign_bit:
            count = sign_bit - count if coding == "sign_magnitude" else count - 2 * sign_bit
        return count * scale

    def unpack(self, bits: int) -> dict[str, float]:
        return {name: self.read(bits, name) for name in self._places}

    def without(self, bits: int, *names: str) -> int:
        """The bits with those fields zeroed, where the layout has them."""
        for name in names:
            if place := self._places.get(name):
                bits &= ~(place[1] << place[0])
        return bits

    def pack(self, values: Fields) -> int:
        """The inverse of `unpack`. Missing values are zero; one too large wraps, as weeks and angles do."""
        bits = 0
        for name, (shift, mask, sign_bit, scale, coding) in self._places.items():
            count = round(values.get(name, 0) / scale)
            if count < 0 and coding == "sign_magnitude":
                count = sign_bit - count
            bits |= (count & mask) << shift
        return bits


def joined(pieces: Iterable[int], width: int) -> int:
    """The low `width` bits of each piece, one after another."""
    bits, mask = 0, (1 << width) - 1
    for piece in pieces:
        bits = bits << width | piece & mask
    return bits


def split(bits: int, width: int, count: int) -> tuple[int, ...]:
    """The inverse of `joined`."""
    mask = (1 << width) - 1
    return tuple(bits >> shift & mask for shift in range(width * (count - 1), -1, -width))
