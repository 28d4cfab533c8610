"""A receiver that is shared through gpsd."""

import asyncio
import json
import os
from dataclasses import dataclass
from typing import Any, ClassVar

from drivers.errors import RaimdError
from drivers.sources.link import Link
from drivers.sources.network import TIMEOUT_S, authority, connect

GPSD_PORT = 2947
# Receivers from generation 9 on take -z, and the newest have dropped the command behind -e.
UBXTOOL_CURE = (
    "`ubxtool -P 27 -z CFG-MSGOUT-UBX_RXM_RAWX_USB,1 -z CFG-MSGOUT-UBX_RXM_SFRBX_USB,1` "
    "(UART1 in place of USB on a serial line; for an M8 `ubxtool -P 20 -e RAWX -e SFRBX`)"
)
_THIS_HOST = ("localhost", "127.0.0.1", "::1")
_NO_RECEIVER_PATHS = ("/dev/pps", "ntrip:", "dgpsip:")
_NO_RECEIVER_DRIVERS = ("PPS", "RTCM104V2", "RTCM104V3", "AIVDM")


@dataclass(frozen=True)
class GpsdSource:
    """gpsd in raw mode, in which it passes on each of the receiver's frames unchanged."""

    host: str
    port: int = GPSD_PORT
    device: str | None = None  # a path, or a URL such as tcp://HOST:PORT
    network: ClassVar[bool] = True
    writable: ClassVar[bool] = False

    def __str__(self) -> str:
        return self._naming(self.device)

    def _naming(self, device: str | None) -> str:
        return f"gpsd://{authority(self.host, self.port)}" + (f"/{device.lstrip('/')}" if device else "")

    async def open(self) -> Link:
        cure = "start it with `sudo systemctl start gpsd`; it listens to other hosts only with -G"
        link = await connect(Link, self.host, self.port, str(self), cure)
        try:
            # gpsd takes a second over each device that it has to open.
            async with asyncio.timeout(2 * TIMEOUT_S):
                await self._watch(link)
        except (TimeoutError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
            link.close()
            raise RaimdError(f"{self} does not answer as gpsd does; for a plain stream use tcp://") from None
        except BaseException:
            link.close()
            raise
        link.stop_writing()
        return link

    async def _watch(self, link: Link) -> None:
        # Nothing is sent before the greeting: a mistaken port might lead straight to a receiver.
        async with asyncio.timeout(TIMEOUT_S):
            await _reply(link, "VERSION")
        link.write(b"?DEVICES;\n")
        devices = (await _reply(link, "DEVICES"))["devices"]
        if self.device is None and len(_receivers(devices)) > 1:
            # gpsd lists an absent device until a watcher makes it try to open them all.
            link.write(b'?WATCH={"enable":true,"json":false};\n')
            devices = [each for each in (await _reply(link, "DEVICES"))["devices"] if each.get("activated")]
            await _reply(link, "WATCH")
        # Naming the device keeps a second receiver's frames out of the stream.
        watch = {"enable": True, "json": False, "raw": 2, "device": self._chosen(devices)}
        link.write(f"?WATCH={json.dumps(watch)};\n".encode())
        await _reply(link, "WATCH")

    def _chosen(self, devices: list[Any]) -> str:
        receivers = _receivers(devices)
        listed = ", ".join(receivers)
        if self.device is not None:
            paths = [str(device["path"]) for device in devices]
            if same := [path for path in paths if path == self.device] or list(filter(self._is_alias, paths)):
                return same[0]
        if not receivers:
            raise RaimdError(f"{self} has no receiver: plug one in, or set DEVICES in /etc/default/gpsd")
        if self.device is not None:
            raise RaimdError(f"gpsd does not have {self.device}; it has {listed}")
        if len(receivers) > 1:
            raise RaimdError(
                f"{self} has several receivers ({listed}): name one, as in {self._naming(receivers[0])}"
            )
        return receivers[0]

    def _is_alias(self, path: str) -> bool:
        """gpsd knows a device only by the name that it was given, which may be a link or its target."""
        device = self.device or ""
        is_here = self.host in _THIS_HOST and path.startswith("/") and device.startswith("/")
        return is_here and os.path.realpath(path) == os.path.realpath(device)


def _receivers(devices: list[Any]) -> list[str]:
    paths = (str(each["path"]) for each in devices if each.get("driver") not in _NO_RECEIVER_DRIVERS)
    return [path for path in paths if not path.startswith(_NO_RECEIVER_PATHS)]


async def _reply(link: Link, wanted_class: str) -> Any:
    while True:
        reply = json.loads(await link.read_line())
        if reply["class"] == "ERROR":
            message = str(reply["message"])
            if (device := message.removeprefix("Can't assign ")) != message:
                raise RaimdError(f"gpsd cannot open {device}: plug it in, and check that gpsd may read it")
            raise RaimdError(f"gpsd refused: {message}")
        if reply["class"] == wanted_class:
            return reply
