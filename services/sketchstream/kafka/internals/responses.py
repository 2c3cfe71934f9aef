"""How our connections receive a broker's responses: a large one goes from the socket straight to its own bytes.

aiokafka's stream reader copies a fetch three times, and wakes a task for every 256 KB of it.
"""

import asyncio
import io
from collections.abc import Callable
from typing import Any

from aiokafka import conn

_SMALL_BYTES = 32 << 10


class Receiver(conn.AIOKafkaProtocol, asyncio.BufferedProtocol):  # type: ignore[misc]
    """A connection's protocol. Small responses, errors and the end of the stream still pass through the reader."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._small = memoryview(bytearray(_SMALL_BYTES))
        # The part of a large response that has yet to arrive.
        self._rest: memoryview | None = None

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._rest or self._small

    def buffer_updated(self, nbytes: int) -> None:
        if not self._rest:
            self.data_received(self._small[:nbytes])
        elif nbytes < len(self._rest):
            self._rest = self._rest[nbytes:]
        else:
            self._rest = None
            # One byte tells `response` that all have come.
            self.data_received(b"\0")

    async def response(self, reader: asyncio.StreamReader) -> bytes:
        size = int.from_bytes(await reader.readexactly(4), signed=True)
        if size <= _SMALL_BYTES:
            return await reader.readexactly(size)
        if len(head := await reader.read(size)) == size:
            return head
        # Unlike a bytearray, this becomes `bytes` without a copy.
        whole = io.BytesIO(bytes(size))
        whole.write(head)
        self._rest = whole.getbuffer()[len(head) :]
        await reader.readexactly(1)
        return whole.getvalue()


async def read(connection: Callable[[], Any]) -> None:
    """The task that reads a connection. It holds only a weak reference, so that a forgotten one is closed."""
    if connection() and (reader := connection()._reader):
        receiver = connection()._protocol
        while True:
            response = await receiver.response(reader)
            if not connection():
                return
            connection()._handle_frame(response)
            del response
