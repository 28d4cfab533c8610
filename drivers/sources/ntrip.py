"""A mount point of an NTRIP caster. No message here holds the user name or the password."""

import asyncio
import ssl
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from math import inf
from time import monotonic
from typing import ClassVar
from urllib.parse import quote

from drivers.errors import RaimdError
from drivers.sources.link import Link
from drivers.sources.network import authority, connect
from drivers.wire.nmea import gga_sentence
from drivers.wire.ntrip.protocol import Answer, Reply, request
from drivers.wire.ntrip.table import Position, SourceTable

Whereabouts = Callable[[], Position | None]

ANSWER_TIMEOUT_S = 10.0
_TABLE_TIMEOUT_S = 10.0
_TABLE_LIFE_S = 600.0


class CasterError(RaimdError):
    """The caster was reached and gave no stream, so it may count the attempt against us."""


class NoMountError(CasterError):
    """Also what a caster says while a station is off the air."""


class LoginError(CasterError):
    """Trying again is unlikely to help."""


class NoPositionError(RaimdError):
    """The mount point needs the rover's position, and there is none yet."""


class _CasterLink(Link):
    """Gives the body of the reply."""

    def __init__(self) -> None:
        super().__init__()
        self.reply = Reply()

    def data_received(self, data: bytes) -> None:
        super().data_received(self.reply.feed(data))
        if self.reply.ended:
            self.close()

    async def answered(self) -> None:
        while self.reply.answer is None and not self._closed.is_set():
            await self._next_change()


def position_sentence(position: Position) -> bytes:
    return gga_sentence(*position, datetime.now(UTC))


@dataclass
class NtripSource:
    host: str
    port: int
    mount: str
    tls: ssl.SSLContext | None = None
    login: str | None = field(default=None, repr=False)  # USER:PASSWORD
    send_position: bool | None = None  # None: if the source table asks for it
    network: ClassVar[bool] = True
    _version: int = field(default=2, init=False)
    _table: SourceTable = field(default_factory=SourceTable, init=False, repr=False)
    _table_at_s: float = field(default=-inf, init=False)

    def __str__(self) -> str:
        return f"{self._caster}/{self.mount}"

    @property
    def _caster(self) -> str:
        return f"{'ntrips' if self.tls else 'ntrip'}://{authority(self.host, self.port)}"

    @property
    def wants_position(self) -> bool:
        listed = self._table.mounts.get(self.mount)
        return bool(listed and listed.wants_position) if self.send_position is None else self.send_position

    async def open(self, whereabouts: Whereabouts = lambda: None) -> Link:
        """If `wants_position`, the caller then writes `position_sentence` at once and from time to time."""
        if self.send_position is None and self.mount not in self._table.mounts:
            await self._fetch_table()
        position = whereabouts() if self.wants_position else None
        if self.wants_position and position is None:
            raise NoPositionError(f"{self} needs the receiver's position, which is not known yet")
        if not self.mount and self._table.mounts:
            raise self.no_mount(whereabouts())
        link = await self._ask(self.mount, position_sentence(position) if position else b"")
        if link.reply.answer == Answer.STREAM:
            return link
        async with link:
            if link.reply.answer == Answer.TABLE:
                await self._read_table(link)
        raise await self._refusal(link.reply.answer, link.reply.status, whereabouts)

    def no_mount(self, position: Position | None) -> NoMountError:
        others = self._table.suggestions(self.mount, position)
        if self.mount in self._table.mounts:
            return NoMountError(f"{self._caster} lists {self.mount}, but it is off the air: {others}")
        lack = f"has no mount point {self.mount}" if self.mount else "needs a mount point after its port"
        return NoMountError(f"{self._caster} {lack}: {others}")

    async def _ask(self, mount: str, gga: bytes = b"") -> _CasterLink:
        """Most casters of version 1 take either request; the others hang up on the newer one."""
        link = await self._ask_as(self._version, mount, gga)
        if self._version == 2 and link.reply.answer in (None, Answer.NOT_UNDERSTOOD):
            link.close()
            link = await self._ask_as(1, mount, gga)
            self._version = 2 if link.reply.answer in (None, Answer.NOT_UNDERSTOOD) else 1
        return link

    async def _ask_as(self, version: int, mount: str, gga: bytes) -> _CasterLink:
        cure = "check the address, the port and this computer's network"
        link = await connect(_CasterLink, self.host, self.port, self._caster, cure, self.tls)
        host = authority(self.host.encode("idna").decode(), self.port)
        link.write(request(host, quote(mount, safe="/+,=:!$()*"), version, self.login, gga))
        try:
            async with asyncio.timeout(ANSWER_TIMEOUT_S):
                await link.answered()
        except BaseException as error:
            link.close()
            if isinstance(error, TimeoutError):
                cure = "it may be overloaded, or not an NTRIP caster"
                raise CasterError(
                    f"{self._caster} is silent: it takes the connection but does not answer; {cure}"
                ) from None
            raise
        return link

    async def _fetch_table(self) -> None:
        if monotonic() - self._table_at_s > _TABLE_LIFE_S:
            async with await self._ask("") as link:
                if link.reply.answer in (Answer.TABLE, Answer.STREAM, Answer.WEB_PAGE):
                    await self._read_table(link)
                elif link.reply.answer is not None:
                    self._table_at_s = monotonic()

    async def _read_table(self, link: _CasterLink) -> None:
        self._table, self._table_at_s = SourceTable(), monotonic()
        with suppress(TimeoutError):
            async with asyncio.timeout(_TABLE_TIMEOUT_S if link.reply.answer == Answer.TABLE else 1):
                while not self._table.complete and (data := await link.read()):
                    self._table.feed(data)

    async def _refusal(self, answer: Answer | None, status: int, whereabouts: Whereabouts) -> CasterError:
        caster = self._caster
        if answer in (Answer.TABLE, Answer.NO_MOUNT):
            with suppress(RaimdError):
                await self._fetch_table()
            return self.no_mount(whereabouts())
        if answer == Answer.BAD_LOGIN and self.login is None:
            return LoginError(
                f"{self} needs a user name and password: write ntrip://USER:PASSWORD@HOST/MOUNT"
            )
        if answer == Answer.BAD_LOGIN:
            return LoginError(f"{self} refused the user name or password: check them, and the account")
        if answer == Answer.FORBIDDEN:
            return LoginError(
                f"{self} is forbidden to this account or address (status 403): ask its operator"
            )
        if answer is None:
            cure = "it may be full or have banned this address" + ("" if self.tls else ", or want ntrips://")
            return CasterError(f"{caster} hung up without an answer: {cure}")
        if answer == Answer.WEB_PAGE:
            return CasterError(
                f"{self} gives a web page: check the port, and that this network needs no sign-in"
            )
        if answer == Answer.NOT_NTRIP:
            return CasterError(f"{caster} does not answer as a caster does: for a plain stream use tcp://")
        cure = (
            "it has moved; ask its operator where"
            if status // 100 == 3
            else "it may be busy, or the account in use"
        )
        return CasterError(f"{self} refused with status {status}: {cure}")
