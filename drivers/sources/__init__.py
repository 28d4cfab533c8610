"""Live receivers as byte streams: a serial device, a TCP server or gpsd."""

from urllib.parse import urlsplit

from drivers.errors import UsageError
from drivers.sources.link import Link
from drivers.sources.network import GPSD_PORT, GpsdSource, TcpSource
from drivers.sources.serial_port import SerialSource

__all__ = ["GpsdSource", "Link", "SerialSource", "Source", "TcpSource", "parse_source"]

Source = SerialSource | TcpSource | GpsdSource

_FORMS = "give a serial device such as /dev/ttyACM0, tcp://HOST:PORT or gpsd://HOST[:PORT][/DEVICE]"
_MAX_BAUD = 4_000_000


def parse_source(text: str, baud: int) -> Source:
    """Checks the form only; `await source.open()` finds out whether a receiver is there."""
    text = text.strip()
    if not text or "\0" in text:
        raise UsageError(f"{text!r} is not a source: {_FORMS}")
    if "://" in text:
        return _network_source(text)
    if not 0 < baud <= _MAX_BAUD:
        raise UsageError(f"{baud} is not a baud rate: receivers use rates such as 38400 or 460800")
    return SerialSource(text, baud)


def _network_source(text: str) -> Source:
    if "@" in text:
        raise UsageError(f"a source has no user name or password: {_FORMS}")
    try:
        url = urlsplit(text)
        host, port = url.hostname, url.port
        (host or "").encode("idna")
    except ValueError:
        raise UsageError(f"{text} has a bad host or port: {_FORMS}") from None
    path = url.path.rstrip("/")
    if host and port != 0 and not url.query and not url.fragment:
        if url.scheme == "tcp" and port and not path:
            return TcpSource(host, port)
        if url.scheme == "gpsd":
            return GpsdSource(host, port or GPSD_PORT, path or None)
    raise UsageError(f"{text} is not a source: {_FORMS}")
