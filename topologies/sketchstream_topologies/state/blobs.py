"""Named blobs, which is all that a store has to keep: how ingest reads, compresses and writes them.

Apart from `progress`, a name stands for the same bytes for good: new content gets a new name. So a reader can cache
whatever it has parsed, and learns that the state has moved on from a name that is gone.
"""

from collections.abc import Iterable, Sequence
from typing import Protocol

import cramjam
import msgpack

from sketchcore import DamagedError

_COMPRESSED = b"\x92\xa4zstd"
_WORTH_COMPRESSING = 400


class Blobs(Protocol):
    """One partition's stored blobs, by name. `get` gives None for one that is not there."""

    def get(self, names: Sequence[str]) -> list[bytes | None]: ...


class NoBlobs:
    """The blobs of a partition that has stored nothing, from which `InMemoryStream` starts."""

    def get(self, names: Sequence[str]) -> list[bytes | None]:
        return [None] * len(names)


def compressed(blob: bytes) -> bytes:
    """A blob, or the msgpack array ["zstd", frame] if that is shorter."""
    if len(blob) < _WORTH_COMPRESSING:
        return blob
    wrapped: bytes = msgpack.packb(["zstd", bytes(cramjam.zstd.compress(blob, level=1))])
    return wrapped if len(wrapped) < len(blob) else blob


def expanded(blob: bytes) -> bytes:
    """Undoes `compressed`."""
    if not blob.startswith(_COMPRESSED):
        return blob
    try:
        return bytes(cramjam.zstd.decompress(msgpack.unpackb(blob)[1]))
    except (ValueError, TypeError, cramjam.DecompressionError) as error:
        raise DamagedError(f"the compressed bytes are damaged ({error}); restore them from a good copy") from error


class WriteBatch:
    """The blobs written and removed since the last checkpoint, laid over the stored ones. Each `Partition` has one."""

    def __init__(self, stored: Blobs) -> None:
        self._stored = stored
        self.written: dict[str, bytes] = {}
        self.removed: set[str] = set()

    def get(self, names: Sequence[str]) -> list[bytes | None]:
        wanted = [name for name in names if name not in self.written]
        found = dict(zip(wanted, self._stored.get(wanted), strict=True)) if wanted else {}
        return [self.written.get(name) or found[name] for name in names]

    def write(self, name: str, blob: bytes) -> None:
        self.written[name] = blob

    def remove(self, names: Iterable[str]) -> None:
        for name in names:
            if self.written.pop(name, None) is None:
                self.removed.add(name)

    def take(self) -> tuple[dict[str, bytes], list[str]]:
        """Returns the written blobs and the names of the removed ones, and empties the batch."""
        taken = self.written, sorted(self.removed - self.written.keys())
        self.written, self.removed = {}, set()
        return taken
