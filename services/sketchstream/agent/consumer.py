"""The agent's Kafka consumer for one stream: it holds the partitions' leases and hands batches to the Faust agent."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import KafkaError, OffsetOutOfRangeError
from redis import RedisError

from sketchcore.encoding import UNREADABLE
from sketchstream.agent.backfills import keep_backfills
from sketchstream.agent.lease import Lease
from sketchstream.agent.pace import CHECKPOINT_SECONDS, Pace
from sketchstream.agent.problems import Problems, ReplacedError
from sketchstream.agent.watch import Watch
from sketchstream.errors import SketchstreamError
from sketchstream.kafka.internals.connections import has_leader
from sketchstream.kafka.internals.fetches import Packed, Record
from sketchstream.kafka.offsets import Logs
from sketchstream.process.running import Outage, first_of
from sketchstream.store.checkpoints import Checkpoints, LeaseLostError, PartitionStore
from sketchstream_topologies.decoding.wire_records import Schemas
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.errors import StateMismatchError

log = logging.getLogger(__name__)

_RUNS_AT_ONCE = 8
# Each poll is followed by every checkpoint that is due, so one that took little of a backlog would mostly checkpoint.
_POLL_BYTES = 4 << 20
# After a poll that brought this much, the next follows at once.
_BUSY_BYTES = 256 << 10
# Less than this of a partition waits for its next checkpoint, since each batch has a cost of its own.
_BATCH_BYTES = 32 << 10
_POLL_MILLISECONDS = 100
_GROUP_COMMIT_SECONDS = 2
_RELEASE_SECONDS = 3


@dataclass(frozen=True, slots=True)
class Delivery:
    """A batch of one partition's records, which `PartitionConsumer` sends to the stream's Faust agent.

    It may be empty. `next_offset` is the offset after it: offsets have holes, so the records alone do not tell that.
    The records come in runs, which are unpacked as they are read, and can be read only once.
    With `released`, it is the lease's last, and the event is set once it has been dealt with.
    """

    lease: Lease
    runs: Iterable[Sequence[Record]]
    next_offset: int
    released: asyncio.Event | None = None
    schemas: Schemas | None = None


@dataclass(slots=True)
class _Waiting:
    """What has been fetched for a lease and not yet delivered. If the lease ends, the next one reads it again."""

    runs: list[Packed] = field(default_factory=list)
    size: int = 0


class PartitionConsumer(ConsumerRebalanceListener):  # type: ignore[misc]
    """Reads the partitions of one stream that Kafka assigns to this agent. `run_agent` makes one for each stream.

    A partition is paused unless it has a lease, and leases begin only between two polls.
    So a batch always continues exactly where the lease that it is delivered with has got to.
    """

    def __init__(
        self,
        topology: Topology,
        consumer: AIOKafkaConsumer,
        logs: Logs,
        checkpoints: Checkpoints,
        deliver: Callable[[Delivery], Awaitable[None]],
    ) -> None:
        self._topology, self._consumer, self._logs = topology, consumer, logs
        self._checkpoints, self._deliver = checkpoints, deliver
        self._topic = checkpoints.settings.named(topology.topic)
        # The assigned partitions. A new dictionary for each assignment, so that slow work can tell that it is too late.
        self._leases: dict[int, Lease | None] = {}
        self._waiting: dict[int, _Waiting] = {}
        self._pace = Pace(0)
        self._claim_at = 0.0
        self._problems = Problems(topology.stream)
        self.watch = Watch(topology.stream, self._topic, consumer, self._problems, self._live_leases)

    @property
    def leases(self) -> list[Lease]:
        """The latest lease of each assigned partition, whether or not it has ended."""
        return list(filter(None, self._leases.values()))

    async def run(self) -> None:
        self._consumer.subscribe([self._topic], listener=self)
        backfills = keep_backfills(self._topology, self._checkpoints, lambda: bool(self._leases.get(0)))
        await first_of(
            self._feed(), self._watch_log_ends(), self._commit_for_lag_monitors(), self.watch.run(), backfills
        )

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        for place in assigned:
            self._consumer.pause(place)
            # Any position will do until the lease brings the real one; without one, a poll would fail.
            self._consumer.seek(place, 0)
        self._problems.keep({place.partition for place in assigned})
        self._leases = dict.fromkeys(sorted(place.partition for place in assigned))
        self._waiting, self._pace = {}, Pace(len(self._leases))

    async def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        await self.release()

    async def release(self) -> None:
        """Checkpoints and gives up every partition."""
        leases, self._leases = self._live_leases(), {}
        await self._end(leases)

    async def _end(self, leases: list[Lease]) -> None:
        """Checkpoints the leases one last time, and ends them.

        A last checkpoint that takes too long only leaves the successor more to read.
        """
        with suppress(TimeoutError):
            async with asyncio.timeout(_RELEASE_SECONDS):
                deliveries = [Delivery(lease, (), 0, asyncio.Event()) for lease in leases]
                for delivery in deliveries:
                    await self._deliver(delivery)
                await asyncio.gather(*(delivery.released.wait() for delivery in deliveries if delivery.released))
                await self._commit(leases)
        for lease in leases:
            lease.ended = True

    def _place(self, number: int) -> TopicPartition:
        return TopicPartition(self._topic, number)

    def _live_leases(self) -> list[Lease]:
        return [lease for lease in self._leases.values() if lease and not lease.ended]

    async def _feed(self) -> None:
        fetching = Outage(log, f"read {self._topic}")
        while True:
            await self._claim_missing()
            leases, began = self._leases, time.monotonic()
            try:
                batches, size = await self._poll()
                fetching.ended()
                self.watch.note_poll()
            except KafkaError as error:
                if isinstance(error, OffsetOutOfRangeError):
                    # The next lease finds out whether retention has overtaken it or the topic is another.
                    await self._end(
                        [lease for lease in self._live_leases() if self._place(lease.number) in error.args[0]]
                    )
                else:
                    fetching.failed(error)
                    self.watch.note_poll(error)
                    await asyncio.sleep(fetching.pause)
                # The failed poll may have moved other partitions past records that it never returned.
                for lease in self._live_leases() if leases is self._leases else ():
                    self._consumer.seek(self._place(lease.number), lease.delivered)
                continue
            for lease in self._live_leases():
                if leases is not self._leases:
                    break
                await self._pass_on(lease, batches.pop(lease.number, []))
            if 0 < size < _BUSY_BYTES and self._pace.poll_seconds:
                await asyncio.sleep(began + self._pace.poll_seconds - time.monotonic())

    async def _poll(self) -> tuple[dict[int, list[Packed]], int]:
        """The runs of each partition, and their bytes."""
        batches: dict[int, list[Packed]] = {}
        size, wait, leases = 0, _POLL_MILLISECONDS, self._leases
        while True:
            found = await self._consumer.getmany(timeout_ms=wait, max_records=_RUNS_AT_ONCE)
            for place, runs in found.items():
                batches.setdefault(place.partition, []).extend(runs)
                size += sum(run.size for run in runs)
            if size >= _POLL_BYTES or sum(map(len, found.values())) < _RUNS_AT_ONCE or leases is not self._leases:
                return batches, size
            wait = 0

    async def _pass_on(self, lease: Lease, runs: list[Packed]) -> None:
        waiting = self._waiting[lease.number]
        position = await self._consumer.position(self._place(lease.number))
        if runs or position != lease.delivered:
            self.watch.note_records()
        waiting.runs += runs
        waiting.size += sum(run.size for run in runs)
        if waiting.size >= _BATCH_BYTES or lease.is_due:
            opened = chain.from_iterable(map(Packed.open, waiting.runs)) if waiting.runs else ()
            waiting.runs, waiting.size = [], 0
            await self._deliver(Delivery(lease, opened, position))
        lease.delivered = position

    async def _claim_missing(self) -> None:
        leases = self._leases
        wanted = [number for number, lease in leases.items() if lease is None or lease.ended]
        self._consumer.pause(*map(self._place, wanted))
        # The longest waiting first, so that one that keeps failing holds up no other.
        for number in sorted(wanted, key=self._problems.retry_at):
            if (lost := leases[number]) and lost.failure:
                if lost.has_advanced:
                    self._problems.note_recovery(lost)
                failure, lost.failure = lost.failure, None
                await self._problems.failed(number, failure, lost.store)
            began = time.monotonic()
            if began < max(self._claim_at, self._problems.retry_at(number)):
                continue
            store = lost.store if lost else self._checkpoints.partition(self._topology.stream, number)
            try:
                # A zombie that claimed again would fence out the rightful owner. Only a member can commit.
                if lost:
                    async with asyncio.timeout(_RELEASE_SECONDS):
                        await self._consumer.commit({self._place(number): lost.stored_offset or 0})
                await self._claim(leases, number, store)
            except StateMismatchError as error:
                raise SketchstreamError(str(error)) from None
            except (*UNREADABLE, ReplacedError) as error:
                await self._problems.failed(number, error, store)
            except (KafkaError, RedisError, OSError, LeaseLostError) as error:
                if leases is self._leases:
                    await self._problems.failed(number, error, store)
                # The other partitions are read for about as long as this took.
                self._claim_at = time.monotonic() + min(time.monotonic() - began, _RELEASE_SECONDS)

    async def _claim(self, leases: dict[int, Lease | None], number: int, store: PartitionStore) -> None:
        beginning = (await self._logs.beginnings(self._topic, [number]))[number]
        if leases is not self._leases:
            return
        lease = await asyncio.to_thread(Lease, self._topology, number, store, beginning, self._pace)
        if lease.offset > (await self._logs.ends(self._topic, [number]))[number]:
            raise ReplacedError
        if leases is self._leases:
            leases[number], lease.problem = lease, self._problems.lasting(number)
            self._waiting[number] = _Waiting()
            self._consumer.seek(self._place(number), lease.delivered)
            self._consumer.resume(self._place(number))
            self._problems.note_start(lease)

    async def _watch_log_ends(self) -> None:
        """Keeps telling each lease where its partition's log ends.

        Kafka is asked outright: an empty poll does not tell an idle partition from a broker that is down.
        """
        asking = Outage(log, f"ask Kafka where {self._topic} ends")
        while True:
            # One partition with no leader would fail the question for all.
            leases = [lease for lease in self._live_leases() if has_leader(self._consumer, self._place(lease.number))]
            asked_at = time.monotonic()
            offsets = [lease.offset for lease in leases]
            try:
                ends = await self._logs.ends(self._topic, [lease.number for lease in leases])
                for lease, offset in zip(leases, offsets, strict=True):
                    lease.note_log_end(asked_at, ends[lease.number])
                    # A log never gets shorter.
                    lease.ended |= ends[lease.number] < offset
                asking.ended()
            except (KafkaError, OSError) as error:
                asking.failed(error)
            await asyncio.sleep(CHECKPOINT_SECONDS / 2)

    async def _commit_for_lag_monitors(self) -> None:
        while True:
            await asyncio.sleep(_GROUP_COMMIT_SECONDS)
            await self._commit(self._live_leases())

    async def _commit(self, leases: list[Lease]) -> None:
        """Commits the checkpointed offsets to the consumer group, for lag monitors.

        Nothing is ever read from the group's offsets, so a failure here costs nothing.
        """
        offsets = {
            self._place(lease.number): lease.stored_offset for lease in leases if lease.stored_offset is not None
        }
        if offsets:
            with suppress(KafkaError):
                await self._consumer.commit(offsets)
