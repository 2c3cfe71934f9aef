"""The socket between a worker and its SQL engine. A table's arrays cross it as they are, and not inside a pickle."""

import pickle
import socket
import struct
from typing import Any

import numpy as np

_SOCKET_BYTES = 4 << 20


class Channel:
    def __init__(self, end: socket.socket) -> None:
        end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SOCKET_BYTES)
        self.socket = end

    def send(self, message: object) -> None:
        buffers: list[pickle.PickleBuffer] = []
        pickled = memoryview(pickle.dumps(message, 5, buffer_callback=buffers.append))
        parts = [pickled, *(each.raw() for each in buffers)]
        self.socket.sendall(struct.pack(f"<{1 + len(parts)}Q", len(parts), *map(len, parts)))
        for part in filter(len, parts):
            self.socket.sendall(part)

    def receive(self) -> Any:
        """Raises EOFError if the other end has gone."""
        [count] = struct.unpack("<Q", self._read(8))
        pickled, *buffers = map(self._read, struct.unpack(f"<{count}Q", self._read(8 * count)))
        return pickle.loads(pickled, buffers=buffers)

    def _read(self, size: int) -> memoryview:
        rest = whole = np.empty(size, np.uint8).data
        while rest:
            if not (count := self.socket.recv_into(rest)):
                raise EOFError
            rest = rest[count:]
        return whole
