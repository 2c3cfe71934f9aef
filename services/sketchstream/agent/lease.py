"""The agent's lease on one partition: counting its batches, and writing its checkpoints."""

import asyncio
import struct
import threading
import time
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext

import numpy as np
from aiokafka.errors import KafkaError
from xxhash import xxh3_64_intdigest

from sketchcore import DamagedError
from sketchcore.arrays import Ints, from_list
from sketchstream.agent.activity import Vitals, activity_of
from sketchstream.agent.dead_letters import DeadLetters
from sketchstream.agent.pace import Pace
from sketchstream.agent.problems import LettersRefusedError, ReplacedError, in_words
from sketchstream.dead_letters.copies import apart, original_of
from sketchstream.kafka.internals.fetches import Record, RecordColumns, UnreadableBatchError
from sketchstream.process.memory import heavy_work
from sketchstream.store.checkpoints import Cause, Heartbeat, PartitionStore, Problem
from sketchstream.store.erasures import Erasures
from sketchstream_topologies.decoding.records import Rejection
from sketchstream_topologies.decoding.wire_records import Schemas, wire_values
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.errors import StateMovedError
from sketchstream_topologies.ingest.decoder import Decoded, Decoder
from sketchstream_topologies.ingest.partition import Partition

_LONGEST_WAIT_SECONDS = 1.5
_MOST_LOG_ENDS = 128
_LARGE_BATCH = 4096
# A checkpoint that is this late has a sign of life given in its place.
_OVERDUE_SECONDS = 1.5
# Dead letters are sent once they come to this, counting some bytes for the objects that hold each.
_DEAD_LETTERS_BYTES, _BYTES_A_DEAD_LETTER = 4 << 20, 1000
_WAITING = "Kafka has not acknowledged the stream's dead letters. Check that topic's leaders and replicas in sync."


