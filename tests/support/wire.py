"""Frames for tests, built without the drivers' own checksum code where a library can do it."""

import struct
from functools import reduce
from operator import xor

from pyrtcm import calc_crc24q
from pyubx2 import calc_checksum


def ubx(message_class, message_id, payload=b""):
    body = struct.pack("<BBH", message_class, message_id, len(payload)) + payload
    return b"\xb5\x62" + body + calc_checksum(body)


def nmea(body, ending="\r\n"):
    return f"${body}*{reduce(xor, body.encode()):02X}{ending}".encode()


def rtcm(message_type, rest=b""):
    payload = struct.pack(">H", message_type << 4) + rest
    head = struct.pack(">BH", 0xD3, len(payload)) + payload
    return head + calc_crc24q(head).to_bytes(3, "big")


def measurement(gnss_id=0, sv_id=5, sig_id=0, *, range_m=2.1e7, cycles=1.1e8, doppler_hz=-500.0, **fields):
    fields = {"freq_id": 0, "lock_ms": 3000, "carrier_sigma": 1, "tracking": 0x07} | fields
    head = struct.pack("<ddfBBB", range_m, cycles, doppler_hz, gnss_id, sv_id, sig_id)
    return head + struct.pack(
        "<BHBBBBBx",
        fields["freq_id"],
        fields["lock_ms"],
        42,
        5,
        fields["carrier_sigma"],
        5,
        fields["tracking"],
    )


def rawx(measurements=(), tow_s=1000.0, week=2200, status=1):
    header = struct.pack("<dHbBBB2x", tow_s, week, 18, len(measurements), status, 1)
    return ubx(0x02, 0x15, header + b"".join(measurements))


def sfrbx(gnss_id=0, sv_id=5, sig_id=0, freq_id=0, words=tuple(range(10))):
    return ubx(
        0x02,
        0x13,
        struct.pack(f"<8B{len(words)}I", gnss_id, sv_id, sig_id, freq_id, len(words), 0, 2, 0, *words),
    )


def mon_ver(*extensions, software="EXT CORE 1.00 (0fa0ae)", hardware="00190000"):
    fields = [
        software.ljust(30, "\0"),
        hardware.ljust(10, "\0"),
        *(line.ljust(30, "\0") for line in extensions),
    ]
    return ubx(0x0A, 0x04, "".join(fields).encode())


GGA = nmea("GNGGA,150134.00,4423.98871,N,00856.25987,E,1,12,0.56,57.3,M,47.0,M,,")


def damaged(data, rng, wounds):
    """`data` with bytes changed, lost, repeated and added at random places."""
    data = bytearray(data)
    for _ in range(wounds):
        at, length = rng.randrange(len(data) + 1), rng.choice((1, 1, 2, 5, 40))
        replacements = (
            rng.randbytes(length),
            b"",
            data[at : at + length] * 2,
            bytes([rng.choice(b"9 -.e>\n$")]) * length,
        )
        data[at : at + length] = rng.choice(replacements)
    return bytes(data)
