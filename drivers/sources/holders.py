"""Which other programs have a serial device open, and what to do about it."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

CONSOLE_CURE = "turn the serial login shell off with `sudo raspi-config` (Interface Options, Serial Port)"
MODEM_MANAGER_CURE = "install raimd's udev rule, or run `sudo systemctl disable --now ModemManager`"
# These read from a port, or write to it, without taking its lock.
_CURES = {
    "gpsd": "share the receiver through gpsd://localhost, or run `sudo systemctl stop gpsd.socket gpsd`",
    "ModemManager": MODEM_MANAGER_CURE,
    "agetty": CONSOLE_CURE,
    "login": CONSOLE_CURE,
    "str2str": "read str2str's TCP output with tcp://HOST:PORT, or stop it",
}


@dataclass(frozen=True)
class Holder:
    name: str
    process_id: int

    def __str__(self) -> str:
        return f"{self.name} (process {self.process_id})"

    @property
    def known_rival(self) -> bool:
        return self.name in _CURES

    @property
    def cure(self) -> str:
        return _CURES.get(self.name, "stop that program, as two readers each get only part of the bytes")


def holders_of(device: str) -> list[Holder]:
    """Known rivals first, then the newest. Only root can see other users' processes."""
    target = os.path.realpath(device)
    holders = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if int(process.name) != os.getpid() and _has_open(process, target):
                name = (process / "comm").read_text(errors="replace").strip()
                holders.append(Holder(name, int(process.name)))
    return sorted(holders, key=lambda holder: (not holder.known_rival, -holder.process_id))


def _has_open(process: Path, target: str) -> bool:
    for descriptor in (process / "fd").iterdir():
        with suppress(FileNotFoundError):
            if str(descriptor.readlink()) == target:
                return True
    return False