class Lease:
    """One partition's state and offset, for as long as this agent may write its checkpoints.

    `PartitionConsumer` makes it in a thread, since it loads the checkpoint. After that only the stream's Faust agent
    changes its state.
    """

    def __init__(self, topology: Topology, number: int, store: PartitionStore, beginning: int, pace: Pace) -> None:
        """`beginning` is the first offset that Kafka still holds."""
        self.stream, self.number = topology.stream, number
        self.store, self._decoder, self._pace = store, Decoder(topology), pace
        self._claim = store.claim(topology.topic)
        eraser, blobs = Erasures(store.checkpoints, topology.stream).for_writer(store, topology.schema)
        with self._reading_blobs():
            self._state = Partition(topology, number, blobs, self._claim.progress, eraser)
        if pace.unloads:
            self._state.unload()
        # The next record to count.
        self.offset = self._claim.offset or 0
        self.lost = max(0, beginning - self.offset)
        if self.lost:
            self._state.note_gap("deleted", self.lost)
            self.offset = beginning
        # Kafka does not say when a topic has been made anew, so the last record counted is read again and compared.
        last = self._state.last_record
        self._to_recognise = last if last and last[0] >= beginning else []
        # The next record after those that the consumer has fetched for it.
        self.delivered = self._to_recognise[0] if self._to_recognise else self.offset
        # Why it does not move, for its checkpoints to say.
        self.problem: Problem | None = None
        self.ended = False
        # What ended it, unless it was given up.
        self.failure: Exception | None = None
        # Whether a checkpoint of its own has passed a record, or found that there is none to pass.
        self.has_advanced = False
        self.began_at = self._heard_at = time.monotonic()
        self._first_offset, self._blobs = self.offset, (0, 0)
        self._activity = activity_of[self.stream]
        # Signs of life come from another thread than checkpoints.
        self._storing, self._is_released = threading.Lock(), False
        self.vitals = Vitals(self.stream, self.offset)
        self._checkpointed_at = 0.0
        self._log_ends: list[tuple[float, int]] = []
        self._caught_up_at: float | None = None

    @property
    def stored_offset(self) -> int | None:
        return self._claim.offset

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._checkpointed_at >= self._pace.checkpoint_seconds

    @property
    def is_silent(self) -> bool:
        return time.monotonic() - self._heard_at >= self._pace.checkpoint_seconds + _OVERDUE_SECONDS

    def note_work(self) -> None:
        """Counts a fold that is under way as progress.

        A fold that is under way shows that it advances by the blobs that it writes and removes.
        """
        writes = self._state.writes
        if (blobs := (len(writes.written), len(writes.removed))) != self._blobs:
            self._blobs = blobs
            self._activity.step()

    def sign_of_life(self) -> Heartbeat:
        """A heartbeat that holds for the stored checkpoint, whatever has been counted since."""
        reached = [asked_at for asked_at, offset in self._log_ends if offset <= (self.stored_offset or 0)]
        ago = None if self._to_recognise else _ago(max(reached, default=None))
        return Heartbeat(self.vitals.log_end, ago, live=True, problem=self.problem)

    def store_sign_of_life(self, beat: Heartbeat) -> None:
        """Stores a heartbeat while the stream's Faust agent is too busy to checkpoint. Any thread may call it."""
        with self._storing:
            if self.is_silent and not (self.ended or self._is_released):
                self.store.commit(self._claim, self.stored_offset, {}, [], beat)
                self._heard_at = time.monotonic()

    def note_log_end(self, asked_at: float, offset: int) -> None:
        """Notes where the log ends: everything produced before `asked_at` lies below `offset`."""
        # Under a steady lag the oldest is the next to be reached, so thinning keeps it.
        thinned = self._log_ends[:: 2 if len(self._log_ends) >= _MOST_LOG_ENDS else 1]
        self._log_ends = [*thinned, (asked_at, offset)]
        self.vitals.log_end = offset

    async def take(
        self,
        runs: Iterable[Sequence[Record]],
        next_offset: int,
        dead_letters: DeadLetters,
        schemas: Schemas | None,
        *,
        last: bool,
    ) -> None:
        """Counts a batch, a few megabytes at a time, and checkpoints if it is time.

        After a crash or an error at any step, the next owner reads on from the last checkpoint:

        1. Count the batch in memory. Redis has none of it, so it is counted again from scratch.
        2. Have Kafka acknowledge its dead letters. They are sent again: they may repeat, but are never lost.
        3. Write the state and the offset in one script. Either both are there or neither is.
        """
        self._activity.step()
        if not runs and self._to_recognise and next_offset <= self._to_recognise[0]:
            return
        batch, remaining, has_more = max(0, next_offset - self.offset), iter(runs), bool(runs)
        while has_more:
            rejected: list[tuple[Record, Rejection]] = []
            try:
                has_more = await asyncio.to_thread(self._count_some, remaining, schemas, batch, rejected)
            except UnreadableBatchError:
                await self._send(rejected, dead_letters)
                if self.offset != self._first_offset:
                    await asyncio.to_thread(self._checkpoint, self._heartbeat(live=True))
                raise
            await self._send(rejected, dead_letters)
            if self.ended:
                return
            if has_more and self.is_due:
                await asyncio.to_thread(self._checkpoint, self._heartbeat(live=True))
        self._to_recognise = []
        self.offset = max(self.offset, next_offset)
        if last or (self.is_due and not self._should_wait_for_fold(batch)):
            await asyncio.to_thread(self._checkpoint, self._heartbeat(live=not last))

    async def _send(self, rejected: list[tuple[Record, Rejection]], dead_letters: DeadLetters) -> None:
        if rejected:
            try:
                with self._activity.waiting(Cause.DEAD_LETTERS, _WAITING):
                    await dead_letters.send(self.number, rejected)
            except KafkaError as error:
                raise LettersRefusedError(in_words(error)) from None

    def _should_wait_for_fold(self, batch: int) -> bool:
        """Whether to put off a checkpoint that is due until after the next fold.

        In a backlog the next block is a moment away, and a checkpoint just after it has hardly any tail to write.
        """
        behind = bool(self._log_ends) and self._log_ends[-1][1] - self.offset > self._state.rows_to_next_block
        recent = time.monotonic() - self._checkpointed_at < _LONGEST_WAIT_SECONDS
        return behind and recent and 0 < batch < self._state.tail_rows

    def _after_recognising(self, records: Sequence[Record]) -> Sequence[Record]:
        """The records that are new. Compaction may have removed the known one, which proves nothing."""
        (offset, fingerprint), self._to_recognise = self._to_recognise, []
        known = records[: bisect_left(records, self.offset, key=lambda record: record.offset)]
        if any((record.offset, _fingerprint(record)) != (offset, fingerprint) for record in known):
            raise ReplacedError
        return records[len(known) :]

    def _count_some(
        self,
        runs: Iterator[Sequence[Record]],
        schemas: Schemas | None,
        offsets: int,
        rejected: list[tuple[Record, Rejection]],
    ) -> bool:
        """Counts runs, and adds to `rejected`.

        True if it has stopped early, because those or a checkpoint should wait no longer.
        """
        room = _DEAD_LETTERS_BYTES
        with heavy_work() if offsets >= _LARGE_BATCH else nullcontext():
            deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
            for run in filter(None, runs):
                if records := self._after_recognising(run) if self._to_recognise else run:
                    rejected += (dead_letters := self._count(records, schemas))
                    room -= sum(_size(record) for record, _ in dead_letters)
                    self.offset = records[-1].offset + 1
                # Its memory is still in the processor's cache, and is the best place for the next.
                del run, records
                self._activity.step()
                if room <= 0 or time.monotonic() > deadline:
                    return True
        return False

    def _count(self, records: Sequence[Record], schemas: Schemas | None) -> list[tuple[Record, Rejection]]:
        self._state.note_records(records[0].offset, records[-1].offset, _fingerprint(records[-1]))
        rejected, compiled = [], 0
        for are_copies, run in apart(records):
            if are_copies:
                # One that is rejected again, by an agent that lacks the mended topology, must be a dead letter again.
                refused = self._decode(run, schemas).rejected
                originals = [original_of(record) or (0, "") for record in run]
                run = [
                    each
                    for row, each in enumerate(run)
                    if row in refused or not self._state.skips_copy(*originals[row])
                ]
            if run:
                with self._reading_blobs():
                    verdicts = self._state.add(decoded := self._decode(run, schemas))
                compiled += decoded.compiled
                rejected += [(run[row], why) for row, why in sorted(verdicts.items())]
        self.vitals.counted(len(records), compiled, [why for _, why in rejected])
        return rejected

    def _decode(self, records: Sequence[Record], schemas: Schemas | None) -> Decoded:
        if isinstance(records, RecordColumns) and schemas is None:
            return self._decoder.decode(records.values, records.timestamps)
        records = list(records)
        values = [record.value for record in records] if schemas is None else wire_values(records)
        return self._decoder.decode(values, _timestamps(records), schemas)

    @contextmanager
    def _reading_blobs(self) -> Iterator[None]:
        try:
            yield
        except StateMovedError as error:
            # This raises if the blob went with the lease. If it does not, the checkpoint itself lacks the blob.
            self.store.commit(self._claim, self.stored_offset or 0, {}, [], Heartbeat(None, None, live=False))
            raise DamagedError(f"{error} is missing") from None

    def _heartbeat(self, *, live: bool) -> Heartbeat:
        reached = [asked_at for asked_at, offset in self._log_ends if offset <= self.offset]
        self._caught_up_at = max(reached, default=self._caught_up_at)
        self._log_ends = self._log_ends[max(0, len(reached) - 1) :]
        problem = self.problem if live and self.offset == self.stored_offset else None
        return Heartbeat(self.vitals.log_end, _ago(self._caught_up_at), live, problem)

    def _checkpoint(self, beat: Heartbeat) -> None:
        if self.offset != self.stored_offset or self._state.is_amended:
            self._state.stage()
        written, removed = self._state.writes.take()
        with self._storing, self.vitals.checkpointing(self.offset, written):
            self._claim = self.store.commit(self._claim, self.offset, written, removed, beat)
            self._is_released = not beat.live
            self._checkpointed_at = self._heard_at = time.monotonic()
        if self._pace.unloads:
            self._state.unload()
        self.has_advanced |= self.offset > self._first_offset or self.offset == beat.end_offset
        self._activity.step()


def _ago(moment: float | None) -> int | None:
    """The milliseconds since `moment`, rounded up."""
    return None if moment is None else int(1000 * (time.monotonic() - moment)) + 1


def _size(record: Record) -> int:
    headers = sum(len(name) + len(value or b"") for name, value in record.headers)
    return _BYTES_A_DEAD_LETTER + len(record.key or b"") + len(record.value or b"") + headers


def _fingerprint(record: Record) -> int:
    return xxh3_64_intdigest(record.value or b"", max(0, record.timestamp or 0))


def _timestamps(records: Sequence[Record]) -> Ints:
    stamps = [record.timestamp for record in records]
    try:
        return from_list(stamps, "q")
    except struct.error:
        return np.array([-1 if stamp is None else stamp for stamp in stamps])
