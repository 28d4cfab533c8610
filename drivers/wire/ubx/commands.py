"""The commands that turn raimd's messages on. All act on RAM only: a power cycle undoes them."""

from typing import NamedTuple

from pyubx2 import POLL, SET, SET_LAYER_RAM, TXN_NONE, UBX_MSGIDS, UBXMessage

from drivers.wire.framing import Frame
from drivers.wire.ubx.frame import payload_of

_RAW = ("RXM-RAWX", "RXM-SFRBX")
_OPTIONAL_SINCE_M8 = ("NAV-PVT", "NAV-STATUS", "MON-HW")
_OPTIONAL_SINCE_9 = ("NAV-PVT", "NAV-STATUS", "MON-RF", "SEC-SIG")
_JAMMING_MONITOR = "the jamming monitor"
_FIRST_RAWX_PROTOCOL = 15
_MESSAGE_IDS = {name: ids for ids, name in UBX_MSGIDS.items()}
# As CFG-PRT numbers them; MON-COMMS counts from one.
_PORTS = {1: "UART1", 2: "UART2", 3: "USB"}

# Old firmware answers only the first of these and the newest only the second.
PORT_POLLS = (
    UBXMessage("CFG", "CFG-PRT", POLL).serialize(),
    UBXMessage("MON", "MON-COMMS", POLL).serialize(),
)


class Command(NamedTuple):
    purpose: str
    frame: bytes
    required: bool


def port_in(frame: Frame) -> str | None:
    """The receiver's name for the port that this reply to one of PORT_POLLS came through."""
    payload = payload_of(frame.data)
    if frame.kind == "CFG-PRT" and payload:
        return _PORTS.get(payload[0])
    if frame.kind == "MON-COMMS" and len(payload) > 2:
        return _PORTS.get((payload[2] >> 2 & 0x07) - 1)
    return None


def legacy_commands(protocol: float) -> list[Command]:
    """For M8 and earlier. CFG-MSG with a single rate applies to the port that it arrives on."""
    raw = _RAW if protocol >= _FIRST_RAWX_PROTOCOL else ("RXM-RAW", "RXM-SFRB")
    commands = [
        Command(
            name,
            UBXMessage("CFG", "CFG-MSG", SET, payload=_MESSAGE_IDS[name] + b"\1").serialize(),
            name in raw,
        )
        for name in (*raw, *_OPTIONAL_SINCE_M8)
    ]
    # The thresholds are the factory's, and the two bit patterns are the ones that u-blox prescribes.
    monitor = UBXMessage(
        "CFG",
        "CFG-ITFM",
        SET,
        bbThreshold=3,
        cwThreshold=15,
        algorithmBits=0x16B156,
        enable=1,
        generalBits=0x31E,
    )
    return [*commands, Command(_JAMMING_MONITOR, monitor.serialize(), required=False)]


def keyed_commands(port: str) -> list[Command]:
    """For generation 9 and later. One unknown key sinks a whole CFG-VALSET, so each key goes alone."""
    commands = [
        Command(name, _turn_on(f"CFG_MSGOUT_UBX_{name.replace('-', '_')}_{port}"), name in _RAW)
        for name in (*_RAW, *_OPTIONAL_SINCE_9)
    ]
    return [*commands, Command(_JAMMING_MONITOR, _turn_on("CFG_ITFM_ENABLE"), required=False)]


def _turn_on(key: str) -> bytes:
    return bytes(UBXMessage.config_set(SET_LAYER_RAM, TXN_NONE, [(key, 1)]).serialize())
