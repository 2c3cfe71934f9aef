"""One stream's checkpoints in Redis, as the store that its reader fetches from."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from sketchcore import DamagedError
from sketchstream.store.backfills import Backfills
from sketchstream.store.checkpoints import Checkpoints, StoredPartition
from sketchstream.store.erasures import ERASURE_FIELDS, Erasures
from sketchstream_topologies.errors import StateMovedError
from sketchstream_topologies.reading.reader import TRIES, ReadSession, StreamReader
from sketchstream_topologies.reading.snapshots import Checkpoint
from sketchstream_topologies.state.erasure import ErasedList

T = TypeVar("T")


class StreamStore:
    """Fetches one stream's checkpoints and blobs from Redis for its reader. `Answerer` makes one for each stream.

    Each call is one round trip to each shard, however many partitions it is about.
    """

    def __init__(self, checkpoints: Checkpoints, stream: str) -> None:
        self._checkpoints, self._stream = checkpoints, stream
        self._erasures = Erasures(checkpoints, stream)

    def history(self) -> tuple[list[StoredPartition], ErasedList]:
        """What commands have added to the stream and taken from it: its backfills, and its erased values."""
        client: Any = self._checkpoints.redis
        backfills, *erasure = client.hmget(self._checkpoints.stream_key(self._stream), ["backfills", *ERASURE_FIELDS])
        return Backfills(self._checkpoints, self._stream).listed_in(backfills), self._erasures.current(erasure)

    def session(self, reader: StreamReader, without: int | None = None) -> ReadSession:
        """Begins to read all that is stored but for one backfill, for a caller that does not ask Kafka."""
        (now, stored), (backfills, erased) = self._checkpoints.counted(self._stream), self.history()
        found = [checkpoint_of(each) for each in stored + backfills if each.status.partition != without]
        return reader.open(found, now, None, erased=erased)

    def checkpoints(self, partitions: Sequence[int]) -> list[Checkpoint]:
        return list(map(checkpoint_of, self._checkpoints.snapshots(self._stream, partitions)[1]))

    def blobs(self, wanted: Mapping[int, Sequence[str]]) -> Mapping[int, Sequence[bytes | None]]:
        pipeline = self._checkpoints.redis.pipeline(transaction=False)
        for number, names in wanted.items():
            pipeline.hmget(self._checkpoints.partition(self._stream, number).state_key, list(names))
        return dict(zip(wanted, pipeline.execute(), strict=True))


def checkpoint_of(snapshot: StoredPartition) -> Checkpoint:
    return Checkpoint(snapshot.status.partition, snapshot.progress, snapshot.generation)


def read_beside_agents(work: Callable[[], T]) -> T:
    """Runs a command's reading of checkpoints, again if an agent has replaced one meanwhile.

    Raises DamagedError for a blob that stays missing.
    """
    for _ in range(TRIES):
        try:
            return work()
        except StateMovedError as error:
            name = str(error)
    raise DamagedError(f"{name} is missing")
