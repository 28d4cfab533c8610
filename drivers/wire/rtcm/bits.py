"""The fields of an RTCM 3 message, which keep to no byte boundary."""

_HEADER_BYTES = _CRC_BYTES = 3


class Bits:
    """Reads a frame's fields in order, from the one after its message type. ValueError past the end."""

    def __init__(self, frame: bytes) -> None:
        payload = frame[_HEADER_BYTES:-_CRC_BYTES]
        self._value = int.from_bytes(payload)
        self._left = 8 * len(payload)
        self.message_type = self.unsigned(12)

    def unsigned(self, width: int) -> int:
        self._left -= width
        if self._left < 0:
            raise ValueError("the message is shorter than its fields")
        return self._value >> self._left & (1 << width) - 1

    def signed(self, width: int) -> int:
        sign = 1 << width - 1
        return (self.unsigned(width) ^ sign) - sign

    def sign_magnitude(self, width: int) -> int:
        negative, magnitude = self.unsigned(1), self.unsigned(width - 1)
        return -magnitude if negative else magnitude

    def measured(self, width: int, scale: float) -> float:
        """A signed field whose most negative value means "not measured", given as NaN."""
        return self.measured_column(1, width, scale)[0]

    def column(self, count: int, width: int) -> list[int]:
        block, mask = self.unsigned(count * width), (1 << width) - 1
        return [block >> shift & mask for shift in range((count - 1) * width, -1, -width)]

    def measured_column(self, count: int, width: int, scale: float) -> list[float]:
        sign, missing = 1 << width - 1, float("nan")
        return [
            missing if raw == sign else ((raw ^ sign) - sign) * scale for raw in self.column(count, width)
        ]

    def mask(self, width: int) -> list[int]:
        """The places of the set bits, from 0 for the first."""
        return [place for place, bit in enumerate(f"{self.unsigned(width):0{width}b}") if bit == "1"]
