"""Receivers behind a TCP server, such as ser2net or str2str, or behind gpsd."""

import asyncio
import json
import os
import socket
import ssl
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from drivers.errors import RaimdError
from drivers.sources.link import Link

GPSD_PORT = 2947
_TIMEOUT_S = 5

_AnyLink = TypeVar("_AnyLink", bound=Link)


def authority(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


async def connect(
    kind: type[_AnyLink], host: str, port: int, name: str, cure: str, tls: ssl.SSLContext | None = None
) -> _AnyLink:
    try:
        async with asyncio.timeout(_TIMEOUT_S):
            return (await asyncio.get_running_loop().create_connection(kind, host, port, ssl=tls))[1]
    except socket.gaierror:
        raise RaimdError(
            f"cannot reach {name}: the host name is unknown; check its spelling and the network"
        ) from None
    except ssl.SSLCertVerificationError as error:
        cause = f"its certificate is not trusted ({error.verify_message.rstrip('.')})"
        raise RaimdError(f"cannot reach {name}: {cause}; check base.ca_file, the name and the date") from None
    except (ssl.SSLError, ConnectionResetError) as error:
        cause = "it does not speak TLS on this port; try ntrip://" if tls else f"{error.strerror}; {cure}"
        raise RaimdError(f"cannot reach {name}: {cause}") from None
    except TimeoutError:
        cure = f"it may not speak TLS on this port; {cure}" if tls else cure
        raise RaimdError(f"cannot reach {name}: no answer in {_TIMEOUT_S} s; {cure}") from None
    except OSError as error:
        # With several addresses to try, asyncio merges their errors into one that has no number.
        cause = os.strerror(error.errno).lower() if error.errno else "connection refused"
        raise RaimdError(f"cannot reach {name}: {cause}; {cure}") from None


@dataclass(frozen=True)
class TcpSource:
    host: str
    port: int
    network: ClassVar[bool] = True
    writable: ClassVar[bool] = True

    def __str__(self) -> str:
        return f"tcp://{authority(self.host, self.port)}"

    async def open(self) -> Link:
        return await connect(Link, self.host, self.port, str(self), "check that its server is running")


@dataclass(frozen=True)
class GpsdSource:
    """gpsd in raw mode, in which it passes on each of the receiver's frames unchanged."""

    host: str
    port: int = GPSD_PORT
    device: str | None = None
    network: ClassVar[bool] = True
    writable: ClassVar[bool] = False

    def __str__(self) -> str:
        return f"gpsd://{authority(self.host, self.port)}{self.device or ''}"

    async def open(self) -> Link:
        cure = "start it with `sudo systemctl start gpsd`; it listens to other hosts only with -G"
        link = await connect(Link, self.host, self.port, str(self), cure)
        try:
            async with asyncio.timeout(_TIMEOUT_S):
                await self._watch(link)
        except (TimeoutError, ValueError, LookupError, TypeError, RecursionError):
            link.close()
            raise RaimdError(f"{self} does not answer as gpsd does; for a plain stream use tcp://") from None
        except BaseException:
            link.close()
            raise
        link.stop_writing()
        return link

    async def _watch(self, link: Link) -> None:
        # Nothing is sent before the greeting: a mistaken port might lead straight to a receiver.
        await _reply(link, "VERSION")
        link.write(b"?DEVICES;\n")
        paths = [str(device["path"]) for device in (await _reply(link, "DEVICES"))["devices"]]
        # Naming the device keeps a second receiver's frames out of the stream.
        watch = {"enable": True, "json": False, "raw": 2, "device": self._chosen(paths)}
        link.write(f"?WATCH={json.dumps(watch)};\n".encode())
        await _reply(link, "WATCH")

    def _chosen(self, paths: list[str]) -> str:
        receivers = [path for path in paths if not path.startswith(("/dev/pps", "ntrip:", "dgpsip:"))]
        listed = ", ".join(receivers)
        if not receivers:
            raise RaimdError(f"{self} has no receiver: plug one in, or set DEVICES in /etc/default/gpsd")
        if self.device is None and len(receivers) > 1:
            raise RaimdError(f"{self} has several receivers ({listed}): name one, as in {self}{receivers[0]}")
        if self.device is not None and self.device not in receivers:
            raise RaimdError(f"gpsd does not have {self.device}; it has {listed}")
        return self.device or receivers[0]


async def _reply(link: Link, wanted_class: str) -> Any:
    while True:
        reply = json.loads(await link.read_line())
        if reply["class"] == "ERROR":
            raise RaimdError(f"gpsd refused: {reply['message']}")
        if reply["class"] == wanted_class:
            return reply
