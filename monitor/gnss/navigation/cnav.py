"""The civil navigation message on L2C and L5 of GPS and QZSS (IS-GPS-200 30.3, IS-GPS-705 20.3).

It is read for health and inter-signal corrections. Orbit and clock always come from LNAV.
"""

from drivers.records import NavFrame
from monitor.gnss.navigation.assembly import Parts, Reception
from monitor.gnss.navigation.bulletin import DataSet, News, announce, flagged, warning
from monitor.gnss.navigation.checks import crc24q
from monitor.gnss.navigation.layout import Layout, joined, signed, spare, unsigned

PREAMBLE = 0x8B
BANDS = frozenset("125")

# A message is this header, a body and a CRC.
HEADER = Layout(
    unsigned("preamble", 8),
    unsigned("prn", 6),
    unsigned("type", 6),
    unsigned("next_tow_s", 17, 6),
    unsigned("alert", 1),
)
BODY_BITS = 238
HEALTH_TYPE, DELAY_TYPE = 10, 30
BODIES = {
    HEALTH_TYPE: Layout(spare(13), *(unsigned(band, 1) for band in "125"), spare(222)),
    DELAY_TYPE: Layout(
        spare(89 + 13),
        *(signed(name, 13, 2**-35) for name in ("isc_l1ca", "isc_l2c", "isc_l5i", "isc_l5q")),
        spare(84),
    ),
}

_UNAVAILABLE_S = -4096 * 2**-35


def decode(frame: NavFrame, parts: Parts, now: Reception) -> News | None:
    if len(frame.words) != 10 or crc24q(bits := joined(frame.words, 32) >> 20):
        return None
    header_bits, body = divmod(bits >> 24, 1 << BODY_BITS)
    header = HEADER.unpack(header_bits)
    # QZSS sends the low six bits of its PRN, which are its RINEX number.
    if header["preamble"] != PREAMBLE or header["prn"] != int(frame.satellite[1:]):
        return None
    sent_gps_s = now.dated(header["next_tow_s"])
    if header["alert"]:
        return warning("CNAV", sent_gps_s)
    if header["type"] not in BODIES:
        return None
    parts.put(int(header["type"]), body, sent_gps_s)
    health, delays = parts.get(HEALTH_TYPE, sent_gps_s), parts.get(DELAY_TYPE, sent_gps_s)
    if health is None:
        return None
    unhealthy = flagged(BODIES[HEALTH_TYPE].unpack(health))
    terms = {} if delays is None else BODIES[DELAY_TYPE].unpack(delays)
    known = {name: delay_s for name, delay_s in terms.items() if delay_s != _UNAVAILABLE_S}
    return announce("CNAV", sent_gps_s, BANDS, unhealthy, DataSet(None, 0.0, known) if terms else None)
