"""The read step of an answer, which fetches checkpoints and blobs. No other step touches the store.

It goes by partition, with many partitions in each round trip. A blob that a newer checkpoint has replaced makes it
read that partition's checkpoint again, and no other.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import TypeVar

from sketchcore import DamagedError
from sketchstream_topologies.definition.topology import Rollup, Topology
from sketchstream_topologies.errors import StateMovedError
from sketchstream_topologies.reading.indexing import Indexer
from sketchstream_topologies.reading.snapshots import Checkpoint, PartitionIndex, PartitionStatus, Snapshot
from sketchstream_topologies.reading.spans import Caches, Job, Read, Source, Unfolded
from sketchstream_topologies.reading.stores import ErasedStore, OnePartition, Store
from sketchstream_topologies.reading.summaries import Scan
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.blobs import NoBlobs
from sketchstream_topologies.state.erasure import NOTHING_ERASED, ErasedList, Eraser
from sketchstream_topologies.state.fingerprints import RangeFingerprints
from sketchstream_topologies.state.progress import Progress, is_backfill

T = TypeVar("T")
Pace = Callable[[], None]
_Fetched = dict[tuple[Source, str], bytes]

# A retry reads only what has changed, so even a partition that folds without pause is caught within a few.
TRIES = 30
# Redis serves nobody else while it answers, and the reply is in memory whole.
_BLOBS_AT_ONCE = 256
_LARGE_INDEX_BYTES = 500_000
_serial_numbers = count(1)


class StreamReader:
    """One stream's reader, which lasts as long as the worker and is shared by its threads.

    It keeps each partition's latest index. The caches may be shared with other streams.
    """

    def __init__(self, topology: Topology, store: Store, caches: Caches, unfolded: type[Unfolded]) -> None:
        self.topology, self.store, self.caches, self._unfolded = topology, store, caches, unfolded
        self._latest: dict[int, PartitionIndex] = {}
        self._identity, self._epochs = next(_serial_numbers), dict[Hashable, int]()

    def open(
        self,
        checkpoints: Sequence[Checkpoint],
        now: int,
        statuses: Sequence[PartitionStatus] | None,
        pace: Pace = lambda: None,
        erased: ErasedList = NOTHING_ERASED,
    ) -> "ReadSession":
        """Begins an answer. `pace` is called between small steps of work, and may wait, or raise to cut it short."""
        session = ReadSession(self, now, statuses, pace, erased)
        session.load(session.store.versioned(checkpoints))
        return session

    def job(self, scan: Scan) -> Job:
        rollup = next(rollup for rollup in self.topology.rollups if rollup.name == scan.rollup)
        sketches = tuple(rollup.sketches[name] for name in scan.sketches)
        return Job(self._identity, scan, self.topology, rollup, sketches, self.caches)

    def indexer(self, checkpoint: Checkpoint) -> Indexer:
        progress = Progress.load(self.topology, checkpoint.progress)
        # A change of topology, too, may give an old name to a new sketch's blob.
        epoch = self._epochs.setdefault(
            (checkpoint.partition, checkpoint.generation, progress.edition), next(_serial_numbers)
        )
        source, last = Source(checkpoint.partition, epoch), self.latest(checkpoint.partition)
        return Indexer(
            self.topology,
            self._unfolded,
            source,
            checkpoint,
            progress,
            last if last and last.source == source else None,
        )

    def nothing(self, partition: int) -> PartitionIndex:
        """The index of a partition that has no checkpoint."""
        indexer = self.indexer(Checkpoint(partition, None))
        indexer.take({})
        return indexer.index(BlobReader(NoBlobs()))

    def latest(self, partition: int) -> PartitionIndex | None:
        return self._latest.get(partition) or self.caches.segments.get((self._identity, partition))

    def remember(self, index: PartitionIndex) -> None:
        """Keeps an index as its partition's latest.

        A large one has to share the cache's room, or a worker's memory would grow with a fleet of meters.
        """
        if index.unfolded.extra_bytes <= _LARGE_INDEX_BYTES:
            self._latest[index.number] = index
        else:
            self._latest.pop(index.number, None)
            self.caches.segments.put((self._identity, index.number), index, index.unfolded.extra_bytes)


class ReadSession:
    """One answer's view of a stream, which `StreamReader.open` makes and all its reads go through.

    It holds an index of each partition, and replaces one that turns out stale.
    """

    def __init__(
        self, reader: StreamReader, now: int, statuses: Sequence[PartitionStatus] | None, pace: Pace, erased: ErasedList
    ) -> None:
        self.reader, self.pace, self._now, self._statuses = reader, pace, now, statuses
        self.erased, self.eraser = erased, Eraser(erased, reader.topology.schema)
        self.store = ErasedStore(reader.store, erased, self.eraser)
        self.indexes: dict[int, PartitionIndex] = {}
        # Blobs that were fetched for a step that then had to wait for a moved partition.
        self._fetched: _Fetched = {}
        self._snapshot: Snapshot | None = None
        self._moves: Counter[int] = Counter()
        # Off for ranges that will not be asked again, whose merges would push the useful ones out of the cache.
        self.caches_merges = True

    @property
    def may_retry(self) -> bool:
        """True unless some partition has kept moving for so long that it will not be caught."""
        return max(self._moves.values(), default=0) < TRIES

    @property
    def snapshot(self) -> Snapshot:
        if self._snapshot is None:
            partitions = [self.indexes[number] for number in sorted(self.indexes)]
            self._snapshot = Snapshot(self.reader.topology, partitions, self._now, self._statuses)
        return self._snapshot

    def blobs(self, wanted: Iterable[tuple[int, str]]) -> dict[tuple[int, str], bytes]:
        """Fetches blobs by partition and name.

        If some are gone, it renews those partitions' indexes and raises StateMovedError.
        """
        places = {(self.indexes[number].source, name): None for number, name in wanted}
        if missing := self._fetch(places, self._fetched):
            self._moves.update(missing.keys())
            self.load(self._newer([self.indexes[number].checkpoint for number in missing], missing))
            raise StateMovedError(next(iter(missing.values())))
        return {(source.partition, name): self._fetched.pop((source, name)) for source, name in places}

    def blob(self, number: int, name: str) -> bytes:
        return self.blobs([(number, name)])[number, name]

    def from_partition(self, number: int, work: Callable[[PartitionIndex, Read], T]) -> T:
        """Runs `work`, which reads that partition's blobs, and again on a newer index if the partition has moved."""

        def read(names: Sequence[str]) -> list[bytes]:
            return list(self.blobs((number, name) for name in names).values())

        for _ in range(TRIES - 1):
            with suppress(StateMovedError):
                return work(self.indexes[number], read)
        return work(self.indexes[number], read)

    def fingerprints(self, rollup: Rollup) -> Iterator[RangeFingerprints]:
        """Yields every partition's fingerprints of a rollup's panes and of the rows that are not in panes.

        They tell whether a range would be answered from the same things as before, without answering.
        """

        def of_partition(index: PartitionIndex, read: Read) -> list[RangeFingerprints]:
            panes = index.folded.rollups.get(rollup.name)
            return (
                [panes.fingerprints, *index.unfolded.fingerprints(read, self.reader.caches.segments)] if panes else []
            )

        for number in list(self.indexes):
            self.pace()
            yield from self.from_partition(number, of_partition)

    def load(self, checkpoints: Sequence[Checkpoint]) -> None:
        """Indexes the checkpoints, or newer ones where those are overtaken."""
        self._snapshot, fetched = None, _Fetched()
        for _ in range(TRIES):
            changed, missing = [], dict[int, str]()
            for checkpoint in checkpoints:
                if (known := self.reader.latest(checkpoint.partition)) and known.checkpoint == checkpoint:
                    self.indexes[checkpoint.partition] = known
                else:
                    changed.append(checkpoint)
            for indexers in in_round_trips(map(self.reader.indexer, changed), lambda indexer: len(indexer.wanted)):
                missing |= self._index(indexers, fetched)
            if not missing:
                return self._fit_backfills()
            checkpoints = self._newer([each for each in changed if each.partition in missing], missing)
        raise StateMovedError(next(iter(missing.values())))

    def _fit_backfills(self) -> None:
        """Leaves out what a backfill has that the partitions have too. A row stays with the higher number."""
        if not (backfills := sorted(filter(is_backfill, self.indexes), reverse=True)):
            return
        of_topic = {number: index.progress for number, index in self.indexes.items() if not is_backfill(number)}
        try:
            for number in backfills:
                index, rivals = self.indexes[number], [each.unfolded for n, each in self.indexes.items() if n > number]
                left = index.unfolded.beside(rivals, self.blob, self.reader.caches.segments)
                self.indexes[number] = replace(index, unfolded=left)
                if index.progress.is_void(of_topic):
                    self.indexes[number] = self.reader.nothing(number)
        except StateMovedError:
            # `blobs` has loaded the partition that moved, and come through here with it.
            if not self.may_retry:
                raise

    def _index(self, indexers: list[Indexer], fetched: _Fetched) -> dict[int, str]:
        """Returns the partitions that lack a blob, each with its name. Their other blobs stay in `fetched`."""
        missing: dict[int, str] = {}
        while indexers:
            missing |= self._fetch([(each.source, name) for each in indexers for name in each.wanted], fetched)
            indexers = [each for each in indexers if each.source.partition not in missing]
            for indexer in indexers:
                self.pace()
                indexer.take({name: fetched.pop((indexer.source, name)) for name in indexer.wanted})
                if not indexer.wanted:
                    missing |= self._finish_index(indexer)
            indexers = [each for each in indexers if each.wanted]
        return missing

    def _finish_index(self, indexer: Indexer) -> dict[int, str]:
        number, epoch = indexer.source
        try:
            index = indexer.index(
                BlobReader(OnePartition(self.store, number), self.reader.caches.leaves, epoch, self.pace)
            )
        except StateMovedError as error:
            return {number: str(error)}
        self.indexes[number] = index
        self.reader.remember(index)
        return {}

    def _fetch(self, places: Iterable[tuple[Source, str]], fetched: _Fetched) -> dict[int, str]:
        """Adds those that it lacks to `fetched`. Returns the partitions that lack a blob, each with its name."""
        self.pace()
        wanted: dict[Source, list[str]] = defaultdict(list)
        for source, name in places:
            if (source, name) not in fetched:
                wanted[source].append(name)
        found = self.store.blobs({source.partition: names for source, names in wanted.items()}) if wanted else {}
        missing = {}
        for source, names in wanted.items():
            for name, blob in zip(names, found[source.partition], strict=True):
                if blob is None:
                    missing[source.partition] = name
                else:
                    fetched[source, name] = blob
        return missing

    def _newer(self, stale: list[Checkpoint], missing: Mapping[int, str]) -> list[Checkpoint]:
        """Reads stale checkpoints again. Raises DamagedError if a missing blob is lost and not merely replaced.

        A checkpoint and its blobs are written as one, so a blob is lost only if its checkpoint is still there.

        It is looked for once more, since a Redis that went back in time may have come to the same checkpoint again.
        """
        store = self.store
        checkpoints = store.checkpoints([checkpoint.partition for checkpoint in stale])
        for was, checkpoint in zip(stale, checkpoints, strict=True):
            number, name = checkpoint.partition, missing[checkpoint.partition]
            if (
                checkpoint == was
                and store.blobs({number: [name]})[number][0] is None
                and store.checkpoints([number]) == [was]
            ):
                raise DamagedError(f"{'a backfill' if is_backfill(number) else f'partition {number}'} lacks {name}")
        return checkpoints


class RowReader:
    """Hands stored rows to asks while one answer is rendered, where there are too many to merge beforehand.

    A stream type makes one for each answer. This one serves streams whose asks need no rows.
    """

    def __init__(self, session: ReadSession) -> None:
        self._session = session

    def confirm(self, start: int, end: int) -> None:
        """Raises RangeExpiredError if the rows that were handed out no longer fit the panes that were merged."""


def in_round_trips(work: Iterable[T], blobs_of: Callable[[T], int]) -> Iterator[list[T]]:
    """The work in batches, of which each needs about as many blobs as one round trip should fetch."""
    batch, blobs = list[T](), 0
    for each in work:
        batch.append(each)
        if (blobs := blobs + blobs_of(each)) >= _BLOBS_AT_ONCE:
            yield batch
            batch, blobs = [], 0
    yield from [batch] if batch else []
