"""A caster on loopback that answers as a test tells it to."""

import asyncio
from contextlib import asynccontextmanager, suppress


def table_of(*mounts):
    """Each mount is a name, a latitude, a longitude and whether it asks for a position."""
    lines = [
        f"STR;{name};;RTCM 3.2;;2;GPS;;;{north};{east};{asks:d};0;;none;B;N;0;"
        for name, north, east, asks in mounts
    ]
    return "\r\n".join(["CAS;;2101;", *lines, "ENDSOURCETABLE", ""]).encode()


TABLE = table_of(
    ("OSLO", 59.9, 10.7, False), ("GENOA", 44.4, 8.9, False), ("MILAN", 45.5, 9.2, False), ("VRS", 0, 0, True)
)
TABLE_REPLY = b"SOURCETABLE 200 OK\r\nContent-Type: text/plain\r\n\r\n" + TABLE
ICY = b"ICY 200 OK\r\n"


def chunked(*pieces):
    return b"".join(b"%x\r\n%s\r\n" % (len(piece), piece) for piece in pieces)


class Caster:
    """`answer` is the reply to a request for a mount point, or a function of the request. None hangs up."""

    def __init__(self, answer, table=TABLE_REPLY):
        self.answer, self.table = answer, table
        self.requests, self.heard, self.writers = [], b"", []
        self.port = None

    @asynccontextmanager
    async def running(self, tls=None):
        async with await asyncio.start_server(self._serve, "127.0.0.1", 0, ssl=tls) as server:
            self.port = server.sockets[0].getsockname()[1]
            try:
                yield self
            finally:
                self.hang_up()
                await asyncio.sleep(0.01)

    def hang_up(self):
        for writer in self.writers:
            writer.close()

    async def _serve(self, reader, writer):
        self.writers.append(writer)
        with suppress(ConnectionError, asyncio.IncompleteReadError):
            self.requests.append(request := await reader.readuntil(b"\r\n\r\n"))
            answer = self.table if request.startswith(b"GET / ") else self.answer
            answer = answer(request) if callable(answer) else answer
            if answer is not None:
                writer.write(answer)
                while data := await reader.read(4096):
                    self.heard += data
        writer.close()
