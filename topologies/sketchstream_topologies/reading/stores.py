"""What the reader needs of the place where checkpoints are kept, and such a place in memory."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from sketchstream_topologies.reading.snapshots import Checkpoint
from sketchstream_topologies.state.blobs import Blobs
from sketchstream_topologies.state.erasure import ErasedList, Eraser
from sketchstream_topologies.state.progress import PROGRESS


class Store(Protocol):
    """Where one stream's checkpoints are kept: Redis for a worker, and memory for `scan`. Each call is a round trip."""

    def checkpoints(self, partitions: Sequence[int]) -> list[Checkpoint]: ...

    def blobs(self, wanted: Mapping[int, Sequence[str]]) -> Mapping[int, Sequence[bytes | None]]:
        """Fetches blobs by partition and name. None stands for a blob that is not there."""


class MemoryStore:
    """The store of partitions whose blobs are in this process, numbered from 0."""

    def __init__(self, partitions: Sequence[Blobs]) -> None:
        self._partitions = partitions

    def checkpoints(self, partitions: Sequence[int]) -> list[Checkpoint]:
        return [Checkpoint(number, self._partitions[number].get([PROGRESS])[0]) for number in partitions]

    def blobs(self, wanted: Mapping[int, Sequence[str]]) -> Mapping[int, Sequence[bytes | None]]:
        return {number: self._partitions[number].get(names) for number, names in wanted.items()}


class ErasedStore:
    """A store as one answer sees it under a list of erased values, whether or not its blobs have been swept yet.

    A sweep changes what a blob's name stands for, so each version of the list makes a new generation.
    """

    def __init__(self, store: Store, erased: ErasedList, eraser: Eraser) -> None:
        self._store, self._erased, self._eraser = store, erased, eraser

    def versioned(self, checkpoints: Sequence[Checkpoint]) -> list[Checkpoint]:
        return [each._replace(generation=(each.generation, self._erased.version)) for each in checkpoints]

    def checkpoints(self, partitions: Sequence[int]) -> list[Checkpoint]:
        return self.versioned(self._store.checkpoints(partitions))

    def blobs(self, wanted: Mapping[int, Sequence[str]]) -> Mapping[int, Sequence[bytes | None]]:
        found, erased = self._store.blobs(wanted), self._eraser.blob
        if not self._erased.is_pending:
            return found
        return {
            number: [blob and erased(name, blob) for name, blob in zip(names, found[number], strict=True)]
            for number, names in wanted.items()
        }


class OnePartition(NamedTuple):
    """One partition of a store, for code that the agent shares, which knows only its own blobs."""

    store: Store
    number: int

    def get(self, names: Sequence[str]) -> list[bytes | None]:
        return list(self.store.blobs({self.number: names})[self.number])
