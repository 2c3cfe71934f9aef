"""The agent's watchdog: it gives the signs of life of the partitions held, and finds out why one does not move."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import IllegalStateError, KafkaError
from redis import RedisError

from sketchstream.agent.activity import activity_of
from sketchstream.agent.lease import Lease
from sketchstream.agent.pace import CHECKPOINT_SECONDS
from sketchstream.agent.problems import NO_TOKEN, Problems, in_words, patience, standstill
from sketchstream.kafka.internals.connections import has_leader, lacks_token
from sketchstream.kafka.internals.fetches import on_fetch
from sketchstream.process.health import health
from sketchstream.store.checkpoints import Cause, Heartbeat, LeaseLostError

log = logging.getLogger(__name__)

# Several polls, or an ordinary wait for Kafka or a registry.
_MOMENT_SECONDS = 1
# By then a fetch from a silent broker has timed out, which explains it.
_FETCH_SECONDS = 45


@dataclass(slots=True)
class _Seen:
    """What `Watch` has observed of one lease: its last fetch, and what may be holding it up."""

    lease: Lease
    # When a fetch last ended, or the consumer last had no need of one.
    fetched_at: float
    fetch_error: KafkaError | None = None
    # A cause, and the stored offset that it holds the partition at.
    suspected: tuple[Cause, int | None] | None = None
    suspected_at: float = 0


class Watch:
    """The watchdog of one stream's leases, which its `PartitionConsumer` makes and runs.

    A partition that merely waits its turn, behind a backlog or a long fold, has no problem.
    """

    def __init__(
        self, stream: str, topic: str, consumer: AIOKafkaConsumer, problems: Problems, leases: Callable[[], list[Lease]]
    ) -> None:
        self._stream, self._topic, self._consumer = stream, topic, consumer
        self._problems, self._leases, self._activity = problems, leases, activity_of[stream]
        self._seen: dict[int, _Seen] = {}
        self._poll_error: KafkaError | None = None
        self._polled_at = self._received_at = time.monotonic()
        problems.lacks_token = lambda: lacks_token(consumer)
        on_fetch(consumer, self._note_fetch)

    def note_poll(self, error: KafkaError | None = None) -> None:
        self._polled_at, self._poll_error = time.monotonic(), error

    def note_records(self) -> None:
        self._received_at = time.monotonic()

    def progress(self) -> Iterator[tuple[str, float]]:
        """For /healthz: when each partition last moved on, or was held up by something outside this process."""
        for number, seen in self._seen.items():
            if not seen.lease.ended:
                yield f"partition {number} of {self._stream}", self._moved_at(seen)

    async def run(self) -> None:
        while True:
            now, leases = time.monotonic(), self._leases()
            known = {seen.lease: seen for seen in self._seen.values()}
            self._seen = {lease.number: known.get(lease) or _Seen(lease, now) for lease in leases}
            for lease in leases:
                lease.note_work()
            for seen in self._seen.values():
                self._look(seen, now)
            if beats := [(lease, lease.sign_of_life()) for lease in leases if lease.is_silent]:
                await asyncio.to_thread(_store, beats)
            await asyncio.sleep(CHECKPOINT_SECONDS)

    def _note_fetch(self, number: int, error: KafkaError | None) -> None:
        if seen := self._seen.get(number):
            seen.fetched_at, seen.fetch_error = time.monotonic(), error

    def _moved_at(self, seen: _Seen) -> float:
        counted_at = max(seen.lease.began_at, self._activity.moved_at)
        return min(counted_at, seen.fetched_at) if time.monotonic() - seen.fetched_at > _FETCH_SECONDS else counted_at

    def _look(self, seen: _Seen, now: float) -> None:
        lease = seen.lease
        place = TopicPartition(self._topic, lease.number)
        is_polling = now - self._polled_at < _MOMENT_SECONDS
        if not is_polling or now - self._received_at < _MOMENT_SECONDS or not has_leader(self._consumer, place):
            seen.fetched_at = now
        cause, why, seconds = self._suspicion(seen, place, now, is_polling=is_polling) or (None, "", 0)
        if (suspected := (cause, lease.stored_offset) if cause else None) != seen.suspected:
            seen.suspected, seen.suspected_at = suspected, now
        if lease.has_advanced or (cause is Cause.TRANSACTION and lease.offset == lease.stored_offset):
            self._problems.note_recovery(lease)
        if cause and now - seen.suspected_at >= seconds:
            problem = standstill(cause, self._stream, lease.number, why)
            if not lease.problem or lease.problem.cause is not cause:
                log.warning("%s", problem.sentence)
            lease.problem = problem
        else:
            had_one, lease.problem = lease.problem, self._problems.lasting(lease.number)
            if had_one and not lease.problem:
                log.info("Partition %d of %s moves again.", lease.number, self._stream)

    def _suspicion(
        self, seen: _Seen, place: TopicPartition, now: float, *, is_polling: bool
    ) -> tuple[Cause, str, float] | None:
        """What holds the partition up at this moment, and for how many seconds that may last."""
        lease, log_end = seen.lease, seen.lease.vitals.log_end or 0
        if now - self._moved_at(seen) > health.stuck_after:
            return Cause.STUCK, f"its agent has done nothing for over {health.stuck_after:g} s. Restart it.", 0
        if lacks_token(self._consumer) and now - self._received_at > _MOMENT_SECONDS:
            return Cause.KAFKA, NO_TOKEN, patience()
        for cause, (since, why) in self._activity.waits.items():
            if now - since > _MOMENT_SECONDS and log_end > (lease.stored_offset or 0):
                return cause, why, patience()
        if error := seen.fetch_error or self._poll_error:
            return Cause.KAFKA, f"fetching it fails ({in_words(error)}). Check the partition's leader.", patience()
        if not has_leader(self._consumer, place):
            return Cause.KAFKA, "Kafka names no leader for it. Check the topic and its brokers.", patience()
        if self._is_behind_transaction(lease, place):
            why = f"a producer has left a transaction open at offset {lease.delivered}. It has to commit or abort."
            return Cause.TRANSACTION, why, health.stuck_after
        if is_polling and log_end > lease.delivered and now - self._received_at > _MOMENT_SECONDS:
            return Cause.KAFKA, "Kafka has more records, and sends none. Check the partition's leader.", patience()
        return None

    def _is_behind_transaction(self, lease: Lease, place: TopicPartition) -> bool:
        try:
            stable, end = self._consumer.last_stable_offset(place), self._consumer.highwater(place)
        except (AssertionError, IllegalStateError):
            # A rebalance has just taken the partition away.
            return False
        return stable is not None and end is not None and bool(stable <= lease.delivered < end)


def _store(beats: list[tuple[Lease, Heartbeat]]) -> None:
    """Stores the heartbeats and ignores a failure, which the next checkpoint meets too and deals with."""
    with suppress(RedisError):
        for lease, beat in beats:
            with suppress(LeaseLostError):
                lease.store_sign_of_life(beat)
