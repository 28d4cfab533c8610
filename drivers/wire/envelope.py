"""A base's frames inside the receiver's stream, so that one recording holds both in their order of arrival.

Each is the payload of a UBX frame of a class that u-blox does not use, which other programs skip. The
message id says what the payload is; a new form of payload gets a new id.
"""

from drivers.wire.framing import Frame
from drivers.wire.station import StationDecoder, StationRecord
from drivers.wire.ubx.frame import ENVELOPE_CLASS, MAX_ENVELOPE_BYTES, payload_of, ubx_frame

ENVELOPE_KINDS = ("BASE-RTCM", "BASE-UBX", "BASE-MOVED")
_RTCM_ID, _UBX_ID, _MOVED_ID = 1, 2, 3
# Were its envelope cut or damaged, a plain RAWX of the base would pass for the receiver's own.
_INVERTED = bytes(255 - octet for octet in range(256))

MAY_HAVE_MOVED = ubx_frame(ENVELOPE_CLASS, _MOVED_ID)


def wrapped(frame: bytes) -> bytes:
    """One whole RTCM or UBX frame of the base."""
    if frame[0] == 0xD3:
        return ubx_frame(ENVELOPE_CLASS, _RTCM_ID, frame)
    hidden = frame.translate(_INVERTED)
    pieces = (
        hidden[start : start + MAX_ENVELOPE_BYTES] for start in range(0, len(frame), MAX_ENVELOPE_BYTES)
    )
    return b"".join(ubx_frame(ENVELOPE_CLASS, _UBX_ID, piece) for piece in pieces)


def unwrap(envelope: Frame, decoder: StationDecoder) -> list[StationRecord]:
    if envelope.kind == "BASE-MOVED":
        records = decoder.finish()
        decoder.doubt_place()
        return records
    payload = payload_of(envelope.data)
    return decoder.feed(payload if envelope.kind == "BASE-RTCM" else payload.translate(_INVERTED))
