"""A MySQL client's socket, as the streams from which mysql-mimic reads its packets."""

import asyncio
from collections.abc import Callable, Coroutine

from mysql_mimic.stream import ConnectionClosed, MysqlStream

MAX_PACKET_BYTES = 1 << 20
# The packet with which a client asks for TLS. Any other first packet is longer.
_TLS_REQUEST_BYTES = 36


class PacketTooLargeError(Exception):
    """A client has announced a packet over MAX_PACKET_BYTES."""


class _Reader(asyncio.StreamReader):
    async def read(self, n: int = -1) -> bytes:
        """mysql-mimic reads a packet's header with this, and needs all of it."""
        return await self.readexactly(n)

    async def readexactly(self, n: int) -> bytes:
        if n > MAX_PACKET_BYTES:
            raise PacketTooLargeError
        try:
            return await super().readexactly(n)
        except asyncio.IncompleteReadError:
            raise ConnectionClosed from None


class Wire(asyncio.StreamReaderProtocol, asyncio.BufferedProtocol):
    """The protocol of one socket. It runs `serve` as a task, and cancels that when the client goes.

    A client begins its TLS handshake right after asking for it. So that none of it lands among the plain bytes, reading
    stops at the end of that request, until TLS starts.
    """

    def __init__(self, serve: Callable[[MysqlStream], Coroutine[None, None, None]]) -> None:
        super().__init__(_Reader(), self._connected)
        self._serve, self._buffer, self._first = serve, memoryview(bytearray(1 << 14)), b""
        self._serving: asyncio.Task[None] | None = None

    def _connected(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._writer, self._serving = writer, asyncio.create_task(self._serve(MysqlStream(reader, writer)))

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer[: _TLS_REQUEST_BYTES - len(self._first) or None]

    def buffer_updated(self, nbytes: int) -> None:
        self.data_received(data := bytes(self._buffer[:nbytes]))
        if len(self._first) < _TLS_REQUEST_BYTES:
            self._first += data
            if len(self._first) == _TLS_REQUEST_BYTES == 4 + int.from_bytes(self._first[:3], "little"):
                self._writer.transport.pause_reading()  # type: ignore[attr-defined]

    def eof_received(self) -> bool:
        super().eof_received()
        return False

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        if self._serving:
            self._serving.cancel()
